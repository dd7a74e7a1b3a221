"""The window in periods, which are longer than steps wherever little is lost by that."""

from typing import NamedTuple

import numpy as np

from gridloom.control.policy.demand_limits import MeterOutlook
from gridloom.control.policy.supply import Supply
from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S

_SHORT_S, _FAR_S = 900, 7200


class Periods(NamedTuple):
    """What a store meets. Arrays are by period, and the last three then by scenario."""

    hours: Floats
    buy_price: Floats
    sell_price: Floats
    """At most the `buy_price`."""
    import_limit_kw: Floats
    export_limit_kw: Floats
    min_kw: Floats
    max_kw: Floats
    """What the levels may ask of the store."""
    kept_kwh: Floats
    """No level is lower."""
    net_kw: Floats
    excess_price: Floats
    """For a kWh beyond the import limit."""
    solar_kw: Floats | None = None
    """The most that a store which only charges from PV can take."""


def period_edges(site: Site, outlook: MeterOutlook, supply: Supply) -> Ints:
    """Far hours come in pairs. Near ones that may see a surplus or a peak are split, into billed
    intervals if there are any.
    """
    intervals_s = [each.interval_steps * site.time.step_s for each in site.tariff.demand_charges]
    clock_s, near = site.time.wall_s[outlook.span], slice(outlook.near_steps + 1)

    def begins(length_s: int) -> Bools:
        return np.append(True, np.diff(clock_s // length_s) != 0)

    terms, new_hour = np.array(supply), begins(HOUR_S)
    changes = np.append(True, (terms[:, 1:] != terms[:, :-1]).any(axis=0))
    lowest_kw, highest_kw = outlook.net_kw.min(axis=0), outlook.net_kw.max(axis=0)
    hour = new_hour.cumsum() - 1
    tense = np.bincount(hour, (lowest_kw < 0) | (highest_kw > supply.import_limit_kw))[hour] > 0
    opens = begins(_FAR_S) | (new_hour & changes)
    opens[near] = (new_hour | changes | (tense & begins(min(intervals_s, default=_SHORT_S))))[near]
    return np.append(np.flatnonzero(opens), len(clock_s))


def by_period(edges: Ints, step_h: float, **by_step: Floats | None) -> Periods:
    """The means of arrays whose last axis is the step."""
    lengths = np.diff(edges)
    means = {
        name: np.ascontiguousarray((np.add.reduceat(values, edges[:-1], axis=-1) / lengths).T)
        for name, values in by_step.items()
        if values is not None
    }
    return Periods(hours=lengths * step_h, **means)
