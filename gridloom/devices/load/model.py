"""A load, which draws its demand unless some of that is shed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.base import Device, Role


@dataclass(frozen=True)
class Load(Device):
    ROLE = Role.LOAD
    MEASURED = ("demand_kw", "unserved_kw")

    demand_kw: Floats
    demand_kvar: Floats
    shed_cost_per_kwh: float | None = None
    """Only a load with this value may be shed by choice."""
    kvar_per_kw: float | None = None
    """Of a load with a constant power factor."""
    lost_load_cost_per_kwh: float | None = None
    """What a firm load's unserved energy costs."""

    @property
    def group(self) -> str:
        return "loads"

    def derated(self, share: float) -> Self:
        """Its demand stays, and what the fault cuts off counts as unserved."""
        return self

    def set_demand(self, steps: slice, demand_kw: Floats | float) -> None:
        """Put a meter's readings in the place of what was expected."""
        self.demand_kw[steps] = demand_kw
        if self.kvar_per_kw:
            self.demand_kvar[steps] = self.demand_kw[steps] * self.kvar_per_kw

    @property
    def refuses_setpoints(self) -> str | None:
        return "has no shed_cost_per_kwh" if self.shed_cost_per_kwh is None else None


def served_kvar(served_kw: Floats, demand_kw: Floats, demand_kvar: Floats) -> Floats:
    """A load that is shed keeps its power factor."""
    if served_kw is demand_kw:
        return demand_kvar
    return demand_kvar * np.divide(
        served_kw, demand_kw, out=np.ones_like(demand_kw), where=demand_kw > 0
    )
