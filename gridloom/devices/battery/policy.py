"""A battery's policy: levels of charge that say what it does with the demand that it meets.

An array of policies is `FIELDS` by battery by step. Where it is NaN, the setpoint holds.
"""

import numpy as np

from gridloom.core.arrays import Floats

LEVELS = ("buy_to_soc", "store_to_soc", "cover_to_soc", "sell_to_soc")
"""Charge from the grid up to the first, and from a surplus up to the second. Discharge for the
site's demand down to the third, and into the grid down to the fourth."""
FIELDS = (*LEVELS, "min_kw", "max_kw")
"""The last two bound the power that the levels may ask for."""
BUY, STORE, COVER, SELL, MIN_KW, MAX_KW = range(len(FIELDS))
Policies = list[list[list[float]]]
"""The transposed array, as the plain floats that a loop over steps needs."""


def no_policy(batteries: int, steps: int) -> Floats:
    return np.full((len(FIELDS), batteries, steps), np.nan)


def power_range_kw(
    policy: list[float], soc: float, empty_kw: float, fill_kw: float, down_kw: float, up_kw: float
) -> tuple[float, float]:
    """A battery's power while the site exports, and while it imports. Between, it holds zero.

    `empty_kw` and `fill_kw` would move the whole capacity in one step. The last two are its limits.
    """
    buy, store, cover, sell, min_kw, max_kw = policy
    min_kw = down_kw if min_kw < down_kw else up_kw if min_kw > up_kw else min_kw
    max_kw = up_kw if max_kw > up_kw else down_kw if max_kw < down_kw else max_kw
    low = (soc - store) * fill_kw if soc < store else (soc - sell) * empty_kw if soc > sell else 0.0
    high = (soc - buy) * fill_kw if soc < buy else (soc - cover) * empty_kw if soc > cover else 0.0
    return (
        min_kw if low < min_kw else max_kw if low > max_kw else low,
        min_kw if high < min_kw else max_kw if high > max_kw else high,
    )


def from_reserve(setpoint_kw: Floats, reserve_soc: Floats) -> Floats:
    """Format 1 stores a charge that a setpoint gives way to. This policy does the same."""
    discharges = setpoint_kw > 0
    charge_to, discharge_to = reserve_soc * ~discharges, np.where(discharges, reserve_soc, 1.0)
    p_min_kw = np.where(discharges, 0.0, -np.inf)
    policy = np.array([charge_to, charge_to, discharge_to, discharge_to, p_min_kw, setpoint_kw])
    return np.where(reserve_soc > 0, policy, np.nan)
