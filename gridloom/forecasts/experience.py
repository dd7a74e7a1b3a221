"""What the past says beyond the forecast: how wrong it may be, and which peaks are usual."""

from collections.abc import Callable, Sequence

import numpy as np

from gridloom.forecasts.base import Forecast
from gridloom.models.arrays import Floats
from gridloom.models.site import Site
from gridloom.models.timegrid import DAY_S, HOUR_S

_ERROR_MEMORY_D = 28
_PEAK_MEMORY_D = 14
_LEAST_PEAK_MEMORY_D = 3
_CLEAR_SKY_D = 14


def totals_kw(site: Site, forecast: Forecast) -> Floats:
    """Two rows: all demand but the flexible loads', and all available PV and wind."""
    own_kw = site.network.own_demand_kw if site.network else 0.0
    demand_kw = forecast.demand_kw.sum(axis=0) + own_kw * forecast.load_scale
    return np.array([demand_kw, forecast.available_kw.sum(axis=0)])


def measured(site: Site, steps: slice) -> Forecast:
    """What came true, without reactive power. Negative steps are those of the history."""
    demand_kw = _rows(site, steps, lambda part: [load.demand_kw for load in part.loads])
    available_kw = _rows(site, steps, lambda part: [each.available_kw for each in part.renewables])
    (load_scale,) = _rows(site, steps, lambda part: [part.load_scale])
    return Forecast(demand_kw, 0 * demand_kw, available_kw, load_scale)


def _rows(site: Site, steps: slice, series_of: Callable[[Site], Sequence[np.ndarray]]) -> Floats:
    """Series by step, from the history and the run."""
    first, stop, before = steps.start, steps.stop, site.history_steps
    if first < -before:
        raise IndexError(f"step {first} is before the {before} steps of history")
    rows = np.empty((len(series_of(site)), stop - first))
    earlier = max(min(stop, 0) - first, 0)
    if earlier and site.past is not None:
        for row, series in zip(rows, series_of(site.past), strict=True):
            row[:earlier] = series[before + first :][:earlier]
    for row, series in zip(rows, series_of(site), strict=True):
        row[earlier:] = series[max(first, 0) : max(stop, 0)]
    return rows


def _last_days(site: Site, now: int, most: int) -> tuple[slice, int]:
    day = DAY_S // site.time.step_s
    days = min((site.history_steps + now) // day, most)
    return slice(now - days * day, now), days


def usual_peaks_kw(site: Site, now: int) -> Floats | None:
    """For each demand charge, the net demand that every second recent day has reached."""
    past, days = _last_days(site, now, _PEAK_MEMORY_D)
    if days < _LEAST_PEAK_MEMORY_D or not site.tariff.demand_charges:
        return None
    net_kw = np.subtract(*totals_kw(site, measured(site, past)))
    counted = _rows(site, past, lambda part: [each.counted for each in part.tariff.demand_charges])
    return np.median((net_kw * counted).reshape(len(counted), days, -1).max(axis=2), axis=1)


def best_output_kw(site: Site, now: int, steps: int) -> Floats:
    """Plant by step from now: the most that recent days had available at that time."""
    past, days = _last_days(site, now, _CLEAR_SKY_D)
    if not (days and site.renewables):
        return np.zeros((len(site.renewables), steps))
    best_kw = measured(site, past).available_kw.reshape(len(site.renewables), days, -1).max(axis=1)
    return best_kw[:, np.arange(steps) % best_kw.shape[1]]


class PastErrors:
    """The errors of the forecasts that were made at this time of day on recent days."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._day = DAY_S // site.time.step_s
        self.predicted_kw: dict[int, Floats] = {}
        """Earlier forecasts' `totals_kw`, by their first step. At most one an hour is kept."""

    def like(self, now: int, predicted_kw: Floats) -> Floats:
        """Case by total by step: the truth less the forecast. This forecast is remembered."""
        time, steps = self._site.time, predicted_kw.shape[1]
        # The first day's forecasts had no past to go by, so their errors are no guide.
        first = max(now - _ERROR_MEMORY_D * self._day - self._day // 2, self._day)
        earlier = {step: kw for step, kw in self.predicted_kw.items() if step >= first}
        alike = [
            step
            for step, kw in earlier.items()
            if (time.wall_s[now] - time.wall_s[step] + HOUR_S) % DAY_S <= 2 * HOUR_S
            and steps <= kw.shape[1]
            and step + steps <= now + HOUR_S // time.step_s
        ]
        errors_kw = np.zeros((len(alike), 2, steps))
        if alike:
            measured_kw = totals_kw(self._site, measured(self._site, slice(first, now)))
            for error_kw, step in zip(errors_kw, alike, strict=True):
                known_kw = measured_kw[:, step - first :][:, :steps]
                error_kw[:, : known_kw.shape[1]] = known_kw - earlier[step][:, : known_kw.shape[1]]
        if (now - max(earlier, default=-self._day)) * time.step_s >= HOUR_S:
            earlier[now] = predicted_kw
        self.predicted_kw = earlier
        return errors_kw
