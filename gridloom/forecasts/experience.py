"""What the past says beyond the forecast: how wrong it may be, and which peaks are usual."""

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


def _measured(site: Site, steps: slice) -> Forecast:
    def rows(series: list[Floats]) -> Floats:
        return np.array([each[steps] for each in series]).reshape(
            len(series), steps.stop - steps.start
        )

    demand_kw = rows([load.demand_kw for load in site.loads])
    available_kw = rows([plant.available_kw for plant in site.renewables])
    return Forecast(demand_kw, 0 * demand_kw, available_kw, site.load_scale[steps])


def _last_days(site: Site, now: int, most: int) -> tuple[slice, int]:
    day = DAY_S // site.time.step_s
    days = min(now // day, most)
    return slice(now - days * day, now), days


def usual_peaks_kw(site: Site, now: int) -> Floats | None:
    """For each demand charge, the net demand that every second recent day has reached."""
    past, days = _last_days(site, now, _PEAK_MEMORY_D)
    if days < _LEAST_PEAK_MEMORY_D or not site.tariff.demand_charges:
        return None
    net_kw = np.subtract(*totals_kw(site, _measured(site, past)))
    counted = np.array([charge.counted[past] for charge in site.tariff.demand_charges])
    return np.median((net_kw * counted).reshape(len(counted), days, -1).max(axis=2), axis=1)


def best_output_kw(site: Site, now: int, steps: int) -> Floats:
    """Plant by step from now: the most that recent days had available at that time."""
    past, days = _last_days(site, now, _CLEAR_SKY_D)
    if not (days and site.renewables):
        return np.zeros((len(site.renewables), steps))
    best_kw = _measured(site, past).available_kw.reshape(len(site.renewables), days, -1).max(axis=1)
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
            measured_kw = totals_kw(self._site, _measured(self._site, slice(first, now)))
            for error_kw, step in zip(errors_kw, alike, strict=True):
                known_kw = measured_kw[:, step - first :][:, :steps]
                error_kw[:, : known_kw.shape[1]] = known_kw - earlier[step][:, : known_kw.shape[1]]
        if (now - max(earlier, default=-self._day)) * time.step_s >= HOUR_S:
            earlier[now] = predicted_kw
        self.predicted_kw = earlier
        return errors_kw
