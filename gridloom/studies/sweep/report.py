"""The pages of a sweep: which settings cost least, and how each figure follows the keys."""

from collections import defaultdict
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

from gridloom.outputs.contents import read_study
from gridloom.outputs.shedding import VALUE_IT, unranked_groups
from gridloom.outputs.text.wording import (
    MISSING,
    counted,
    decimals_for,
    margin,
    number,
    shortened,
    spell,
)
from gridloom.report import page
from gridloom.report.page import Block, Chart, Page, Section, Table, Text, Tile, Tiles, axis
from gridloom.report.run import foresight_warnings
from gridloom.studies import Summary
from gridloom.studies.sweep import survival_report

_MAX_POINTS = 3000
_METRICS = {
    "total_cost": ("Bill", None),
    "peak_import_kw": ("Peak import", "kW"),
    "co2_kg": ("CO2", "kg"),
    "ageing_cost": ("Battery life used", None),
    "curtailed_kwh": ("Curtailed", "kWh"),
    "unserved_kwh": ("Unserved", "kWh"),
    "losses_kwh": ("Network losses", "kWh"),
    "violation_steps": ("Steps beyond a limit", "steps"),
}


def build(folder: Path) -> Page:
    study = read_study(folder / "sweep.json")
    groups = [group for group in study["groups"] if _mean(group, "total_cost") is not None]
    summaries = [run["summary"] for run in study["runs"] if run["summary"]]
    keys = [key for key in study["keys"] if key != "seed"]
    failures = [
        [_settings(run["overrides"]), str(run["error"])[:2000]]
        for run in study["runs"]
        if not run["summary"]
    ]
    failed = Table("Errors", ["Settings", "Error"], failures, text_columns=2)
    sections = [Section("Result", [Text("No run finished.")])]
    if groups:
        sections = [
            Section("Surviving an outage", survival_report.blocks(study.get("survival", []))),
            Section("Result", _answer(study, groups, len(failures))),
            Section("Figures by setting", _charts(study, keys, groups)),
            Section("All settings", [_table(study, keys, groups)]),
        ]
    sections.append(Section("Failed runs", [failed] if failures else []))
    by_forecast = {summary["forecast"]: summary for summary in summaries}
    foresight = [
        text for each in by_forecast.values() for text in foresight_warnings({"A run": each})
    ]
    facts = [counted(len(study["runs"]), "run"), *(f"Varies {key}" for key in study["keys"])]
    warnings = [*study["warnings"], *foresight]
    return Page("Sweep", study["scenario"], study["description"], facts, warnings, sections)


def _mean(group: Summary, metric: str) -> Any:
    return (group["metrics"].get(metric) or {}).get("mean")


def _margin(group: Summary, metric: str) -> float | None:
    return margin(group["metrics"].get(metric, {}))


def mean_with_interval(metric: Summary, decimals: int) -> str:
    interval = "" if (half := margin(metric)) is None else f" ± {number(half, decimals)}"
    return number(metric.get("mean"), decimals) + interval


def _settings(overrides: Summary, between: str = ", ") -> str:
    return between.join(f"{key} = {shortened(spell(each), 120)}" for key, each in overrides.items())


def _metrics(study: Summary, groups: Sequence[Summary]) -> dict[str, tuple[str, str]]:
    """The label and unit of the bill, and of each figure that is not zero throughout."""
    return {
        metric: (label, unit or study["currency"])
        for metric, (label, unit) in _METRICS.items()
        if metric == "total_cost" or any(abs(_mean(each, metric) or 0) > 1e-3 for each in groups)
    }


def _ranking(groups: Sequence[Summary]) -> tuple[list[Summary], list[Summary]]:
    """Those that shed least by their bill, and the others by what they shed."""
    shedders = unranked_groups(groups)
    ranked = [group for at, group in enumerate(groups) if at not in shedders]
    ranked.sort(key=lambda group: _mean(group, "total_cost"))
    order = sorted(shedders, key=lambda at: (shedders[at], _mean(groups[at], "total_cost")))
    return ranked, [groups[at] for at in order]


def _answer(study: Summary, groups: Sequence[Summary], failed: int) -> list[Block]:
    money = study["currency"]
    ranked, shedders = _ranking(groups)

    def bill(label: str, group: Summary) -> Tile:
        half = _margin(group, "total_cost")
        unit = money if half is None else f"± {number(half)} {money}"
        return Tile(label, number(_mean(group, "total_cost")), unit, _settings(group["overrides"]))

    tiles = [bill("Bill with the least shedding" if shedders else "Bill", ranked[0])]
    if len(ranked) > 1:
        spread = _mean(ranked[-1], "total_cost") - _mean(ranked[0], "total_cost")
        tiles = [bill("Lowest bill", ranked[0]), bill("Highest bill", ranked[-1])]
        tiles.append(Tile("Difference", number(spread), money))
    if shedders:
        shed = f"They shed up to {number(max(_mean(g, 'unserved_kwh') for g in shedders), 1)} kWh"
        tiles.append(Tile("Not ranked", f"{len(shedders):,}", f"of {len(groups):,}", shed, True))
    tiles.append(Tile("Failed runs", f"{failed:,}", f"of {len(study['runs']):,}", "", failed > 0))
    caveat = "A bill is the cost of operation. It holds no investment and no battery life."
    if (_mean(ranked[0], "unserved_kwh") or 0) > 1e-3:
        caveat += " The lowest one leaves demand unserved."
    if shedders:
        caveat += f" A setting that sheds more load than another is not ranked. {VALUE_IT}"
    if any(_margin(group, "total_cost") is not None for group in groups):
        caveat += " Figures are means across seeds, with their 95 % intervals."
    return [Tiles(tiles), Text(caveat)]


def _charts(study: Summary, keys: Sequence[str], groups: Sequence[Summary]) -> list[Block]:
    metrics = _metrics(study, groups)
    if not keys:  # only the seed varies, so each run is a point
        keys = study["keys"]
        groups = [
            {
                "overrides": run["overrides"],
                "metrics": {metric: {"mean": run["summary"][metric]} for metric in metrics},
            }
            for run in study["runs"]
            if run["summary"]
        ]
    if not keys:
        return []
    note = ""
    if len(groups) > _MAX_POINTS:
        note = f"The first {_MAX_POINTS:,} of {len(groups):,} settings, in the table's order."
        groups = [group for part in _ranking(groups) for group in part][:_MAX_POINTS]
        metrics = {"total_cost": metrics["total_cost"]}

    def is_numeric(key: str) -> bool:
        values = (group["overrides"][key] for group in groups)
        return key != "seed" and all(type(value) in (int, float) for value in values)

    def count(key: str) -> int:
        return len({spell(group["overrides"][key]) for group in groups})

    across = max(keys, key=lambda key: (is_numeric(key) and count(key) > 1, count(key)))
    others = [key for key in keys if key != across]
    curves: dict[str, list[Summary]] = defaultdict(list)
    for group in groups:
        curves[", ".join(spell(group["overrides"][key]) for key in others)].append(group)
    numeric, apart = is_numeric(across), len(curves) <= len(page.PALETTE)
    if not apart:
        curves = {"": list(groups)}
    elif others:
        note += f" Colours are {', '.join(others)}."
    labels = list(dict.fromkeys(spell(group["overrides"][across]) for group in groups))
    places = {label: at for at, label in enumerate(labels)}

    def position(group: Summary) -> Any:
        value = group["overrides"][across]
        return value if numeric else places[spell(value)]

    x_axis = axis(across, zeroline=False)
    if not numeric:
        every = len(labels) // 20 + 1
        x_axis["tickvals"] = list(range(0, len(labels), every))
        x_axis["ticktext"] = [shortened(label, 22) for label in labels[::every]]
        x_axis["range"] = [-0.5, len(labels) - 0.5]
    shedders = {id(group) for group in _ranking(groups)[1]}
    mode = "lines+markers" if numeric and apart else "markers"
    charts: list[Block] = []
    for metric, (label, unit) in metrics.items():
        traces = [
            _curve(name, points, metric, mode, shedders if metric == "total_cost" else ())
            | {"x": [position(group) for group in points]}
            for name, members in curves.items()
            for points in [sorted(members, key=position)]
        ]
        layout = {"xaxis": x_axis, "yaxis": axis(unit), "hovermode": "closest"}
        crosses = " A cross sheds more load than another setting, which lowers its bill."
        remark = note + crosses * bool(shedders and metric == "total_cost")
        charts.append(Chart(label, traces, layout, remark, half=True))
    return charts


def _curve(
    name: str, groups: Sequence[Summary], metric: str, mode: str, crossed: Container[int]
) -> dict[str, Any]:
    symbols = ["x" if id(group) in crossed else "circle" for group in groups]
    return {
        "name": shortened(name, 40),
        "mode": mode,
        "y": [_mean(group, metric) for group in groups],
        "error_y": {"array": [_margin(group, metric) for group in groups], "thickness": 1.2},
        "marker": {"size": 8 if len(groups) < 100 else 4, "symbol": symbols},
        "text": [shortened(_settings(group["overrides"], "\n"), 200) for group in groups],
        "hovertemplate": "<b>%{y:,.2f}</b><br>%{text}<extra></extra>",
    }


def _table(study: Summary, keys: Sequence[str], groups: Sequence[Summary]) -> Table:
    metrics = _metrics(study, groups)
    decimals = {key: decimals_for(*(_mean(group, key) for group in groups)) for key in metrics}
    ranked, shedders = _ranking(groups)
    rows = [
        [
            *(shortened(spell(group["overrides"].get(key, MISSING)), 120) for key in keys),
            *(mean_with_interval(group["metrics"].get(key, {}), decimals[key]) for key in metrics),
            f"{group['run_count']:,}",
        ]
        for group in (*ranked, *shedders)
    ]
    breakable = [key.replace(".", ".\N{ZERO WIDTH SPACE}") for key in keys]
    headers = [*breakable, *(f"{label}, {unit}" for label, unit in metrics.values()), "Runs"]
    title = "From the lowest bill to the highest"
    if shedders:
        title = "From the least shedding to the most, and then by bill"
    return Table(title, headers, rows, text_columns=len(keys))
