"""What a controller may believe about loads and weather. Prices are published, and so known."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.site import Site
from gridloom.models.timegrid import DAY_S, TimeGrid


class Forecaster(Protocol):
    def __call__(self, truth: Floats, start: int, stop: int, time: TimeGrid) -> Floats:
        """Predict a series for the steps from `start` to `stop`, at the beginning of `start`."""


def perfect(truth: Floats, start: int, stop: int, time: TimeGrid) -> Floats:
    """The future itself, which no real site has."""
    return truth[start:stop]


def persistence(truth: Floats, start: int, stop: int, time: TimeGrid) -> Floats:
    """The last 24 hours, repeated. Where the run is too young, the latest reading holds."""
    day = DAY_S // time.step_s
    source = start - day + np.arange(stop - start) % day
    return truth[np.where(source < 0, max(start - 1, 0), source)]


FORECASTERS: dict[str, Forecaster] = {"perfect": perfect, "persistence": persistence}


@dataclass(frozen=True)
class Forecast:
    """A site's uncertain inputs over one window. Arrays of devices are device by step."""

    demand_kw: Floats
    demand_kvar: Floats
    available_kw: Floats
    load_scale: Floats


def forecast_site(forecaster: Forecaster, site: Site, start: int, stop: int) -> Forecast:
    def each(series: list[Floats]) -> Floats:
        rows = [forecaster(truth, start, stop, site.time) for truth in series]
        return np.array(rows).reshape(len(series), stop - start)

    return Forecast(
        demand_kw=each([load.demand_kw for load in site.loads]),
        demand_kvar=each([load.demand_kvar for load in site.loads]),
        available_kw=each([plant.available_kw for plant in site.renewables]),
        load_scale=forecaster(site.load_scale, start, stop, site.time),
    )
