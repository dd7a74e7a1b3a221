"""What a lifetime study warns of."""

from collections import Counter
from typing import Any

from gridloom.outputs.shedding import VALUE_IT, shed_text, sheds_more, unvalued_kwh
from gridloom.outputs.text.warnings import COUNTED_WARNINGS, warnings_of
from gridloom.outputs.text.wording import (
    LONGEST_TESTED_LIFE_Y,
    beyond_tests_warning,
    counted,
    foresight_note,
    untested_warnings,
)
from gridloom.scenario.loading import Scenario
from gridloom.studies import Summary

_ALL_SEASONS_D = 330


def study_warnings(
    scenario: Scenario,
    years: list[dict[str, Any]],
    without: list[dict[str, Any]] | None,
    repeated_files: list[str],
) -> list[str]:
    time = scenario.site.time
    notes = []
    if repeated_files:
        days = time.steps * time.step_h / 24
        notes.append(
            f"The {days:g} days of {', '.join(repeated_files)} were repeated to fill a year"
            f"{', so they have no seasons' * (days < _ALL_SEASONS_D)}."
        )
    if years[0]["reads_ahead"]:
        notes.append(foresight_note(years[0]))
    if without is None:
        notes.append("The island has no grid without its battery, so there is no saving to value.")
    else:
        notes += _shedding_warnings(years, without)
        if (surplus_kwh := whole_project(without).get("imbalance_kwh", 0.0)) > 1e-3:
            notes.append(
                f"Without the batteries, {surplus_kwh:,.1f} kWh could not be balanced, such as a "
                "generator's minimum."
            )
    notes += [
        f"{battery.name} has no replacement_cost_per_kwh, so its life costs nothing."
        for battery in scenario.site.batteries
        if not battery.replacement_cost_per_kwh
    ]
    for name in years[0]["batteries"]:
        hours: Counter[str] = Counter()
        for year in years:
            hours.update(year["batteries"][name].get("untested_h", {}))
        notes += untested_warnings(name, hours)
    return notes + warnings_of(whole_project(years))


def _shedding_warnings(years: list[dict[str, Any]], without: list[dict[str, Any]]) -> list[str]:
    whole, bare = whole_project(years), whole_project(without)
    amounts = (
        f"{shed_text(unvalued_kwh(whole))} are shed with the batteries, and "
        f"{shed_text(unvalued_kwh(bare))} without them."
    )
    if count := sum(each["saving"] is None for each in years):
        return [
            f"{amounts} More is shed with them in {counted(count, 'year')}, which lowers the bill, "
            f"so there is no saving or net present value. {VALUE_IT}"
        ]
    if sheds_more(bare, unvalued_kwh(whole)):
        return [f"{amounts} The saving leaves that gain out. {VALUE_IT}"]
    return []


def whole_project(years: list[dict[str, Any]]) -> dict[str, Any]:
    """The first year's summary, with all years' totals for what is warned of."""
    whole: dict[str, Any] = years[0] | {"batteries": {}}
    whole["budgets"] = [row for year in years for row in year.get("budgets", ())]
    energies = "demand_kwh", "unserved_kwh", "unvalued_shed_kwh", "imbalance_kwh"
    for key in whole.keys() & {"steps", *energies, *COUNTED_WARNINGS}:
        whole[key] = sum(each[key] for each in years)
    whole["violations"] = {
        kind: sum(each["violations"][kind] for each in years) for kind in whole["violations"]
    }
    return whole


def battery_warnings(name: str, battery: Summary) -> list[str]:
    notes = []
    if (battery["years_to_end_of_life"] or 0) > LONGEST_TESTED_LIFE_Y:
        notes.append(beyond_tests_warning(name))
    if missed := battery["hold_missed"]:
        notes.append(
            f"{name} falls below its hold_kwh of {battery['hold_kwh']:,.0f} on "
            f"{missed['time'][:10]}, and its lowest capacity is "
            f"{battery['lowest_capacity_kwh']:,.0f} kWh. Blocks are only added at the end of a "
            "year, for a duty like that year's."
        )
    return notes
