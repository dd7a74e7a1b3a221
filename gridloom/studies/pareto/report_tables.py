"""The tables of a Pareto study, for its pages and for the terminal."""

from collections.abc import Mapping
from typing import Any

from gridloom.outputs.text.wording import MISSING, counted, margin, number, percent
from gridloom.report.page import Table
from gridloom.studies import Summary

_NAMES = {
    "total_cost": ("Cost", None),
    "flat_price_cost": ("Cost at a flat price", None),
    "losses_kwh": ("Losses", "kWh"),
    "co2_kg": ("CO2", "kg"),
    "ageing_cost": ("Battery wear", None),
    "hypervolume_share": ("Hypervolume", ""),
    "gap": ("Gap", ""),
}


def name_of(measure: str) -> str:
    return _NAMES[measure][0]


def unit_of(study: Summary, measure: str) -> str:
    unit = _NAMES[measure][1]
    return study["currency"] if unit is None else unit


def label(study: Summary, objective: str) -> str:
    return f"{name_of(objective)}, {unit_of(study, objective)}"


def found(study: Summary) -> dict[str, Any]:
    """The figures of the algorithms that found a feasible schedule."""
    return {name: each for name, each in study["algorithms"].items() if each["feasible_runs"]}


def comparison(study: Summary) -> list[Table]:
    if not study["algorithms"]:
        return []
    by_objective = [_objective(study, name) for name in study["minimised"]]
    return [
        table
        for table in (*by_objective, _fronts(study), _friedman(study), _tuning(study))
        if table.rows
    ]


def front(study: Summary) -> Table:
    objectives = study["reported"]

    def row(name: str, source: str, values: Mapping[str, float]) -> list[str]:
        return [name, source, *(number(values[key], 2) for key in objectives)]

    rows = [row("Base", study["base_controller"], study["base"])] + [
        row(f"{at}{' *' * (at == study['compromise'])}", point["algorithm"], point["objectives"])
        for at, point in enumerate(study["front"])
    ]
    note = "* The best compromise." if len(study["front"]) > 1 else "The front found is one point."
    headers = ["Point", "Found by", *(label(study, key) for key in objectives)]
    return Table("The front", headers, rows, note, text_columns=2)


def ends(study: Summary) -> Table:
    rows = [
        [
            label(study, name),
            *(number(value, 2) for value in (study["base"][name], each["best"], each["reduction"])),
            percent(each["reduction_share"], 2),
            number(each["yearly_reduction"], 0),
        ]
        for name, each in study["exact"]["objectives"].items()
    ]
    note = "A year is this period repeated."
    if study["layout"]["buses"]:
        note += " The AC power flow is not convex, so an exact point is a local optimum."
    headers = ["Objective", "Base", "Least", "Reduction", "Of the base", "In a year"]
    return Table("The exact optimum of each objective", headers, rows, note)


def _objective(study: Summary, objective: str) -> Table:
    rows = []
    for name, figures in found(study).items():
        each = figures["objectives"][objective]
        values = each["best"], each["mean"], margin(each), each["std"], each["gap_to_exact"]
        shares = percent(each["reduction_share"], 2), percent(each["share_of_exact_reduction"])
        rows.append(
            [name, *(number(v, 2) for v in values), *shares, number(each["yearly_reduction"], 0)]
        )
    headers = ["", "Best", "Mean", "± 95 %", "Std", "Gap", "Saved", "Of exact", "A year"]
    note = (
        "The gap is from the mean to the exact optimum. What the mean saves is a share of the base "
        "case, then of what the optimum saves, then projected over a year."
    ) * (objective == study["minimised"][-1])
    return Table(f"{label(study, objective)}: the least of each run", headers, rows, note)


def _fronts(study: Summary) -> Table:
    def with_interval(spread: Summary | None) -> str:
        if spread is None:
            return MISSING
        half = margin(spread)
        return percent(spread["mean"], 2) + ("" if half is None else f" ± {100 * half:.2f}")

    rows = [
        [
            name,
            f"{each['feasible_runs']} of {study['run_count']}",
            number(each["evaluations"], 0),
            number(each["cpu_s"], 2),
            *(with_interval(each.get(key)) for key in ("hypervolume_share", "gap")),
        ]
        for name, each in study["algorithms"].items()
    ]
    headers = ["", "Feasible runs", "Evaluations", "CPU, s", "Hypervolume", "Gap"]
    note = (
        "Means of a run. The hypervolume is a share of the exact front's, and the gap the mean "
        "distance from that front as a share of its scale."
    )
    return Table("Whole fronts", headers, rows, note)


def _friedman(study: Summary) -> Table:
    rows = [
        [
            name_of(measure),
            *(number(rank, 2) for rank in test["mean_ranks"].values()),
            number(test["statistic"], 1),
            f"{test['p_value']:.2g}",
        ]
        for measure, test in study["friedman"].items()
    ]
    headers = ["Mean rank in", *study["algorithms"], "χ²", "p"]
    note = "Rank 1 is the best. A small p says that the algorithms differ by more than chance."
    return Table("Friedman's test", headers, rows, note)


def _tuning(study: Summary) -> Table:
    rows = [
        [
            name,
            counted(tuning["trials"], "trial"),
            *(
                percent(tuning[key], 2)
                for key in ("training_gap", "held_out_gap", "untuned_held_out_gap")
            ),
            "tuned" if tuning["adopted"] else "untuned",
        ]
        for name, each in study["algorithms"].items()
        if (tuning := each.get("tuning"))
    ]
    headers = ["", "Budget", "Gap in tuning", "On other seeds", "Untuned on those", "The runs are"]
    return Table("Tuning", headers, rows)


def parameters(study: Summary) -> Table:
    rows = [
        [name, ", ".join(f"{key} {value:g}" for key, value in each["parameters"].items())]
        for name, each in study["algorithms"].items()
    ]
    return Table("Parameters", ["", "Values"], rows, text_columns=2)
