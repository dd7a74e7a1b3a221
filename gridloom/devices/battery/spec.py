"""Scenario keys of a battery."""

from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import NMC_OPEN_CIRCUIT_V
from gridloom.devices.battery.ageing.spec import Ageing, law_keys
from gridloom.devices.battery.pack.cell import Cell
from gridloom.devices.inverter_spec import InverterSpec
from gridloom.devices.renewable.spec import not_below
from gridloom.hil.spec import RemoteSpec
from gridloom.scenario.fields import (
    Celsius,
    Duration,
    Efficiency,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Spec,
    listed,
)
from gridloom.scenario.series import Series

MAX_MODULES = 2000
# The cells of the two ageing laws, with the figures that SimSES has for them.
_CELLS: dict[str, dict[str, Any]] = {
    "lfp": {
        "open_circuit_v": (
            *(2.286, 3.065, 3.197, 3.212, 3.234, 3.255, 3.270, 3.283, 3.292, 3.297, 3.299),
            *(3.301, 3.303, 3.306, 3.311, 3.319, 3.334, 3.340, 3.342, 3.345, 3.530),
        ),
        **{"resistance_ohm": 0.046, "capacity_ah": 3.0, "min_v": 2.0, "max_v": 3.6},
        **{"max_charge_c": 1.0, "max_discharge_c": 6.6},
    },
    "nmc": {
        "open_circuit_v": NMC_OPEN_CIRCUIT_V,
        **{"capacity_ah": 2.05, "min_v": 2.5, "max_v": 4.2},
        **{"max_charge_c": 1.0, "max_discharge_c": 3.0},
    },
}
_NO_LIMITS = {"min_v": 0.0, "max_v": np.inf, "max_charge_c": np.inf, "max_discharge_c": np.inf}
_Deviation = Annotated[NonNegative, Field(le=0.3)]


def typed(value: Any) -> Any:
    """A name alone stands for the `type`."""
    return {"type": value} if isinstance(value, str) else value


def _flat(value: Any) -> Any:
    return [[1, value]] if isinstance(value, int | float) else value


class SharingSpec(Spec):
    type: Literal["equal", "greedy", "genetic"] = "equal"
    population: Annotated[int, Field(ge=2, le=1000, strict=True)] = 6
    generations: Annotated[int, Field(ge=1, le=100_000, strict=True)] = 100

    @model_validator(mode="after")
    def _keys_suit_the_rule(self) -> Self:
        if self.type != "genetic":
            self._refuse_beside(f"type: {self.type}", "population", "generations")
        return self


class SpreadSpec(Spec):
    capacity: _Deviation = 0.0
    resistance: _Deviation = 0.0
    ageing: _Deviation = 0.0
    temperature_c: Annotated[NonNegative, Field(le=40)] = 0.0


class CellSpec(Spec):
    type: Literal["lfp", "nmc"] | None = None
    open_circuit_v: (
        Annotated[list[Positive], BeforeValidator(listed), Field(min_length=1)] | None
    ) = None
    resistance_ohm: Positive | None = None
    capacity_ah: Positive | None = None
    min_v: NonNegative | None = None
    max_v: Positive | None = None
    max_charge_c: Positive | None = None
    max_discharge_c: Positive | None = None
    inverter_efficiency: Annotated[
        list[tuple[Efficiency, Efficiency]], BeforeValidator(_flat), Field(min_length=1)
    ] = Field(default=[(1.0, 0.97)])

    def cell(self) -> Cell:
        given = self.model_dump(exclude={"type", "inverter_efficiency"}, exclude_none=True)
        keys: dict[str, Any] = _NO_LIMITS | _CELLS.get(self.type or "", {}) | given
        if lacking := [key for key in Cell.__annotations__ if key not in keys]:
            raise ValueError(f"needs {' and '.join(lacking)}")
        volts = tuple(keys.pop("open_circuit_v"))
        return Cell(volts * (2 if len(volts) == 1 else 1), **keys)

    def inverter_curve(self) -> tuple[Floats, Floats]:
        loads, efficiencies = np.array(self.inverter_efficiency).T
        return loads, efficiencies

    @model_validator(mode="after")
    def _is_a_cell(self) -> Self:
        cell, (loads, efficiencies) = self.cell(), self.inverter_curve()
        if any(later < earlier for earlier, later in pairwise(cell.open_circuit_v)):
            raise ValueError("open_circuit_v must rise, from empty to full")
        if not cell.min_v < cell.mean_v < cell.max_v:
            raise ValueError(f"min_v and max_v must lie on both sides of {cell.mean_v:.4g} V")
        if cell.drop_at_1_c > 0.4:
            raise ValueError(
                f"resistance_ohm and capacity_ah give a drop of {cell.drop_at_1_c:.0%} of the "
                "voltage at 1 C; give both for one cell, and the resistance in ohms"
            )
        if (np.diff([loads, loads / efficiencies, loads * efficiencies]) <= 0).any():
            raise ValueError(
                "inverter_efficiency must list [share of power_kw, efficiency] points, with more "
                "power on both sides at each"
            )
        return self


class CoolingSpec(Spec):
    above_c: Celsius = 25.0
    cop: Positive = 3.0
    max_kw: Positive | None = None


class HeatSpec(Spec):
    ambient_c: Series | None = None
    capacity_wh_per_k_kwh: Annotated[Number, Field(ge=0.01, le=1000)] = 2.0
    time_constant: Duration = timedelta(hours=2)
    loss_share: Fraction = 0.5
    cooling: CoolingSpec | None = None


class SharedInverterSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    pv: str
    limit_kw: Positive


class BatterySpec(InverterSpec):
    capacity_kwh: Positive
    power_kw: NonNegative
    charge_kw: Positive | None = None
    discharge_kw: Positive | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_min: Fraction = 0.1
    soc_max: Annotated[Fraction, not_below("soc_min")] = Field(default=0.9, validate_default=True)
    soc_initial: Fraction = 0.5
    ageing: Ageing = "none"
    temperature_c: Celsius = 25.0
    end_of_life_soh: Annotated[Fraction, Field(lt=1)] = 0.8
    replacement_cost_per_kwh: NonNegative = 0.0
    cost_per_kwh: NonNegative = 0.0
    bid_per_kwh: Number = 0.0
    backup_soc: Fraction = 0.0
    backup_refill_kw: Positive | None = None
    grid_charging: bool = True
    grid_export: bool = True
    pv_charging_only: bool = False
    grid_forming: bool = True
    shared_inverter: SharedInverterSpec | None = None
    remote: RemoteSpec | None = None
    modules: Annotated[int, Field(ge=1, le=MAX_MODULES, strict=True)] = 1
    wiring: Literal["independent", "string"] = "independent"
    sharing: Annotated[SharingSpec, BeforeValidator(typed)] = SharingSpec.model_construct()
    spread: SpreadSpec | None = None
    cell: Annotated[CellSpec, BeforeValidator(typed)] | None = None
    heat: HeatSpec | None = None
    standby_kw: NonNegative = 0.0
    self_discharge_per_month: Annotated[Fraction, Field(lt=1)] = 0.0

    @property
    def ages(self) -> bool:
        return law_keys(self.ageing).type != "none"

    @property
    def is_pack(self) -> bool:
        details = self.cell, self.heat, self.standby_kw, self.self_discharge_per_month
        return self.modules > 1 or any(details)

    @model_validator(mode="after")
    def _ratings_agree(self) -> Self:
        if self.backup_soc > self.soc_max:
            raise ValueError(
                f"backup_soc ({self.backup_soc:g}) is above soc_max ({self.soc_max:g})"
            )
        if self.backup_soc <= self.soc_min:
            self._refuse_beside("no backup; set backup_soc above soc_min", "backup_refill_kw")
        if self.rating_kva is not None and self.rating_kva < self.power_kw:
            raise ValueError(
                f"rating_kva ({self.rating_kva:g}) is below power_kw ({self.power_kw:g})"
            )
        for key in ("charge_kw", "discharge_kw"):
            if (most_kw := getattr(self, key) or 0.0) > self.power_kw:
                raise ValueError(
                    f"{key} ({most_kw:g}) is above power_kw ({self.power_kw:g}), "
                    "which is the larger of the two ratings"
                )
        if self.shared_inverter is not None:
            self._refuse_beside("shared_inverter", "rating_kva")
        if self.remote is not None:
            self._refuse_beside("remote", "pv_charging_only", *self.control_keys)
        return self

    @model_validator(mode="after")
    def _details_agree(self) -> Self:
        if self.modules == 1:
            self._refuse_beside("one module", "spread")
        if self.wiring == "string" and self.sharing.type != "equal":
            raise ValueError("a string has one current, so `sharing` must be equal")
        if self.sharing.type == "genetic":
            self._refuse_beside("sharing: genetic", "cell")
            if law_keys(self.ageing).type != "throughput":
                raise ValueError("`sharing: genetic` minimises the law `ageing: throughput` only")
        if self.cell is not None:
            self._refuse_beside("cell", "charge_efficiency", "discharge_efficiency")
        elif self.spread is not None and self.spread.resistance:
            raise ValueError("a spread of resistance needs a `cell`")
        if self.heat is not None:
            self._refuse_beside("heat", "temperature_c")
            if self.cell is not None:
                self.heat._refuse_beside("a cell, whose resistance gives the heat", "loss_share")
        if self.shared_inverter and (self.standby_kw or (self.heat and self.heat.cooling)):
            raise ValueError("standby_kw and cooling cannot be used with shared_inverter")
        if self.remote is not None and self.is_pack:
            raise ValueError("a remote battery is measured, and has no modules, cell or heat")
        return self
