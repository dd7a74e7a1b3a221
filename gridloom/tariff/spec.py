"""Scenario keys of the tariff."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from gridloom.scenario.fields import (
    ClockSpan,
    ClockTime,
    Duration,
    Fraction,
    NonNegative,
    Number,
    Spec,
    Weekday,
    listed,
)
from gridloom.scenario.series import Series


def _holiday(value: Any) -> str:
    text = str(value)
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text) and date.fromisoformat(f"2000-{text}"[-10:]):
            return text
    except ValueError:
        pass
    raise ValueError(f"must be a date such as 2024-04-01, or 12-25 for every year, not {text!r}")


_ONE_OR_MORE = (Field(min_length=1), BeforeValidator(listed))


class WhenSpec(Spec):
    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], *_ONE_OR_MORE] | None = None
    days: Annotated[list[Literal[Weekday, "holiday"]], *_ONE_OR_MORE] | None = None
    hours: Annotated[list[ClockSpan], *_ONE_OR_MORE] | None = None


class PeriodSpec(Spec):
    when: Annotated[list[WhenSpec], *_ONE_OR_MORE] | None = None
    import_price: Number = 0.0
    export_price: Number = 0.0


class RatchetSpec(Spec):
    share: Fraction
    months: Annotated[int, Field(ge=1, le=1200)] = 11
    earlier_peak_kw: NonNegative = 0.0


class DemandChargeSpec(Spec):
    per_kw: NonNegative
    interval: Duration | None = None
    periods: Annotated[list[str], *_ONE_OR_MORE] | None = None
    ratchet: RatchetSpec | None = None
    contracted_kw: NonNegative = 0.0
    excess_per_kw: NonNegative | None = None

    @model_validator(mode="after")
    def _excess_has_a_contract(self) -> Self:
        if self.excess_per_kw is not None and not self.contracted_kw:
            raise ValueError("excess_per_kw needs contracted_kw")
        return self


class TariffSpec(Spec):
    import_price: Series = 0.0
    export_price: Series = 0.0
    published_at: ClockTime | None = None
    import_fee_per_kwh: Number = 0.0
    export_fee_per_kwh: Number = 0.0
    periods: dict[str, PeriodSpec] = Field(default_factory=dict)
    holidays: Annotated[list[Annotated[str, PlainValidator(_holiday)]], BeforeValidator(listed)] = (
        Field(default_factory=list)
    )
    fixed_charge_per_month: Number = 0.0
    fixed_charge_per_day: Number = 0.0
    demand_charge_per_kw: NonNegative = 0.0
    demand_charges: dict[str, DemandChargeSpec] = Field(default_factory=dict)
    prorate: bool = False
    import_co2_kg_per_kwh: Series = 0.0
    co2_price_per_kg: NonNegative = 0.0
