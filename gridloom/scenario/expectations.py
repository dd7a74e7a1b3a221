"""Scenario keys of the expectations."""

from datetime import timedelta
from typing import Self

from pydantic import ConfigDict, model_validator

from gridloom.scenario.fields import Duration, DurationOrZero, Number, Spec, spell_duration


class ExpectationSpec(Spec):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    series: str | None = None
    summary: str | None = None
    min: Number | None = None
    max: Number | None = None
    during: str | None = None
    after: DurationOrZero = timedelta(0)
    until: Duration | None = None
    grace: DurationOrZero = timedelta(0)

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if (self.series is None) == (self.summary is None):
            raise ValueError("needs either `series` or `summary`")
        if self.min is None and self.max is None:
            raise ValueError("needs `min`, `max` or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        is_share = str(self.series or self.summary).endswith((".soc", ".soh"))
        if is_share and (highest := max(self.min or 0, self.max or 0)) > 1:
            raise ValueError(f"has a limit of {highest:g}, but charge and health are from 0 to 1")
        if self.summary is not None:
            self._refuse_beside("summary", "during", "after", "until", "grace")
        if self.until is not None and self.until <= self.after:
            raise ValueError("`until` must be later than `after`")
        return self

    def in_words(self) -> str:
        limits = (("at least", self.min), ("at most", self.max))
        bounds = " and ".join(
            f"{word} {value:,.10g}" for word, value in limits if value is not None
        )
        spans = (("after", self.after), ("until", self.until), ("with a grace of", self.grace))
        return ", ".join(
            [
                f"{self.series or self.summary} is {bounds}",
                *([f"during {self.during}"] if self.during else []),
                *(f"{word} {spell_duration(span)}" for word, span in spans if span),
            ]
        )
