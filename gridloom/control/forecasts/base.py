"""What a forecaster is asked, and the forecast of a whole site."""

from dataclasses import dataclass
from typing import Protocol

from gridloom.core.arrays import Floats
from gridloom.core.signals import Signal
from gridloom.tariff.model import Prices


class Forecaster(Protocol):
    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        """Predict some steps, at the beginning of the step `now`.

        The signal is known up to the first of them. For a published price that is after `now`.
        """


@dataclass(frozen=True)
class Forecast:
    """A site's uncertain inputs over one window. Arrays of devices are device by step."""

    demand_kw: Floats
    demand_kvar: Floats
    available_kw: Floats
    load_scale: Floats
    prices: Prices | None = None
    """For the window and a day beyond it. None stands for the true prices."""
    usual_peaks_kw: Floats | None = None
    """For each demand charge, a net demand that most days reach."""
    peak_floors_kw: Floats | None = None
    """Demand charge by month, from the window's first: no lower peak can be relied on."""
    cooling_kw: Floats | None = None
    """Battery by step. A planner fills it in, since it depends on the plan."""
