"""Judges a run by its scenario's expectations, and words the verdicts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.expectations import FIRM_UNSERVED, Expectation
from gridloom.core.site import Site
from gridloom.outputs.book import TextTable
from gridloom.outputs.text.wording import MISSING, counted

_ROUNDING = 1e-6
_NEGLIGIBLE_KW = 1e-3  # as for the summary's violations


class _Judge:
    """The values of one expectation, as they come. NaN, such as a dark bus's voltage, misses it."""

    def __init__(self, expectation: Expectation) -> None:
        self.expectation = each = expectation
        least = _NEGLIGIBLE_KW if each.quantity.endswith(("_kw", "_kwh", "_kvar")) else _ROUNDING
        self._low = each.low - least - _ROUNDING * abs(each.low)
        self._high = each.high + least + _ROUNDING * abs(each.high)
        self.judged = self.missed = self._streak = 0
        self.first_missed: int | None = None
        self.worst: float | None = None
        self._excess = -math.inf

    def add(self, first: int, values: Floats) -> None:
        each, steps = self.expectation, np.arange(len(values))
        judged = steps >= 0 if each.steps is None else each.steps[first : first + len(values)]
        outside = judged & ~((values >= self._low) & (values <= self._high))
        streak = steps - np.maximum.accumulate(np.where(outside, -1 - self._streak, steps))
        missed = streak > each.grace_steps
        self._streak = int(streak[-1])
        self.judged += int(judged.sum())
        self.missed += int(missed.sum())
        if self.first_missed is None and missed.any():
            self.first_missed = first + int(missed.argmax())
        # What the grace forgives is not the worst value.
        if len(counting := values[judged & (missed | ~outside) & np.isfinite(values)]):
            excess = np.maximum(each.low - counting, counting - each.high)
            if excess.max() > self._excess:
                self._excess, self.worst = excess.max(), float(counting[excess.argmax()])


class ExpectationBook:
    def __init__(self, site: Site) -> None:
        self._site, self._steps = site, 0
        self._judges = {e.name: _Judge(e) for e in site.expectations if e.steps is not None}
        self._firm = site.firm_names

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        first, self._steps = self._steps, self._steps + len(series["meter.p_kw"])
        if not self._judges:
            return
        # Where a real device gave no reading, the site's values are only estimates.
        stale = sum(values for name, values in series.items() if name.endswith(".stale"))
        unknown = np.where(np.asarray(stale) > 0, np.nan, 0.0)
        for judge in self._judges.values():
            if (quantity := judge.expectation.quantity) == FIRM_UNSERVED:
                shed_kw = np.zeros(self._steps - first)
                for name in self._firm:
                    shed_kw += series.get(f"{name}.unserved_kw", 0.0)
                judge.add(first, shed_kw + unknown)
            else:
                judge.add(first, series[quantity] + unknown)

    def figures(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """`summary` has all other figures."""
        verdicts = [self._verdict(each, summary) for each in self._site.expectations]
        missed = sum(not each["met"] for each in verdicts)
        return {"missed_expectations": missed, "expectations": verdicts} if verdicts else {}

    def _verdict(self, expectation: Expectation, summary: Mapping[str, Any]) -> dict[str, Any]:
        """One that could not have failed has not been met."""
        judge = self._judges.get(expectation.name) or _Judge(expectation)
        is_series, value = expectation.steps is not None, _figure(summary, expectation.quantity)
        if not is_series and self._steps and value is not None:
            judge.add(0, np.array([value], dtype=float))
        tested = judge.judged > expectation.grace_steps
        first = judge.first_missed if is_series else None
        return {
            "name": expectation.name,
            "expected": expectation.text,
            "met": tested and not judge.missed,
            "tested": tested,
            "worst": judge.worst,
            "missed_steps": judge.missed if is_series else None,
            "first_missed": None if first is None else self._site.time.label(first),
            "first_missed_step": first,
        }


def _figure(summary: Any, name: str) -> float | None:
    """A device's name may have dots of its own."""
    section, _, rest = name.partition(".")
    device, _, key = rest.rpartition(".")
    for part in filter(None, (section, device, key)):
        summary = summary.get(part) if isinstance(summary, Mapping) else None
    return summary


def misses(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each expectation that was not met."""
    return [
        f"The expectation '{each['name']}' was missed ({each['expected']}): {_cause(each)}."
        for each in summary.get("expectations", ())
        if not each["met"]
    ]


def _cause(verdict: Mapping[str, Any]) -> str:
    if not verdict["tested"]:
        return "the run had nothing to test it on"
    if verdict["first_missed"] is None:
        return f"it is {_worst(verdict)}"
    steps, first = counted(verdict["missed_steps"], "step"), verdict["first_missed"][:19]
    return f"in {steps}, first at {first}, and at worst {_worst(verdict)}"


def _worst(verdict: Mapping[str, Any]) -> str:
    return MISSING if verdict["worst"] is None else f"{round(verdict['worst'], 6):z,.7g}"


def expectation_table(summary: Mapping[str, Any]) -> TextTable:
    """Its first three columns are text."""
    rows = [
        [
            each["name"],
            "met" if each["met"] else "MISSED" if each["tested"] else "NOT TESTED",
            each["expected"],
            _worst(each),
        ]
        for each in summary["expectations"]
    ]
    return ["Expectation", "Result", "Condition", "Worst"], rows
