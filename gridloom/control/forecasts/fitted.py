"""A forecaster fitted to the past alone: a daily profile, and a departure from it that fades."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gridloom.control.forecasts.simple import Persistence
from gridloom.core.arrays import Floats, Ints
from gridloom.core.signals import Signal
from gridloom.core.timegrid import DAY_S, HOUR_S, TimeGrid, weekday

_MEMORY_D = 42
_HALF_LIFE_D = {"demand": 10.0, "price": 10.0, "pv": 20.0, "wind": 20.0}
_CLEAR_SKY_D = 14
_WIND_SMOOTHING_H = 5

# How much a past day says about another, by their weekdays from Monday.
_LIKENESS = np.full((7, 7), 1e-3)
_LIKENESS[:5, :5], _LIKENESS[5:, 5:] = 0.4, 0.05
np.fill_diagonal(_LIKENESS, 1.0)


class _LikeDays(NamedTuple):
    """What a fit takes from the calendar, which is the same for all series."""

    first: int
    cells: Ints
    """Of each step from the `first` to the window's end, in a table of day by time of day."""
    weights: Floats
    """Day by day."""
    weight_sums: Floats
    """For each of the `cells`, over the days that have a value at its time."""


class Fitted:
    """It keeps no state: each forecast is fitted anew to the last six weeks."""

    def __init__(self, time: TimeGrid) -> None:
        self._time = time
        self._day = time.day_steps
        self._first_day = Persistence(time)
        self._like_days = lru_cache(maxsize=1)(self._weigh_days)

    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        if steps.start < self._day:
            return self._first_day(signal, steps, now)
        past, ahead = signal.truth[: steps.start], steps.stop - steps.start
        if signal.kind == "pv":
            return self._pv(past, ahead)
        if signal.kind == "wind":
            return self._wind(past, ahead)
        predicted = self._by_weekday(past, ahead, _HALF_LIFE_D[signal.kind])
        return np.maximum(predicted, min(past[-_MEMORY_D * self._day :].min(), 0.0))

    def _by_weekday(self, past: Floats, ahead: int, half_life_d: float) -> Floats:
        """The mean of like days at the same time on the local clock, the recent ones first."""
        first, cells, weights, weight_sums = self._like_days(len(past), ahead, half_life_d)
        seen = len(past) - first
        values = np.zeros(len(weights) * self._day)
        values[cells[:seen]] = past[first:]
        profile = (weights @ values.reshape(-1, self._day)).take(cells) / weight_sums
        return profile[seen:] + self._faded(past[first:] - profile[:seen], ahead)

    def _weigh_days(self, known: int, ahead: int, half_life_d: float) -> _LikeDays:
        (day, slot), first = self._calendar, max(known - _MEMORY_D * self._day, 0)
        days = day[first : known + ahead] - day[first]
        cells = days * self._day + slot[first : known + ahead]
        number = np.arange(days[-1] + 1)
        present = np.zeros((len(number), self._day))
        present.put(cells[: known - first], 1.0)
        weekdays = weekday(number + day[first])
        weights = _LIKENESS[weekdays[:, None], weekdays] * 0.5 ** (number[::-1] / half_life_d)
        np.fill_diagonal(weights, 1e-9)  # so that past days' departures are those of a forecast
        return _LikeDays(first, cells, weights, np.maximum(weights @ present, 1e-300).take(cells))

    def _pv(self, past: Floats, ahead: int) -> Floats:
        """The clear sky is the best of two weeks at each time of day. Its index is predicted."""
        days = self._whole_days(past)
        clear_kw = days[-_CLEAR_SKY_D:].max(axis=0)
        if not clear_kw.any():
            return np.zeros(ahead)
        index = days.sum(axis=1) / clear_kw.sum()
        usual = _recent_mean(index[-_CLEAR_SKY_D:], _HALF_LIFE_D["pv"])
        lead = np.arange(ahead)
        memory = _correlation(index - index.mean(), 1, prior=0.3, prior_weight=10)
        predicted = usual + (index[-1] - usual) * memory ** (1 + lead // self._day)
        # By day, the last hour's sky says more about the next few than yesterday's.
        hour = slice(-max(HOUR_S // self._time.step_s, 1), None)
        if clear_kw[hour].mean() > 0.1 * clear_kw.max():
            latest = days[-1, hour].sum() / clear_kw[hour].sum()
            predicted += (latest - predicted) * np.exp(-(lead + 1) * self._time.step_h / 5)
        return predicted.clip(0.0, 1.0) * clear_kw[lead % self._day]

    def _wind(self, past: Floats, ahead: int) -> Floats:
        days = self._whole_days(past)
        profile = _recent_mean(days, _HALF_LIFE_D["wind"])
        width = max(_WIND_SMOOTHING_H * HOUR_S // self._time.step_s, 1)
        total = np.cumsum(np.tile(profile, 3))
        ends = np.arange(self._day) + self._day + width // 2
        profile = (total[ends] - total[ends - width]) / width
        predicted = np.resize(profile, ahead) + self._faded((days - profile).ravel(), ahead)
        return predicted.clip(0.0, days.max())

    def _whole_days(self, past: Floats) -> Floats:
        """Spans of 24 hours that end now, since the sun takes no notice of clock changes."""
        count = min(len(past) // self._day, _MEMORY_D)
        return past[len(past) - count * self._day :].reshape(count, self._day)

    def _faded(self, departure: Floats, ahead: int) -> Floats:
        """The last day's mean departure and the latest one, each fading as they have done."""
        day, lead = self._day, np.arange(1, ahead + 1)
        days = self._whole_days(departure)
        level = days.mean(axis=1)
        slow = _correlation(level, 1, prior=0.3, prior_weight=10)
        lag = max(2 * HOUR_S // self._time.step_s, 1)
        fast = _correlation(departure[-7 * day :], lag, prior=0.0, prior_weight=0) ** (lead / lag)
        lasting = level[-1] * slow ** (1 + (lead - 1) // day)
        return lasting + (departure[-1] - lasting) * fast

    @cached_property
    def _calendar(self) -> tuple[Ints, Ints]:
        day, clock_s = np.divmod(self._time.wall_s, DAY_S)
        return day, clock_s // self._time.step_s


def _recent_mean(by_day: Floats, half_life_d: float) -> Floats:
    weights = 0.5 ** (np.arange(len(by_day))[::-1] / half_life_d)
    return weights @ by_day / weights.sum()


def _correlation(values: Floats, lag: int, prior: float, prior_weight: int) -> float:
    """About zero, at a lag. With few values it stays near the prior."""
    pairs, power = max(len(values) - lag, 0), float(values @ values)
    if not (pairs and power):
        return prior
    measured = float(values[lag:] @ values[:-lag]) / power
    return min(max((measured * pairs + prior * prior_weight) / (pairs + prior_weight), 0.0), 1.0)
