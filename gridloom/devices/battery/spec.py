"""Scenario keys of a battery."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from gridloom.devices.battery.ageing.spec import Ageing, law_keys
from gridloom.devices.battery.pack.spec import (
    BmsSpec,
    CellSpec,
    HeatSpec,
    SharingSpec,
    SpreadSpec,
    switched,
)
from gridloom.devices.spec import BudgetSpec, InverterSpec, not_below
from gridloom.hil.spec import RemoteSpec
from gridloom.scenario.fields import (
    Celsius,
    Efficiency,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Spec,
)
from gridloom.scenario.foreign import ExternalSpec

MAX_MODULES = 2000


def typed(value: Any) -> Any:
    """A name alone stands for the `type`."""
    return {"type": value} if isinstance(value, str) else value


class SharedInverterSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    pv: str
    limit_kw: Positive


class BatteryBudgetSpec(BudgetSpec):
    cycles: Positive | None = None
    discharge_kwh: Positive | None = None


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
    soh_initial: Efficiency = 1.0
    ageing: Ageing = "none"
    temperature_c: Celsius = 25.0
    end_of_life_soh: Annotated[Fraction, Field(lt=1)] = 0.8
    replacement_cost_per_kwh: NonNegative = 0.0
    cost_per_kwh: NonNegative = 0.0
    bid_per_kwh: Number = 0.0
    budget: BatteryBudgetSpec | None = None
    backup_soc: Fraction = 0.0
    backup_refill_kw: Positive | None = None
    grid_charging: bool = True
    grid_export: bool = True
    pv_charging_only: bool = False
    grid_forming: bool = True
    shared_inverter: SharedInverterSpec | None = None
    remote: RemoteSpec | None = None
    external: ExternalSpec | None = None
    modules: Annotated[int, Field(ge=1, le=MAX_MODULES, strict=True)] = 1
    wiring: Literal["independent", "string"] = "independent"
    sharing: Annotated[SharingSpec, BeforeValidator(typed)] = SharingSpec.model_construct()
    spread: SpreadSpec | None = None
    cell: Annotated[CellSpec, BeforeValidator(typed)] | None = None
    heat: HeatSpec | None = None
    bms: (
        Annotated[BmsSpec, BeforeValidator(switched, json_schema_input_type=BmsSpec | bool)] | None
    ) = None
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
            if (rated_kw := getattr(self, key) or 0.0) > self.power_kw:
                raise ValueError(
                    f"{key} ({rated_kw:g}) is above power_kw ({self.power_kw:g}), "
                    "which is the larger of the two ratings"
                )
        if self.shared_inverter is not None:
            self._refuse_beside("shared_inverter", "rating_kva")
        if self.remote is not None:
            simulated = "pv_charging_only", "bms", "soh_initial", "budget"
            self._refuse_beside("remote", *simulated, *self.control_keys)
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
        if self.external is not None:
            details = "modules", "cell", "heat", "standby_kw", "self_discharge_per_month", "budget"
            self._refuse_beside("external", "remote", "shared_inverter", "volt_watt", *details)
        if self.lag() is not None:
            self._refuse_beside("a response_delay or ramp", "remote", "external", "volt_watt")
        return self


SECTIONS = {"batteries": BatterySpec}
