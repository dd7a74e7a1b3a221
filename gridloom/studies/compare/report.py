"""The pages of a comparison: how good each controller is, and where it loses money."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

from gridloom.errors import InputError
from gridloom.outputs.contents import newest, read_study
from gridloom.outputs.shedding import sheds_more, unranked, unvalued_kwh
from gridloom.outputs.text.wording import (
    BILL_PARTS,
    counted,
    decimals_for,
    number,
    percent,
    period,
    shortened,
    signed_part,
)
from gridloom.report import page, run
from gridloom.report.page import Block, Chart, Page, Section, Table, Text, Tile, Tiles, axis
from gridloom.report.stored import StoredRun
from gridloom.studies import Summary
from gridloom.tariff.report import PART_COLOURS, by_month_layout

_STORAGE = "Energy left in storage"
_LABEL_REACHES_PCT = 55


class Benchmark(NamedTuple):
    """What losses are measured from: the bound, or else the cheapest run that is ranked."""

    name: str
    parts: Mapping[str, float]
    months: Mapping[str, float]
    storage_adjustment: float
    shed_kwh: float


def build(folder: Path) -> Page:
    study = read_study(folder / "comparison.json")
    for shedder in unranked(study["runs"]):  # release 1 stored a saving for these too
        study["scores"][shedder]["saving"] = None
    name, summary = next(iter(study["runs"].items()))
    warnings = [*study["warnings"], *run.foresight_warnings(study["runs"])]
    notes = [note for note in study["notes"] if note not in warnings]
    sections = [
        Section("How good is it?", [_tiles(study), _score_chart(study), _scoreboard(study)]),
        Section("Where the money goes", _losses(study)),
        Section("About the bound", [Text(" ".join(notes))] if notes else []),
    ]
    try:
        first = StoredRun(newest(folder / study["folders"][name], ()))
        if first.summary != summary:
            raise InputError(f"{first.path} has been replaced since the comparison")
        sections += run.sections(first, f"{shortened(name)} in detail")
    except InputError as error:
        warnings.append(f"The pages of {name} are left out: {error}.")
    facts = [period(summary), counted(len(study["runs"]), "controller")]
    return Page("Comparison", study["scenario"], study["description"], facts, warnings, sections)


def _tiles(study: Summary) -> Tiles:
    money, baseline, bound = study["currency"], study["baseline"], study["bound"]
    name, summary = next(iter(study["runs"].items()))
    score = study["scores"][name]
    shedders, saving = unranked(study["runs"]), score["saving"]
    tiles = [Tile(f"Bill under {name}", number(summary["total_cost"]), money)]
    if name in shedders:
        shed = number(shedders[name], 1)
        tiles.append(Tile("Shed without a value", shed, "kWh", "so it has no saving", True))
    elif baseline in shedders:
        tiles.append(Tile("Saving", number(saving), money, f"against {baseline}, which sheds more"))
    else:
        tiles.append(Tile("Saving", number(saving), money, f"against {baseline}", saving < 0))
    if score["share"] is not None:
        attainable = f"of {number(study['attainable_saving'])} {money}, under {name}"
        share = number(100 * score["share"], 1)
        tiles.insert(0, Tile("Share of the attainable saving", share, "%", attainable))
    if bound is not None and not sheds_more(summary, _benchmark(study).shed_kwh):
        above = number(score["adjusted_cost"] - bound)
        tiles.append(Tile("Above the bound", above, money, f"The bound is {number(bound)} {money}"))
    return Tiles(tiles)


def _score_chart(study: Summary) -> Chart:
    money, baseline, shedders = study["currency"], study["baseline"], unranked(study["runs"])
    shared = study["scores"][baseline]["share"] is not None
    values = [
        (None if each["share"] is None else 100 * each["share"]) if shared else each["saving"]
        for each in study["scores"].values()
    ]
    bars = _bars(study, values, "")
    bars["marker"] = {"color": [page.BLUE] + ["#b8c2cc"] * (len(values) - 1)}
    texts = [
        f"sheds {number(shedders[each], 1)} kWh"
        if each in shedders
        else number(value, 1) + " %" * (value is not None)
        if shared
        else number(value)
        for each, value in zip(study["scores"], values, strict=True)
    ]
    ends = [max(value or 0, 0) for value in values]
    # A label that could reach the bound's line stands inside its bar. A phone has the least room.
    inside = [shared and _LABEL_REACHES_PCT < end < 100 for end in ends]
    on_blue = [inside[0]] + [False] * (len(ends) - 1)
    labels = {  # not the bars' own, which a bar of no length lacks
        "mode": "text",
        "x": ends,
        "y": bars["y"],
        "text": [f"\N{NBSP}{text}\N{NBSP}" for text in texts],
        "textposition": ["middle left" if each else "middle right" for each in inside],
        "textfont": {"color": ["#ffffff" if each else page.INK for each in on_blue]},
        "cliponaxis": False,
    }
    layout = _by_controller(study, "%" if shared else money)
    layout |= {"hovermode": False, "showlegend": False, "margin": {"t": 10, "r": 60}}
    if shared:
        line = {"color": page.INK, "width": 1, "dash": "dash"}
        span = {"x0": 100, "x1": 100, "y0": 0, "y1": 1, "yref": "paper"}
        layout["shapes"] = [{"type": "line", "line": line, **span}]
        layout["xaxis"]["autorangeoptions"] = {"include": [0, 103]}
    return Chart(
        "Share of the attainable saving" if shared else f"Saving against {baseline}",
        [bars, labels],
        layout,
        f"0 % is {baseline}. The dashed line is the bound: the least cost with everything known."
        * shared,
        100 + 38 * len(values),
    )


def _scoreboard(study: Summary) -> Table:
    decimals = decimals_for(*(each["total_cost"] for each in study["runs"].values()))
    sheds = any(each["unserved_kwh"] > 1e-3 for each in study["runs"].values())
    rows = [
        [
            name,
            percent(score["share"]),
            number(summary["total_cost"], decimals),
            *(number(score[key], decimals) for key in ("storage_adjustment", "saving")),
            *[number(summary["unserved_kwh"], 1)] * sheds,
            number(summary["peak_import_kw"], 1),
            number(summary["co2_kg"], 0),
            f"{summary['violation_steps']:,}",
            percent(score["life_used"], 2),
            run.forecast_label(summary),
        ]
        for name, summary in study["runs"].items()
        for score in [study["scores"][name]]
    ]
    headers = ["Controller", "Share", "Bill", "Added for storage", "Saving", *["Shed, kWh"] * sheds]
    headers += ["Peak, kW", "CO2, kg", "Steps beyond a limit", "Battery life used", "Forecast"]
    note = (
        "Savings and shares count the energy left in batteries: what is missing at the end is "
        "added to the bill, and a surplus is taken off."
    )
    return Table(f"All controllers, with money in {study['currency']}", headers, rows, note)


def _benchmark(study: Summary) -> Benchmark:
    runs, shedders = study["runs"], unranked(study["runs"])
    min_kwh = min(map(unvalued_kwh, runs.values()))
    if study["bound"] is not None:
        shed_kwh = min(study.get("bound_unserved_kwh", min_kwh), min_kwh)
        return Benchmark("the bound", study["bound_parts"], study["bound_months"], 0.0, shed_kwh)
    scores = {name: each for name, each in study["scores"].items() if name not in shedders}
    name = min(scores, key=lambda each: scores[each]["adjusted_cost"])
    months = {month: bill["total_cost"] for month, bill in runs[name]["months"].items()}
    return Benchmark(name, runs[name], months, scores[name]["storage_adjustment"], min_kwh)


def _losses(study: Summary) -> list[Block]:
    best = _benchmark(study)
    runs = {name: run for name, run in study["runs"].items() if not sheds_more(run, best.shed_kwh)}
    blocks = _losses_from(best, {**study, "runs": runs}) if runs else []
    if left_out := ", ".join(name for name in study["runs"] if name not in runs):
        blocks.append(Text(f"Runs that shed more load than {best.name} are left out: {left_out}."))
    return blocks


def _losses_from(best: Benchmark, study: Summary) -> list[Block]:
    money, runs = study["currency"], study["runs"]
    excess = {
        label: [signed_part(each, part) - signed_part(best.parts, part) for each in runs.values()]
        for part, label in BILL_PARTS.items()
    }
    excess[_STORAGE] = [
        study["scores"][name]["storage_adjustment"] - best.storage_adjustment for name in runs
    ]
    colours = dict(zip(excess, [*PART_COLOURS.values(), page.RED], strict=True))
    excess = {label: costs for label, costs in excess.items() if max(map(abs, costs)) >= 0.005}
    if not excess:
        others = [name for name in runs if name != best.name]
        return [Text(f"These cost the same as {best.name}: {', '.join(others)}.")] if others else []
    by_part = Chart(
        f"Cost above {best.name}, by part of the bill",
        [
            _bars(study, costs, label) | {"marker": {"color": colours[label]}}
            for label, costs in excess.items()
        ],
        _by_controller(study, money) | {"barmode": "relative", "showlegend": True},
        f"A bar to the left is a part on which a controller does better than {best.name}.",
        max(340, 140 + 38 * len(runs)),
        half=True,
    )
    monthly = {
        name: [each["months"][month]["total_cost"] - cost for month, cost in best.months.items()]
        for name, each in runs.items()
    }
    by_month = Chart(
        f"Bill above {best.name}, by month",
        [
            {"type": "bar", "name": shortened(name), "x": list(best.months), "y": costs}
            | {"marker": {"color": colour}}
            for (name, costs), colour in zip(monthly.items(), cycle(page.PALETTE))
        ],
        by_month_layout(list(best.months), money),
        "Stored energy moves cost between months, so one month can be negative.",
        by_part.height_px,
        half=True,
    )
    by_run = [[sum(costs), *costs] for costs in zip(*excess.values(), strict=True)]
    decimals = decimals_for(*(cost for costs in by_run for cost in costs))
    rows = [
        [name, *(number(cost, decimals) for cost in costs)]
        for name, costs in zip(runs, by_run, strict=True)
    ]
    table = Table(f"Cost above {best.name}, in {money}", ["Controller", "In all", *excess], rows)

    name, (total, *parts) = next(iter(runs)), by_run[0]
    worst_part, part = max(zip(parts, excess, strict=True))
    worst_month, month = max(zip(monthly[name], best.months, strict=True))
    lead = f"{name} costs {number(total)} {money} more than {best.name}."
    lead += f" It loses most on {part[0].lower()}{part[1:]} ({number(worst_part)} {money})"
    lead += f", and in {month} ({number(worst_month)} {money})." if len(best.months) > 1 else "."
    return [*[Text(lead)] * (total >= 0.005), by_part, by_month, table, *_shortfalls(study)]


def _shortfalls(study: Summary) -> list[Table]:
    rows = [
        [name, *(number(cost, decimals_for(*costs)) for cost in costs)]
        for name, each in study["shortfalls"].items()
        if name in study["runs"]
        for costs in [(each["window_cost"], each["forecast_cost"])]
    ]
    headers = ["Optimiser", "Limited horizon", "Forecast error"]
    note = "The horizon's cost is what the same optimiser still loses with a perfect forecast."
    title = f"Why an optimiser misses the bound, in {study['currency']}"
    return [Table(title, headers, rows, note)] if rows else []


def _bars(study: Summary, values: list[Any], name: str) -> dict[str, Any]:
    rows = list(range(len(study["runs"])))
    hover = {"hovertemplate": "%{x:,.2f}"}
    return {"type": "bar", "orientation": "h", "name": name, "x": values, "y": rows, **hover}


def _by_controller(study: Summary, unit: str) -> dict[str, Any]:
    names = [shortened(name, 20) for name in study["runs"]]
    rows = {"tickvals": list(range(len(names))), "ticktext": names, "ticklabelstandoff": 6}
    return {
        "xaxis": axis(unit),
        "yaxis": rows | {"autorange": "reversed", "showgrid": False, "zeroline": False},
        "bargap": 0.35,
    }
