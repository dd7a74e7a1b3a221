"""What every kind of device states about itself. Power into the microgrid is positive."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any, ClassVar, Self

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.foreign import External
from gridloom.devices.budget import Budget, BudgetRates
from gridloom.devices.inverter import InverterControl
from gridloom.devices.lag import Lag

Readings = Mapping[str, float]
"""A device's state at one moment, by the names of its series."""
SeriesByName = Mapping[str, np.ndarray]
"""Some steps of a run, with names such as `bess.p_kw`."""


class Role(IntEnum):
    """How the grid and the local control treat a device. Arrays of devices are in this order."""

    LOAD = 0
    """It has a demand that is forecast, and may be shed."""
    FLEXIBLE = 1
    """It has a state and a range of power in each step, and is throttled before load is shed."""
    RENEWABLE = 2
    """It has an available power that is forecast, and may be curtailed."""
    STORAGE = 3
    """It balances the meter first, and may form an island."""
    GENERATOR = 4
    """It is started and stopped, balances the meter last, and may form an island."""


REACTION = (Role.STORAGE, Role.FLEXIBLE, Role.GENERATOR, Role.RENEWABLE, Role.LOAD)
"""The order in which the roles balance the meter."""

FLEET_ROLES = REACTION[:3]
"""Those whose devices react in fleets, within bounds on their total power."""


@dataclass(frozen=True)
class Device(ABC):
    ROLE: ClassVar[Role]
    MEASURED: ClassVar[tuple[str, ...]]
    """The series that users' controllers can read."""
    OBSERVED: ClassVar[tuple[str, ...]] = ()
    """Those among them that are in a Gymnasium observation."""
    RATINGS: ClassVar[tuple[str, ...]] = ()
    """The attributes that users' controllers are told, as in `now.batteries`."""

    name: str
    _: KW_ONLY
    bus: int = 0
    rating_kva: float | None = None
    control: InverterControl | None = None
    lag: Lag | None = None
    external: External | None = None
    """The foreign simulator that takes the place of its physics, in its kind's `external.py`."""
    budget: Budget | None = None

    @property
    @abstractmethod
    def group(self) -> str:
        """The label of the simulator that it shares with its like. Checkpoints store it."""

    @property
    def group_rank(self) -> int:
        """Among the groups of one role, the lowest reacts first."""
        return 0

    @abstractmethod
    def derated(self, share: float) -> Self:
        """What a fault leaves of it. At a share of 0 it has tripped."""

    def initial_readings(self) -> dict[str, float]:
        """Its state before the first step. The optimiser measures the same quantities."""
        return {}

    def in_service(self) -> Self:
        """With its ratings, even if it is kept for outages."""
        return self

    @property
    def ages(self) -> bool:
        """Whether its simulator is told when a day has ended, to book its wear."""
        return False

    @property
    def two_way(self) -> bool:
        """Whether its setpoint may be negative."""
        return False

    @property
    def refuses_setpoints(self) -> str | None:
        """The reason, if it takes none."""
        return None

    def action_range_kw(self) -> tuple[float, float, float, float] | None:
        """The setpoints of the Gymnasium actions -1, 0 and 1, and the idle one."""
        return None

    def highest_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        """The optimiser scales its objective by the highest of these and of the prices."""
        return 0.0

    def operating_cost(
        self, series: SeriesByName, before: Readings, step_h: float
    ) -> Floats | float:
        """Each step's part of the bill. `before` is its state before the first of them.

        A plan is priced by this too, so `series` may hold only its powers, and `running`.
        """
        return 0.0

    def co2_kg(self, series: SeriesByName, step_h: float) -> Floats | float:
        return 0.0

    @property
    def budget_rates(self) -> BudgetRates:
        """For a device that has a budget."""
        raise NotImplementedError

    def paying(self, budget_price: float) -> Self:
        """With the price of its budget among its costs."""
        raise NotImplementedError

    def _derated_kva(self, share: float) -> float | None:
        """It stays above 0, since the list of inverters must not change."""
        return self.rating_kva and self.rating_kva * max(share, 1e-12)


def by_device(devices: Sequence[Any], name: str) -> Floats:
    """One attribute of each device, as a column that broadcasts over steps."""
    return np.array([getattr(device, name) for device in devices], dtype=float).reshape(-1, 1)
