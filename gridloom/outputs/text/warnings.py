"""What a reader of a run's summary must be told."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridloom.outputs.book import books
from gridloom.outputs.budgets import budget_warnings
from gridloom.outputs.external import external_warnings
from gridloom.outputs.shedding import shed_text
from gridloom.outputs.text.wording import counted

COUNTED_WARNINGS = {
    "failed_solves": "solve{s} failed, and self-consumption took over until the next one",
    "time_limited_solves": "solve{s} hit the time limit, and the best plan so far was used",
    "plans_breaking_limits": "plan{s} could not hold all of the network's limits",
    "plans_short_of_reserve": "plan{s} could not hold the whole reserve",
    "inexact_plans": "plan{s} may ask for what the batteries cannot deliver: see `plans`",
    "diverged_steps": "step{s} {have} no power flow solution, and no losses in the bill",
    "unsettled_steps": "step{s} did not settle, so the meter may be outside its bounds there",
    "violation_steps": "step{s} broke a limit ({broken})",
}


_FILLED = "{count} missing intervals of '{column}' in {file} were filled ({method})."
_CLEANED = {
    "dips": "Readings of '{column}' in {file} that dip were passed over: {count}.",
    "stray_rows": "Rows of {file} that are out of order were moved: {count}.",
    "negatives": "Small negative values of '{column}' in {file} were taken as zero: {count}.",
}


def fill_warnings(fills: Iterable[Mapping[str, Any]]) -> list[str]:
    return [
        _CLEANED.get(fill["method"], _FILLED).format(count=f"{fill['intervals']:,}", **fill)
        for fill in fills
    ]


def warnings_of(summary: Mapping[str, Any]) -> list[str]:
    """Whatever makes the figures mean less than they seem to."""
    broken = ", ".join(
        f"{kind} {steps:,}" for kind, steps in summary["violations"].items() if steps
    )
    notes = [
        f"{count:,} {text}.".format(
            s="s" * (count > 1), have="have" if count > 1 else "has", broken=broken
        )
        for key, text in COUNTED_WARNINGS.items()
        if (count := summary.get(key))
    ]
    if (shed_kwh := summary["unserved_kwh"]) > 1e-3:
        notes.append(f"{shed_text(shed_kwh)} of demand were shed.")
    if (imbalance_kwh := summary.get("imbalance_kwh", 0.0)) > 1e-3:
        notes.append(
            f"Without a grid, {imbalance_kwh:,.1f} kWh could not be balanced, such as a "
            "generator's minimum or a battery's standby. A real island might trip."
        )
    notes += [*budget_warnings(summary), *_credit_left(summary), *external_warnings(summary)]
    notes += [*summary.get("assumptions", ()), *fill_warnings(summary["fills"])]
    notes += [note for book in books().values() for note in book.warnings(summary)]
    notes += _live_warnings(summary)
    return notes if summary["finished"] else [f"Unfinished: it ends at {summary['end']}.", *notes]


def _credit_left(summary: Mapping[str, Any]) -> list[str]:
    last: Mapping[str, float] = next(reversed(summary.get("months", {}).values()), {})
    return [
        f"A credit of {last[key]:,.1f} {unit} is left at the end, and counts for nothing in the "
        "bill. A run that ends with `true_up_month` settles it."
        for key, unit in (("credit_kwh", "kWh"), ("credit", summary.get("currency")))
        if last.get(key, 0.0) > 0.05
    ]


def _live_warnings(summary: Mapping[str, Any]) -> list[str]:
    realtime = summary.get("realtime", {})
    texts = {
        "overruns": "step{s} ended after the next was due",
        "held_steps": "step{s} kept earlier setpoints, since the controller was still deciding",
        "reversions": "command{s} of a client timed out and reverted",
        "refused_requests": "Modbus request{s} had to be refused",
    }
    notes = [
        f"{count:,} {text.format(s='s' * (count > 1))}."
        for key, text in texts.items()
        if (count := realtime.get(key))
    ]
    for name, remote in summary.get("remote", {}).items():
        if count := remote["stale_steps"]:
            guess = "its power and charge are estimates"
            if name not in summary["batteries"]:
                guess = "its last reading stands for its demand"
            notes.append(f"{name} could not be read in {counted(count, 'step')}, where {guess}.")
        if count := remote.get("off_setpoint_steps"):
            notes.append(
                f"{name} lagged or fell short of its setpoint in {counted(count, 'step')}."
            )
    return notes
