"""Forecasters that fit nothing."""

import math
import zlib

import numpy as np

from gridloom.control.forecasts.spec import NoisyForecastSpec
from gridloom.core.arrays import Floats
from gridloom.core.signals import Signal
from gridloom.core.timegrid import DAY_S, TimeGrid


def perfect(signal: Signal, steps: slice, now: int) -> Floats:
    """The future itself, which no real site has."""
    return signal.truth[steps]


class Persistence:
    """The last 24 hours, repeated.

    Where the run is too young for that, demand and prices keep their latest reading, and supply is
    not counted on: a noon reading of PV would promise sun all night.
    """

    def __init__(self, time: TimeGrid) -> None:
        self._day = time.day_steps

    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        source = steps.start - self._day + np.arange(steps.stop - steps.start) % self._day
        unseen = 0.0 if signal.kind in ("pv", "wind") else signal.truth[max(steps.start - 1, 0)]
        return np.where(source < 0, unseen, signal.truth[np.maximum(source, 0)])


class Noisy:
    """truth[t] + size[t] · error · √(lead / 24 h) · z[t], with z a seeded AR(1) path of variance 1.

    The size is the truth, or for a price its mean magnitude. Each run has one path for each load
    and price, one for all PV and one for all wind, so later forecasts refine the earlier ones.
    """

    def __init__(self, time: TimeGrid, spec: NoisyForecastSpec, seed: int) -> None:
        self._time = time
        self._seed = seed
        self._memory = math.exp(-time.step_s / spec.correlation.total_seconds())
        self._errors = {"demand": spec.demand_error, "price": spec.price_error}
        self._supply_error = spec.supply_error
        self._paths: dict[str, Floats] = {}
        self._highest: dict[str, float] = {}

    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        truth = signal.truth[steps]
        lead_d = (np.arange(steps.start, steps.stop) + 1 - now) * self._time.step_s / DAY_S
        error = self._errors.get(signal.kind, self._supply_error) * np.sqrt(lead_d)
        if signal.kind == "price":
            return truth + np.abs(truth).mean() * error * self._path("price")[steps]
        source = signal.name.rpartition(".")[0] if signal.kind == "demand" else f".{signal.kind}"
        predicted = truth * np.maximum(1 + error * self._path(source)[steps], 0.0)
        if signal.kind == "demand":
            return predicted
        if signal.name not in self._highest:
            self._highest[signal.name] = float(signal.truth.max())
        return np.minimum(predicted, self._highest[signal.name])

    def _path(self, source: str) -> Floats:
        from scipy.signal import lfilter

        if source not in self._paths:
            random = np.random.default_rng([self._seed, zlib.crc32(source.encode())])
            shocks = random.standard_normal(self._time.steps)
            shocks[1:] *= math.sqrt(1 - self._memory**2)
            self._paths[source] = lfilter([1.0], [1.0, -self._memory], shocks)
        return self._paths[source]
