"""Scenario keys of a sizing study."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from gridloom.scenario.fields import Duration, Fraction, NonNegative, Positive, Spec, listed

Years = Annotated[int, Field(ge=1, le=100, strict=True)]
Count = Annotated[int, Field(ge=1, le=10_000, strict=True)]


def _check_range(unit: str, minimum: float, step: float | None, maximum: float) -> None:
    if minimum > maximum:
        raise ValueError(f"min_{unit} ({minimum:g}) is above max_{unit} ({maximum:g})")
    if step is not None and (maximum / step + 1e-9) // 1 * step < max(minimum, step) * (1 - 1e-9):
        raise ValueError(
            f"no whole number of units of {step:g} lies between min_{unit} ({minimum:g}) and "
            f"max_{unit} ({maximum:g})"
        )


class BatteryCandidateSpec(Spec):
    max_kwh: Positive
    min_kwh: NonNegative = 0.0
    unit_kwh: Positive | None = None
    cost_per_kwh: NonNegative
    c_rate: Positive | None = None
    cost_per_kw: NonNegative | None = None
    max_kw: Positive | None = None
    fixed_cost: NonNegative = 0.0
    om_per_kwh_year: NonNegative = 0.0
    om_per_kw_year: NonNegative = 0.0

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        _check_range("kwh", self.min_kwh, self.unit_kwh, self.max_kwh)
        if self.c_rate is None and self.cost_per_kw is None:
            raise ValueError("needs c_rate, or cost_per_kw to have its power chosen apart")
        if self.c_rate is not None:
            self._refuse_beside("c_rate", "max_kw")
        return self


class PvCandidateSpec(Spec):
    max_kw: Positive
    min_kw: NonNegative = 0.0
    unit_kw: Positive | None = None
    cost_per_kw: NonNegative
    fixed_cost: NonNegative = 0.0
    om_per_kw_year: NonNegative = 0.0
    years: Years | None = None
    series_peak_kw: Positive | None = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        _check_range("kw", self.min_kw, self.unit_kw, self.max_kw)
        return self


class SizingSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    years: Years
    interest: Fraction
    batteries: dict[str, BatteryCandidateSpec] = Field(default_factory=dict)
    pv: dict[str, PvCandidateSpec] = Field(default_factory=dict)
    sites: Annotated[list[str], Field(min_length=1), BeforeValidator(listed)] | None = None
    max_sites: Count | None = None
    required_return: NonNegative | None = None
    period: Literal["whole", "kinds", "picked"] = "whole"
    days_per_month: Count = 6
    placements: bool | None = None
    returns: Annotated[list[NonNegative], Field(max_length=100), BeforeValidator(listed)] | None = (
        None
    )
    verify_scales: Annotated[list[Positive], Field(max_length=20), BeforeValidator(listed)] = Field(
        default=[0.5, 0.75, 1.25]
    )
    solver: Literal["highs", "glpk"] = "highs"
    time_limit: Duration = timedelta(minutes=5)
    mip_gap: Fraction = 1e-4

    @model_validator(mode="after")
    def _has_a_choice(self) -> Self:
        if not self.batteries and not self.pv:
            raise ValueError("needs at least one candidate, under `batteries` or `pv`")
        if self.sites and self.max_sites and len(set(self.sites)) > self.max_sites:
            raise ValueError(f"`sites` names more than max_sites ({self.max_sites})")
        return self
