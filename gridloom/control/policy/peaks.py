"""The demand limit with the least expected peak at the end of the billing period.

A limit that is too low empties the store early, and the peak then comes in full. One that is too
high is billed. Days are simulated under each candidate, and the days left are linked by
G_r(x) = min over M ≥ x of E[G_{r-1}(peak of a day under M)], with G_0(x) = x.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridloom.control.policy.pools import Pool
from gridloom.core.arrays import Bools, Floats

_CANDIDATES = 16
_NEAR_TIE = 0.02
"""A kW of limit may cost this share of a kW of peak, since it leaves more room to trade."""


class Days(NamedTuple):
    """Day by billed interval."""

    net_kw: Floats
    counted: Bools
    weights: Floats


class DemandLimit(NamedTuple):
    """The import to hold in a month, and what a higher peak today would cost in the end."""

    kw: float
    peaks_kw: Floats
    final_kw: Floats
    """The peak that the period is expected to end with, after each of `peaks_kw` today."""

    def lasting_share(self, peak_kw: Floats) -> Floats:
        """How much of the excess of these peaks over the limit would still be billed in the end."""
        above_kw = np.maximum(peak_kw - self.kw, 1e-3 * (np.ptp(self.peaks_kw) or 1.0))
        final_kw = np.interp(np.append(self.kw + above_kw, self.kw), self.peaks_kw, self.final_kw)
        beyond_kw = np.maximum(self.kw + above_kw - self.peaks_kw[-1], 0.0)
        return (final_kw[:-1] + beyond_kw - final_kw[-1]) / above_kw


def best_limit(
    pool: Pool,
    today: Days,
    usual: Days,
    days_left: int,
    billed_kw: float,
    interval_h: float,
    output_kw: Floats | None = None,
) -> DemandLimit:
    """`today` starts from the present charge. `usual` days start full, if that can be bought.

    `output_kw` is battery by interval: the PV power that each may take on a usual day.
    """
    count, width = len(today.weights), max(today.net_kw.shape[1], usual.net_kw.shape[1])
    net_kw = np.zeros((width, count + len(usual.weights)))
    counted = np.zeros(net_kw.shape, dtype=bool)
    for days, columns in ((today, np.s_[:count]), (usual, np.s_[count:])):
        net_kw[: days.net_kw.shape[1], columns] = days.net_kw.T
        counted[: days.net_kw.shape[1], columns] = days.counted.T
    tops_kw = np.where(counted, net_kw, -np.inf).max(axis=0)
    if tops_kw.max() <= billed_kw:
        return DemandLimit(billed_kw, np.array([billed_kw]), np.array([billed_kw]))
    lowest_kw = max(billed_kw, tops_kw[:count].min() - pool.discharge_kw)
    peaks_kw = lowest_kw + (tops_kw.max() - lowest_kw) * np.linspace(0, 1, _CANDIDATES) ** 1.5
    refills = any(each.grid_charging and not each.pv_charging_only for each in pool.batteries)
    later_kwh = pool.usable_kwh if refills else pool.stored_kwh
    start_kwh = np.where(np.arange(len(tops_kw)) < count, pool.stored_kwh, later_kwh)
    reached_kw = np.repeat(peaks_kw[:, None], len(tops_kw), axis=1)
    over = tops_kw > lowest_kw
    charging_kw = _charging_kw(pool, net_kw[:, over], output_kw)
    reached_kw[:, over] = _peaks_reached_kw(
        pool, net_kw[:, over], counted[:, over], charging_kw, start_kwh[over], peaks_kw, interval_h
    )
    final_kw = peaks_kw
    for _ in range(days_left):
        expected_kw = np.interp(reached_kw[:, count:], peaks_kw, final_kw) @ usual.weights
        final_kw = np.minimum.accumulate(expected_kw[::-1])[::-1]
    expected_kw = np.interp(reached_kw[:, :count], peaks_kw, final_kw) @ today.weights
    best_kw = float(peaks_kw[np.argmin(expected_kw - _NEAR_TIE * peaks_kw)])
    return DemandLimit(best_kw, peaks_kw, final_kw)


def _charging_kw(pool: Pool, net_kw: Floats, output_kw: Floats | None) -> Floats:
    """Interval by day: the store's power when it charges as fast as it may."""
    intake_kw = np.tile([each.charge_kw for each in pool.batteries], (len(net_kw), 1))
    for row, battery in enumerate(pool.batteries):
        if battery.pv_charging_only and output_kw is not None:
            intake_kw[:, row] = np.resize(output_kw[row], len(net_kw)).clip(0.0, battery.charge_kw)
    bought_kw = intake_kw @ [float(battery.grid_charging) for battery in pool.batteries]
    return np.maximum(np.minimum(net_kw, 0.0) - bought_kw[:, None], -intake_kw.sum(axis=1)[:, None])


def _peaks_reached_kw(
    pool: Pool,
    net_kw: Floats,
    counted: Bools,
    charging_kw: Floats,
    start_kwh: Floats,
    limits_kw: Floats,
    hours: float,
) -> Floats:
    """Limit by day. The store recharges whenever it may, and a limit once broken is raised."""
    into, out = pool.mean("charge_efficiency"), 1 / pool.mean("discharge_efficiency")
    billed_kw = np.where(counted, net_kw, -np.inf)
    peak_kw = np.repeat(limits_kw[:, None], net_kw.shape[1], axis=1)
    # Energy is in kW for one interval, as it would be delivered.
    full_kw, kept = pool.usable_kwh / out / hours, into / out
    stored_kw = np.tile(start_kwh / out / hours, (len(limits_kw), 1))
    tense = (billed_kw > limits_kw[0]).any(axis=1)
    edges = np.flatnonzero(tense | np.append(True, tense[:-1])).tolist()
    for first, stop in pairwise([*edges, len(tense)]):
        if tense[first]:
            excess_kw = billed_kw[first] - peak_kw
            p_kw = np.minimum(np.maximum(excess_kw, charging_kw[first]), stored_kw)
            np.minimum(p_kw, pool.discharge_kw, out=p_kw)
            peak_kw += np.maximum(excess_kw - p_kw, 0.0)
            stored_kw -= np.maximum(p_kw, kept * p_kw)
        elif stop < len(tense):  # a stretch in which every day recharges
            room_kw = billed_kw[first:stop, None] - peak_kw
            stored_kw -= kept * np.maximum(room_kw, charging_kw[first:stop, None]).sum(axis=0)
        np.minimum(stored_kw, full_kw, out=stored_kw)
    return peak_kw
