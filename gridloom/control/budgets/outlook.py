"""The demand and the prices that a budget is spread over, as far as a controller may know them."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import measured, net_demand_kw
from gridloom.core.arrays import Floats, Ints
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S

_YEAR_D = 364  # whole weeks
_MEMORY_D = 182


class Outlook(NamedTuple):
    """Means over intervals of an hour, or of a step if that is longer."""

    edges: Ints
    """The first step of each interval, then the step after the last."""
    hours: Floats
    buy_price: Floats
    sell_price: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    net_kw: Floats
    solar_kw: Floats
    """Battery by interval: the PV that it may take if it is `pv_charging_only`."""
    demand_kw: Floats
    """Load by interval."""


def outlook_of(site: Site, window: Window, span: slice) -> Outlook:
    """With foresight it is the truth. Otherwise the past is, the window's first day is the
    forecast, and later days repeat those. Prices that are not `published_at` are always known.
    """
    prices = _prices(site, span)
    if window.structure.foresight:
        powers_kw = _powers_kw(site, measured(site, span))
    else:
        now, day = window.span.start, site.time.day_steps
        first = max(min(now - _YEAR_D * day, span.start), -site.history_steps)
        source = _sources(span, slice(first, now + min(day, window.steps)), day) - first
        seen_kw = _powers_kw(site, measured(site, slice(first, now)))
        powers_kw = np.hstack([seen_kw, _powers_kw(site, window.forecast)])[:, source]
        if site.tariff.market is not None:
            today = site.tariff.import_cost_per_kwh(window.prices), window.prices.export_price
            prices = np.hstack([_prices(site, slice(first, now)), today])[:, source]
    connection, steps = site.connection.during(span), span.stop - span.start
    limits_kw = [
        np.full(steps, kw) for kw in (connection.import_limit_kw, connection.export_limit_kw)
    ]
    edges = np.append(np.arange(0, steps, max(HOUR_S // site.time.step_s, 1)), steps)
    lengths = np.diff(edges)
    means = np.add.reduceat(np.vstack([prices, limits_kw, powers_kw]), edges[:-1], axis=1) / lengths
    solar_kw, demand_kw = np.split(means[5:], [len(site.batteries)])
    buy, sell, import_kw, export_kw, net_kw = means[:5]
    hours = lengths * site.time.step_h
    return Outlook(
        span.start + edges, hours, buy, sell, import_kw, export_kw, net_kw, solar_kw, demand_kw
    )


def _sources(span: slice, known: slice, day: int) -> Ints:
    """For each step, the known one that stands for it: that of a year before, or a recent one."""
    steps, length = np.arange(span.start, span.stop), known.stop - known.start
    if length >= _YEAR_D * day:
        length = _YEAR_D * day
    else:  # in whole weeks or days, and no further back than the span reaches ahead
        length = min(length, _MEMORY_D * day, max(span.stop - known.stop, 28 * day))
        length -= next((length % unit for unit in (7 * day, day) if length >= unit), 0)
    return np.where(steps < known.stop, steps, known.stop - length + (steps - known.stop) % length)


def _powers_kw(site: Site, forecast: Forecast) -> Floats:
    solar_kw = site.pv_shares @ forecast.available_kw
    return np.vstack([net_demand_kw(site, forecast), solar_kw, forecast.demand_kw])


def _prices(site: Site, steps: slice) -> Floats:
    """Two rows, for import and export. Negative steps are those of the history."""
    parts = [(site.tariff, slice(max(steps.start, 0), steps.stop))]
    if steps.start < 0 and site.past is not None:
        parts.insert(0, (site.past.tariff, slice(steps.start, None)))
    stated = [(tariff, tariff.prices(span)) for tariff, span in parts]
    return np.hstack(
        [[tariff.import_cost_per_kwh(each), each.export_price] for tariff, each in stated]
    )
