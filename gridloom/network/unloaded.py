"""A network without load, which shows how tightly pandapower can solve it."""

import copy
import warnings

import numpy as np
import pandapower as pp

# Very short lines cannot reach the tighter tolerance in floating point, and the usual start, a DC
# power flow, divides by zero on a line without reactance.
SETTINGS = ((1e-10, "auto"), (1e-8, "auto"), (1e-10, "flat"), (1e-8, "flat"))


def converges(net: pp.pandapowerNet, settings: tuple[float, str]) -> bool:
    """Run pandapower's power flow with constant-power loads, at this tolerance and start."""
    tolerance_mva, start = settings
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # singular Jacobians, on the way to divergence
            pp.runpp(
                net,
                init=start,
                tolerance_mva=tolerance_mva,
                numba=False,
                voltage_depend_loads=False,
            )
    except (pp.LoadflowNotConverged, FloatingPointError):
        return False
    return True


def solve_unloaded(net: pp.pandapowerNet) -> tuple[pp.pandapowerNet, tuple[float, str] | None]:
    """A copy without load, and the tightest settings that solve it, if any do."""
    net = copy.deepcopy(net)
    for table in ("load", "sgen", "storage", "gen"):
        net[table]["scaling"] = 0.0
    return net, next((settings for settings in SETTINGS if converges(net, settings)), None)
