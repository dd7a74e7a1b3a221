"""Scenario keys of the controllers."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gridloom.control.forecasts.spec import ForecastSpec, PlainForecastSpec
from gridloom.core.arrays import Floats
from gridloom.scenario.code import CodeSpec, from_object
from gridloom.scenario.fields import Duration, Fraction, NonNegative, Spec, spell_duration
from gridloom.scenario.series import Series


class IdleSpec(Spec):
    type: Literal["idle"]
    name: str | None = None


class SelfConsumptionSpec(Spec):
    type: Literal["self_consumption"]
    name: str | None = None


class LoadFollowingSpec(Spec):
    type: Literal["load_following"]
    name: str | None = None


class CycleChargingSpec(Spec):
    type: Literal["cycle_charging"]
    name: str | None = None
    stop_soc: Fraction = 0.8


class ScheduleSpec(Spec):
    type: Literal["schedule"]
    name: str | None = None
    setpoints_kw: dict[str, Series]


class PythonSpec(CodeSpec):
    type: Literal["python"] = "python"
    name: str | None = None
    every: Duration | None = None
    horizon: Duration = timedelta(hours=24)
    forecast: ForecastSpec = PlainForecastSpec(type="fitted")


class ReserveSpec(Spec):
    kw: NonNegative = 0.0
    demand_share: Fraction = 0.0
    duration: Duration = timedelta(hours=1)


_ByMonth = Annotated[
    Annotated[NonNegative, Tag("<number>")] | Annotated[dict[str, NonNegative], Tag("<months>")],
    Discriminator(lambda value: "<months>" if isinstance(value, dict) else "<number>"),
]


class RollingHorizonSpec(Spec):
    type: Literal["rolling_horizon"] = "rolling_horizon"
    name: str | None = None
    every: Duration = timedelta(hours=24)
    horizon: Duration = Field(default=timedelta(hours=48), validate_default=True)
    commit_ahead: Duration | None = None
    forecast: ForecastSpec = PlainForecastSpec(type="perfect")
    solver: Literal["highs", "glpk", "nsga2", "hho", "mvo", "ssa", "polar-fox"] = "highs"
    evaluations: Annotated[int, Field(ge=1, le=10**9, strict=True)] = 5000
    final_soc: Literal["initial", "free"] = "initial"
    time_limit: Duration = timedelta(seconds=30)
    mip_gap: Fraction = 1e-6
    network_limits: bool = True
    price_losses: bool = False
    reserve: ReserveSpec | None = None
    hedge: bool | None = None
    spread_demand_charges: bool = True
    defend_demand_kw: _ByMonth | None = None
    wear_price: Annotated[NonNegative, Field(le=1000)] = 1.0
    extension: Annotated[CodeSpec, BeforeValidator(from_object)] | None = None

    @field_validator("horizon", "commit_ahead")
    @classmethod
    def _reaches_next_plan(cls, span: timedelta | None, info: ValidationInfo) -> timedelta | None:
        every = info.data.get("every", timedelta(0))
        if span is not None and span < every:
            raise ValueError(
                f"{spell_duration(span)} is shorter than `every` ({spell_duration(every)}), "
                "so a plan would end before the next one is made"
            )
        return span

    @field_validator("defend_demand_kw")
    @classmethod
    def _names_months(cls, demand_kw: Any) -> Any:
        for month in demand_kw if isinstance(demand_kw, dict) else ():
            if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):
                raise ValueError(f"'{month}' is not a month such as 2024-01")
        return demand_kw

    def defended_kw(self, months: Iterable[str]) -> Floats:
        given = self.defend_demand_kw or 0.0
        return np.array([given.get(m, 0.0) if isinstance(given, dict) else given for m in months])

    @property
    def searches(self) -> bool:
        return self.solver not in ("highs", "glpk")

    @model_validator(mode="after")
    def _keys_suit_the_solver(self) -> Self:
        solvers_only = "reserve", "extension", "time_limit", "mip_gap"
        unused = solvers_only if self.searches else ("evaluations",)
        self._refuse_beside(f"solver: {self.solver}", *unused)
        return self


CONTROLLER_SPECS: dict[str, type[Spec]] = {
    "rolling_horizon": RollingHorizonSpec,
    "idle": IdleSpec,
    "self_consumption": SelfConsumptionSpec,
    "load_following": LoadFollowingSpec,
    "cycle_charging": CycleChargingSpec,
    "schedule": ScheduleSpec,
    "python": PythonSpec,
}


def controller_type(keys: dict[str, Any]) -> Any:
    return keys.get("type", "python" if "file" in keys or "object" in keys else "rolling_horizon")


def _tag(value: Any) -> str:
    return (
        f"<{controller_type(value if isinstance(value, dict) else getattr(value, '__dict__', {}))}>"
    )


ControllerSpec = Annotated[
    Annotated[RollingHorizonSpec, Tag("<rolling_horizon>")]
    | Annotated[IdleSpec, Tag("<idle>")]
    | Annotated[SelfConsumptionSpec, Tag("<self_consumption>")]
    | Annotated[LoadFollowingSpec, Tag("<load_following>")]
    | Annotated[CycleChargingSpec, Tag("<cycle_charging>")]
    | Annotated[ScheduleSpec, Tag("<schedule>")]
    | Annotated[PythonSpec, Tag("<python>")],
    Discriminator(_tag),
    BeforeValidator(from_object),
]
