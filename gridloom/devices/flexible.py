"""The flexible role: devices with a state, whose power can be chosen within a range in each step.

A kind says what that range is and how its state follows. Sharing the site's bounds, throttling,
catching up and shedding are the same for all. Here, power that a device draws is positive.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, NamedTuple, Self

from gridloom.core.arrays import Floats, Ints
from gridloom.devices.base import Device, Readings, Role


@dataclass(frozen=True)
class FlexibleDevice(Device):
    ROLE = Role.FLEXIBLE
    MEASURED: ClassVar[tuple[str, ...]] = ("demand_kw", "unserved_kw", "remaining_kwh")
    OBSERVED: ClassVar[tuple[str, ...]] = ("remaining_kwh",)
    RATINGS: ClassVar[tuple[str, ...]] = ("max_kw",)

    _: KW_ONLY
    max_kw: float
    due_kwh: Floats
    """For each step, the energy that it begins to need by its next deadline."""
    steps_left: Ints
    """For each step, those up to the deadline, this one included. At 0 it cannot draw."""
    kvar_per_kw: float = 0.0
    lost_load_cost_per_kwh: float | None = None

    @abstractmethod
    def begin(self, state: Readings, step_h: float) -> "FlexibleRun":
        """A pass over some steps, from this state. Several passes may start from the same one."""

    def initial_readings(self) -> dict[str, float]:
        """`remaining_kwh` is what it still has to draw by its deadline."""
        return {"remaining_kwh": 0.0}

    def derated(self, share: float) -> Self:
        return replace(self, max_kw=self.max_kw * share)

    def action_range_kw(self) -> tuple[float, float, float, float]:
        return 0.0, self.max_kw / 2, self.max_kw, self.max_kw

    def as_known_at(self, step: int) -> Self:
        """What a controller without foresight believes of it when this step begins."""
        return self

    @property
    def news_steps(self) -> Sequence[int]:
        """The steps at which such a controller learns enough of it to plan again."""
        return ()


class Limits(NamedTuple):
    """The range within which a device follows its setpoint and the local control in one step."""

    min_kw: float
    max_kw: float
    owed_kw: float = 0.0
    """What it has to draw by its deadline, as a power for one step."""
    min_running_kw: float = 0.0
    """It is not throttled to between 0 and this, and a positive `min_kw` is at least as high.
    Shedding interrupts it for a part of a step, so that step's mean can be lower."""


class FlexibleRun(ABC):
    """Each step calls `limits`, and then `advance` with a power within them."""

    missed_kw = 0.0
    """What the last step has left undelivered for good, apart from shedding."""

    @abstractmethod
    def limits(self, step: int, setpoint_kw: float) -> Limits:
        """`step` counts from the run's start. An idle controller's setpoint is infinite."""

    @abstractmethod
    def advance(self, step: int, draw_kw: float, shed_kw: float) -> Readings:
        """The state after a step in which it asks for `draw_kw`, and `shed_kw` of that is shed.

        It has the same keys as the device's `initial_readings`.
        """
