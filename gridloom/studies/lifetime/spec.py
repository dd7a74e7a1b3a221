"""Scenario keys of a lifetime study."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gridloom.scenario.fields import Efficiency, NonNegative, Number, Positive, Spec

MAX_YEARS = 100
MAX_DRAWS = 10_000
BY_BATTERY = (
    "investment_per_kwh",
    "om_per_kwh_year",
    "augmentation",
    "warranty",
    "fade_uncertainty",
)
"""The keys that hold a value for each battery's name."""
_Rate = Annotated[Number, Field(gt=-1, lt=1)]
_Year = Annotated[int, Field(ge=1, le=MAX_YEARS, strict=True)]


def _falling(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (year, soh), (later_year, later_soh) in pairwise(points):
        if later_year <= year:
            raise ValueError(f"the years must rise, but {later_year:g} follows {year:g}")
        if later_soh > soh:
            raise ValueError(
                f"the health rises from {soh:g} to {later_soh:g} in year {later_year:g}"
            )
    return points


def _enough(draws: int) -> int:
    if 0 < draws < 10:
        raise ValueError("must be at least 10 for a P10, or 0 for no range")
    return draws


_Curve = Annotated[
    list[tuple[Annotated[NonNegative, Field(le=MAX_YEARS)], Efficiency]],
    Field(min_length=1),
    AfterValidator(_falling),
]


class AugmentationSpec(Spec):
    schedule: list[tuple[_Year, Positive]] = Field(default_factory=list)
    hold_kwh: Positive | None = None
    block_kwh: Positive | None = None
    cost_per_kwh: NonNegative | None = None

    @model_validator(mode="after")
    def _adds_something(self) -> Self:
        if not self.schedule and self.hold_kwh is None:
            raise ValueError("needs a `schedule` of [year, kWh] points, or `hold_kwh`")
        if self.hold_kwh is None:
            self._refuse_beside("a schedule alone", "block_kwh")
        return self


class LifetimeSpec(Spec):
    """Rates are fractions a year."""

    years: _Year = 20
    interest: _Rate = 0.06
    load_growth: _Rate = 0.0
    price_escalation: _Rate = 0.0
    pv_degradation: Annotated[NonNegative, Field(lt=1)] = 0.0
    battery_price_escalation: _Rate = 0.0
    om_escalation: _Rate = 0.0
    investment_per_kwh: dict[str, NonNegative] = Field(default_factory=dict)
    om_per_kwh_year: dict[str, NonNegative] = Field(default_factory=dict)
    augmentation: dict[str, AugmentationSpec] = Field(default_factory=dict)
    warranty: dict[str, _Curve] = Field(default_factory=dict)
    fade_uncertainty: dict[str, Annotated[NonNegative, Field(le=1)]] = Field(default_factory=dict)
    draws: Annotated[int, Field(ge=0, le=MAX_DRAWS, strict=True), AfterValidator(_enough)] = 400
    full_reruns: bool = False

    def battery_price_factor(self, year: int) -> float:
        """On what cells cost in a year, which is counted from 0."""
        return (1 + self.battery_price_escalation) ** year
