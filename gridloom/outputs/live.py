"""What the summary says of real time and remote devices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.scenario.loading import Scenario


class LiveBook:
    def __init__(self, scenario: Scenario) -> None:
        pass

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        pass

    def figures(self) -> dict[str, Any]:
        return {}
