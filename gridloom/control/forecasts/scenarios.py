"""Scenarios of forecast error: today's forecast, plus the errors of each recent day."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import MEMORY_D, measured, recency, totals_kw
from gridloom.control.forecasts.simple import perfect
from gridloom.control.forecasts.site import SiteForecaster
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S

_ENOUGH_DAYS = 7
# Until then these guesses fill in, as factors on the forecast's demand and supply.
_GUESSES = np.array([[1, 1], [1.3, 0.3], [0.7, 1.3], [1.15, 0], [0.85, 1], [1.15, 1.15], [1, 0.6]])
# With no past at all, the forecast repeats one reading, most often a night's.
_FIRST_GUESSES = np.column_stack([np.linspace(1, 1.4, _ENOUGH_DAYS), np.ones(_ENOUGH_DAYS)])
_STEADY_SHARE = 0.9  # of a day's least demand, which the guesses leave alone
_STRESSED, _STRESS_WEIGHT = 14, 0.1


class ErrorScenarios(NamedTuple):
    """How far each departs from the forecast, scenario by step."""

    demand_error_kw: Floats
    supply_error_kw: Floats
    weights: Floats
    """They add up to 1."""

    @property
    def net_error_kw(self) -> Floats:
        return self.demand_error_kw - self.supply_error_kw

    def supply_factor(self, forecast: Forecast) -> Floats:
        """Scenario by step: the available PV and wind power over its forecast."""
        return 1 + self.supply_error_kw / np.maximum(forecast.available_kw.sum(axis=0), 1e-6)

    def stressed(self, forecast: Forecast, steps: int) -> "ErrorScenarios":
        """With the worst of them, within the first `steps`, once more at twice the error.

        A few weeks hold few extremes, and those are what a limit is lost to.
        """
        worst = np.argsort(-self.net_error_kw[:, :steps].max(axis=1), kind="stable")[:_STRESSED]
        supply_kw = np.maximum(2 * self.supply_error_kw[worst], -forecast.available_kw.sum(axis=0))
        weights = np.append(self.weights, _STRESS_WEIGHT * self.weights[worst])
        return ErrorScenarios(
            np.vstack([self.demand_error_kw, 2 * self.demand_error_kw[worst]]),
            np.vstack([self.supply_error_kw, supply_kw]),
            weights / weights.sum(),
        )


class ErrorRecord:
    """Keeps past forecasts to learn their errors. Where none was made, it makes a hindcast."""

    def __init__(self, site: Site, forecaster: SiteForecaster) -> None:
        self._site, self._forecaster = site, forecaster
        self._day = site.time.day_steps
        self.predicted_kw: dict[int, Floats] = {}
        """Earlier forecasts' `totals_kw`, by their first step. At most one an hour is kept."""

    def scenarios(self, now: int, acted_steps: int, forecast: Forecast) -> ErrorScenarios:
        """For the forecast's whole window. The forecast is remembered."""
        site, day = self._site, self._day
        today_kw = totals_kw(site, forecast)
        span, steps = max(acted_steps, day), today_kw.shape[1]
        if self._forecaster.forecaster is perfect:
            return ErrorScenarios(np.zeros((1, steps)), np.zeros((1, steps)), np.ones(1))
        # The first day's forecasts had no past to go by, so their errors are no guide.
        days = max(min((site.history_steps + now) // day - 1, MEMORY_D), 0)
        past = slice(now - days * day, now)
        then_kw = self._predicted_over(past, span).reshape(2, days, day)
        errors_kw = totals_kw(site, measured(site, past)).reshape(2, days, day) - then_kw
        known = ~np.isnan(then_kw).any(axis=(0, 2))
        errors_kw, weights = _like_today(then_kw[:, known], errors_kw[:, known], today_kw, steps)
        weights *= recency(days)[known]
        if (lacking := _ENOUGH_DAYS - len(weights)) > 0:
            guesses, uncertain_kw = _FIRST_GUESSES, today_kw.copy()
            if site.history_steps + now >= day:
                guesses = _GUESSES
                uncertain_kw[0] -= _STEADY_SHARE * max(today_kw[0].min(), 0.0)
            guessed_kw = (guesses[:lacking].T - 1)[..., None] * uncertain_kw[:, None]
            errors_kw = np.concatenate([errors_kw, guessed_kw], axis=1)
            weights = np.append(weights, np.ones(lacking))
        self._remember(now, today_kw[:, :span], past.start)
        # Neither total turns negative, unless its forecast is so.
        errors_kw = np.maximum(errors_kw, np.where(today_kw < 0, -np.inf, -today_kw)[:, None])
        return ErrorScenarios(errors_kw[0], errors_kw[1], weights / weights.sum())

    def _predicted_over(self, past: slice, span: int) -> Floats:
        """Each forecast is followed to its end, so that leads are like today's. NaN is unknown."""
        predicted_kw = np.full((2, past.stop - past.start), np.nan)
        starts, step = sorted(self.predicted_kw), past.start
        while step < past.stop:
            at = bisect_right(starts, step)
            rest_kw = np.empty((2, 0))
            if at:
                rest_kw = self.predicted_kw[starts[at - 1]][:, step - starts[at - 1] :]
            if not rest_kw.size:
                stop = min(step + span, starts[at] if at < len(starts) else past.stop, past.stop)
                rest_kw = np.full((2, stop - step), np.nan)
                if (made := self._forecaster.hindcast(step, stop)) is not None:
                    rest_kw = self.predicted_kw[step] = totals_kw(self._site, made)
            rest_kw = rest_kw[:, : past.stop - step]
            predicted_kw[:, step - past.start :][:, : rest_kw.shape[1]] = rest_kw
            step += rest_kw.shape[1]
        return predicted_kw

    def _remember(self, now: int, today_kw: Floats, first: int) -> None:
        kept = {step: kw for step, kw in self.predicted_kw.items() if step + kw.shape[1] > first}
        last = max(kept, default=None)
        hour = HOUR_S // self._site.time.step_s
        if last is None or now - last >= min(hour, kept[last].shape[1]):
            kept[now] = today_kw
        self.predicted_kw = kept


def _like_today(
    then_kw: Floats, errors_kw: Floats, today_kw: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Error paths over the window, and how like today each one's day was expected to be.

    The first two are total by day by step. A path goes on with the errors of the days after it.
    """
    days, day = then_kw.shape[1:]
    if not days:
        return np.zeros((2, 0, steps)), np.zeros(0)
    following = (np.arange(days)[:, None] + np.arange(-(-steps // day))) % days

    def paths(by_day: Floats) -> Floats:
        return by_day[:, following].reshape(2, days, -1)[..., :steps]

    apart_kw = paths(then_kw) - today_kw[:, None]
    paths_kw = paths(errors_kw) + _overconfidence(then_kw, errors_kw)[:, None, None] * apart_kw
    distance = (np.subtract(*apart_kw[..., :day]) ** 2).mean(axis=1)
    square_error = (np.subtract(*errors_kw) ** 2).mean()
    likeness = (1 + distance / (square_error + 1e-9 * distance.mean() + 1e-12)) ** -2
    return paths_kw, likeness / likeness.max()


def _overconfidence(then_kw: Floats, errors_kw: Floats) -> Floats:
    """For each total, the share of a forecast's departure from the usual that does not come true.

    The regression on a few weeks is noisy, so it is averaged with the errors' share of all spread.
    """
    unusual_kw = then_kw - then_kw.mean(axis=1, keepdims=True)
    spread, missed = ((each**2).sum(axis=(1, 2)) for each in (unusual_kw, errors_kw))
    slope = -(unusual_kw * errors_kw).sum(axis=(1, 2)) / np.where(spread > 1e-12, spread, np.inf)
    return np.asarray((slope + missed / (missed + spread + 1e-12)) / 2).clip(0.0, 1.0)
