"""Scenario keys of a lifetime study."""

from typing import Annotated

from pydantic import Field

from gridloom.scenario.fields import NonNegative, Number, Spec

MAX_YEARS = 100
_Rate = Annotated[Number, Field(gt=-1, lt=1)]


class LifetimeSpec(Spec):
    """Rates are fractions a year."""

    years: Annotated[int, Field(ge=1, le=MAX_YEARS, strict=True)] = 20
    interest: _Rate = 0.06
    load_growth: _Rate = 0.0
    price_escalation: _Rate = 0.0
    pv_degradation: Annotated[NonNegative, Field(lt=1)] = 0.0
    investment_per_kwh: dict[str, NonNegative] = Field(default_factory=dict)
