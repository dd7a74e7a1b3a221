"""What a controller is told, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gridloom.models.arrays import Floats, Ints
from gridloom.models.site import Site


@dataclass(frozen=True)
class Measurement:
    """The plant's state at the beginning of `step`."""

    step: int
    soc: Floats
    soh: Floats
    month_peak_kw: float


@dataclass(frozen=True)
class PlanRecord:
    """A plan as it is kept in the results. Every series starts at step `start`."""

    start: int
    steps: int
    status: str
    message: str
    objective: float
    solve_s: float
    series: Mapping[str, Floats]


@dataclass(frozen=True)
class Setpoints:
    """A wish for each coming step. Arrays of devices are device by step.

    Batteries follow `battery_kw`, but leave it as needed to hold the meter within its bounds.
    """

    battery_kw: Floats
    renewable_max_kw: Floats
    meter_min_kw: Floats
    meter_max_kw: Floats
    plan: PlanRecord | None = None

    @classmethod
    def at_rest(cls, site: Site, steps: int) -> "Setpoints":
        return cls(
            battery_kw=np.zeros((len(site.batteries), steps)),
            renewable_max_kw=np.full((len(site.renewables), steps), np.inf),
            meter_min_kw=np.full(steps, -np.inf),
            meter_max_kw=np.full(steps, np.inf),
        )


class Controller(Protocol):
    edges: Ints
    """The steps at which it decides, then the number of steps."""
    bounds_meter: bool
    """Whether it ever sets meter bounds. If not, the plant needs no loop to settle them."""

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        """Setpoints from `measured.step` to its next decision, at `stop`, or beyond."""
