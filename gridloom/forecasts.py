"""What a controller may believe about loads and weather. Prices are published, and so known."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.site import Site
from gridloom.models.timegrid import DAY_S, TimeGrid


class Forecaster(Protocol):
    def __call__(self, truth: Floats, steps: slice, time: TimeGrid, is_supply: bool) -> Floats:
        """Predict a series for some steps, at the beginning of the first."""


def perfect(truth: Floats, steps: slice, time: TimeGrid, is_supply: bool) -> Floats:
    """The future itself, which no real site has."""
    return truth[steps]


def persistence(truth: Floats, steps: slice, time: TimeGrid, is_supply: bool) -> Floats:
    """The last 24 hours, repeated.

    Where the run is too young for that, demand keeps its latest reading, and supply is not counted
    on: a noon reading of PV would promise sun all night.
    """
    day = DAY_S // time.step_s
    source = steps.start - day + np.arange(steps.stop - steps.start) % day
    unseen = 0.0 if is_supply else truth[max(steps.start - 1, 0)]
    return np.where(source < 0, unseen, truth[np.maximum(source, 0)])


FORECASTERS: dict[str, Forecaster] = {"perfect": perfect, "persistence": persistence}


@dataclass(frozen=True)
class Forecast:
    """A site's uncertain inputs over one window. Arrays of devices are device by step."""

    demand_kw: Floats
    demand_kvar: Floats
    available_kw: Floats
    load_scale: Floats


def forecast_site(forecaster: Forecaster, site: Site, start: int, stop: int) -> Forecast:
    def each(series: list[Floats], is_supply: bool = False) -> Floats:
        rows = [forecaster(truth, slice(start, stop), site.time, is_supply) for truth in series]
        return np.array(rows).reshape(len(series), stop - start)

    return Forecast(
        demand_kw=each([load.demand_kw for load in site.loads]),
        demand_kvar=each([load.demand_kvar for load in site.loads]),
        available_kw=each([plant.available_kw for plant in site.renewables], is_supply=True),
        load_scale=each([site.load_scale])[0],
    )
