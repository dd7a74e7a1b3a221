"""The commands of a live run: every step's setpoints, as the plant got them.

`/commands` has a dataset for each array of `Setpoints`, step first. The meter's bounds and the
batteries' policy are only there under a controller that sets them. The policy has a column for each
of its fields and each battery, field first. A served plant adds its inverters' curves.
"""

from collections.abc import Mapping

import numpy as np

GROUP = "commands"
PREFIX = "\tcommands."
"""Of their names among the series, until they are written. No device's name has a tab."""
METER_BOUNDS = ("meter_min_kw", "meter_max_kw")


def command_series(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """As columns, so that no sum over the series takes them in."""
    return {
        PREFIX + key: values.reshape(-1, values.shape[-1]).T
        for key, values in arrays.items()
        if values.size
    }
