"""A PV or wind unit, which delivers its available power unless it is curtailed."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from gridloom.core.arrays import Floats
from gridloom.devices.base import Device, Readings, Role, SeriesByName


@dataclass(frozen=True)
class Renewable(Device):
    ROLE = Role.RENEWABLE
    MEASURED = ("available_kw", "setpoint_kw", "p_kw")

    kind: Literal["pv", "wind"]
    available_kw: Floats
    must_run: bool
    cost_per_kwh: float = 0.0

    @property
    def group(self) -> str:
        return self.kind

    def derated(self, share: float) -> Self:
        available_kw = self.available_kw * share
        return replace(self, available_kw=available_kw, rating_kva=self._derated_kva(share))

    @property
    def refuses_setpoints(self) -> str | None:
        return "is must_run" if self.must_run else None

    def action_range_kw(self) -> tuple[float, float, float, float] | None:
        peak_kw = float(self.available_kw.max())
        return None if self.must_run else (0.0, peak_kw / 2, peak_kw, peak_kw)

    def highest_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        return abs(self.cost_per_kwh)

    def operating_cost(self, series: SeriesByName, before: Readings, step_h: float) -> Floats:
        return series[f"{self.name}.p_kw"] * self.cost_per_kwh * step_h
