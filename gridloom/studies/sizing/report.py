"""The pages of a sizing study: what to build, where, for what return, and what it delivers."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from gridloom.outputs.contents import read_study
from gridloom.outputs.text.wording import counted, number, percent, period, shortened
from gridloom.report import page
from gridloom.report.page import Block, Chart, Page, Section, Table, Text, Tile, Tiles, axis
from gridloom.studies import Summary
from gridloom.studies.pages import bars, study_page
from gridloom.studies.sizing import report_tables
from gridloom.studies.sizing.report_tables import total_kwh
from gridloom.tariff.report import by_month_layout


def build(folder: Path) -> Page:
    study = read_study(folder / "sizing.json")
    sections = [
        Section("What to build", _answer(study)),
        Section("Proof in closed loop", _verification(study) if study["verification"] else []),
        Section("The bill", _bill(study)),
        Section("Where", _placements(study) if study["placements"] else []),
        Section("Required return", _returns(study) if study["returns"] else []),
        Section("Typical days", _typical_days(study) if study["whole_series"] else []),
    ]
    facts = [
        period(study),
        f"sized on {report_tables.basis(study)}",
        f"{counted(study['service_years'], 'year')} at {percent(study['interest'])}",
    ]
    return study_page("Sizing", study, facts, sections)


def _answer(study: Summary) -> list[Block]:
    if not report_tables.is_built(study):
        return [Text(report_tables.verdict(study))]
    money, benefit = study["currency"], study["net_benefit"]
    power = f"{number(sum(study['power_kw'].values()), 1)} kW"
    tiles = [Tile("Storage", number(total_kwh(study), 1), "kWh", power)] * bool(study["power_kw"])
    tiles += [Tile("PV", number(sum(study["pv_kw"].values()), 1), "kW")] * bool(study["pv_kw"])
    tiles += [
        Tile("Promised net benefit", number(benefit), money, "a year", benefit < 0),
        Tile("Payback", number(study["payback_years"], 1), "years", "with interest: 1 / δ2"),
    ]
    if verified := study["verification"]:
        delivered = verified["delivered"]
        note = "a year, in closed loop"
        tiles.append(Tile("Delivered net benefit", number(delivered), money, note, delivered < 0))
    else:
        tiles.append(Tile("Net present value", number(study["net_present_value"]), money))
    return [
        Tiles(tiles),
        Text(report_tables.verdict(study)),
        *report_tables.design_and_returns(study),
    ]


def _line(name: str, x: Sequence[Any], y: Sequence[Any], colour: str) -> dict[str, Any]:
    return {"name": name, "x": x, "y": y, "mode": "lines+markers", "line": {"color": colour}}


def _right_axis(title: str) -> dict[str, Any]:
    return axis(
        title, overlaying="y", side="right", showgrid=False, tickmode="auto", automargin=True
    )


def _bill(study: Summary) -> list[Block]:
    if not report_tables.is_built(study):
        return [report_tables.bills(study)]
    before_kw, day = report_tables.demand_before_kw(study), study["peak_day"]
    months, charged = list(before_kw), bool(study["before"]["demand_cost"])
    after_kw = list(study["defend_demand_kw"].values())
    demand = Chart(
        "Demand by month" if charged else "Highest import by month",
        [
            bars("Before", months, list(before_kw.values()), page.GREY),
            bars("Target" if charged else "After", months, after_kw, page.BLUE),
        ],
        by_month_layout(months, "kW") | {"barmode": "group"},
        half=True,
    )
    steps = [
        {"name": name, "x": day["time"], "y": day[key], "mode": "lines"}
        | {"line": {"color": colour, "shape": "hv"}}
        for name, key, colour in (
            ("Before", "before_kw", page.GREY),
            ("After", "after_kw", page.BLUE),
        )
    ]
    stored = _line("Stored", day["time"], day["stored_kwh"], page.ORANGE)
    peak_day = Chart(
        f"The meter on the peak day, {day['time'][0][:10]}",
        steps + [stored | {"mode": "lines", "yaxis": "y2"}] * bool(total_kwh(study)),
        {"xaxis": {"tickformat": "%H:%M"}, "yaxis": axis("kW", rangemode="tozero")}
        | {"yaxis2": _right_axis("kWh") | {"rangemode": "tozero"}},
        half=True,
    )
    return [report_tables.bills(study), demand, peak_day, *[report_tables.months(study)] * charged]


def _capacities(study: Summary, rows: Sequence[Summary], x: Sequence[Any]) -> list[dict[str, Any]]:
    return [
        bars(shortened(name), x, [row["capacity_kwh"][name] for row in rows], colour)
        for name, colour in zip(study["capacity_kwh"], cycle(page.PALETTE))
    ]


def _placements(study: Summary) -> list[Block]:
    rows = [row for row in study["placements"] if row["reached"]]
    if not any(map(report_tables.is_built, rows)):
        return [report_tables.placements(study)]
    min_kwh = min(row.get("unserved_kwh", 0.0) for row in rows)
    served = [row for row in rows if row.get("unserved_kwh", 0.0) <= min_kwh + 1e-3]
    rows = served if any(map(report_tables.is_built, served)) else rows  # shedding is no benefit
    at, best = list(range(len(rows))), max(row["net_benefit"] for row in served)
    labels = ["\n".join(shortened(name, 9) for name in row["sites"]) for row in rows]
    names = {"tickvals": at, "ticktext": labels, "tickangle": 0}
    sizes = Chart(
        "Capacity in each placement",
        _capacities(study, rows, at),
        {"xaxis": names, "yaxis": axis("kWh"), "barmode": "stack"},
        half=True,
    )
    lost = Chart(
        "Net benefit below the best placement's",
        [bars("Below the best", at, [best - row["net_benefit"] for row in rows], page.GREY)],
        {"xaxis": names, "yaxis": axis(f"{study['currency']} a year"), "showlegend": False},
        half=True,
    )
    return [sizes, lost, report_tables.placements(study)]


def _returns(study: Summary) -> list[Block]:
    rows = [row for row in study["returns"] if row["reached"]]
    x, required = [100 * row["required_return"] for row in rows], axis("Required δ1, % a year")
    traces = [_line("Net benefit", x, [row["net_benefit"] for row in rows], page.BLUE)]
    if any(row["pv_used_share"] for row in rows):
        used = [100 * (row["pv_used_share"] or 0) for row in rows]
        traces.append(_line("PV used on site", x, used, page.ORANGE) | {"yaxis": "y2"})
    benefit = Chart(
        "Net benefit by required return",
        traces,
        {"xaxis": required, "yaxis": axis(f"{study['currency']} a year")}
        | {"yaxis2": _right_axis("%")},
        "Left of the highest benefit, the design is larger than pays best.",
        half=True,
    )
    renewables = [bars("PV", x, [sum(row["pv_kw"].values()) for row in rows], page.ORANGE)]
    sizes = Chart(
        "Size by required return",
        _capacities(study, rows, x) or renewables,
        {"xaxis": required, "yaxis": axis("kWh" if study["capacity_kwh"] else "kW")}
        | {"barmode": "stack"},
        half=True,
    )
    return [*[benefit, sizes] * bool(rows), report_tables.required_returns(study)]


def _typical_days(study: Summary) -> list[Block]:
    whole = study["whole_series"]
    labels = {"energy_saving": "Saving on energy", "demand_saving": "Saving on demand charges"}
    rows = [["Bill before", *(number(each["before"]["total_cost"]) for each in (study, whole))]]
    rows += [
        [label, number(study[key]), number(whole[key])]
        for key, label in (labels | {"net_benefit": "Net benefit"}).items()
    ]
    title = f"The same design on both, in {study['currency']} a year"
    by_month: dict[str, list[str]] = {}
    for day in study["typical_days"]:
        name = f"{day['date'][8:]}{'*' * (day['kind'] == 'peak')}" if day["date"] else day["kind"]
        by_month.setdefault(day["month"], []).append(f"{name} ×{day['weight_days']:.3g}")
    days = Table(
        "The days, and how many each stands for",
        ["Month", "Days"],
        [[month, ", ".join(names)] for month, names in by_month.items()],
        "* Kept for its peak, or for the energy that shaving it takes.",
        text_columns=2,
    )
    return [Table(title, ["", "Typical days", "Whole series"], rows), days]


def _verification(study: Summary) -> list[Block]:
    verified, money = study["verification"], f"{study['currency']} a year"
    changes = [-verified["lost_to"][key] for key in report_tables.LOSSES]
    amounts = [verified["promised"], *changes, verified["delivered"]]
    bases = [0.0, *(verified["promised"] + sum(changes[:at]) for at in range(len(changes))), 0.0]
    colours = [page.GREY, *(page.RED if each < 0 else page.GREEN for each in changes), page.BLUE]
    labels = [
        each.replace(" ", "\n")
        for each in ("Promised", *report_tables.LOSSES.values(), "Delivered")
    ]
    texts = [number(each, 0) for each in amounts]
    fall = bars("", labels, amounts, colours, base=bases, text=texts)
    fall |= {"textposition": "outside", "cliponaxis": False}
    ends = [base + amount for base, amount in zip(bases, amounts, strict=True)]
    low, high = min(0.0, *ends), max(0.0, *ends)
    room = 0.12 * (high - low) or 1.0  # for the figures beside the bars
    split = Chart(
        "From the promise to what is delivered",
        [fall],
        {
            "xaxis": {"tickangle": 0},
            "yaxis": axis(money, range=[low - room, high + room]),
            "showlegend": False,
            "hovermode": False,
        },
        half=True,
    )
    sizes = verified["sizes"]
    x = [report_tables.main_size(row)[0] for row in sizes]
    around = Chart(
        "Net benefit by size",
        [
            _line("Planned on the whole series", x, [row["planned"] for row in sizes], page.GREY),
            _line("Delivered", x, [row["delivered"] for row in sizes], page.BLUE),
        ],
        {
            "xaxis": axis(report_tables.main_size(study)[1]),
            "yaxis": axis(money, rangemode="tozero"),
        },
        half=True,
    )
    years = [row["year"] for row in verified["years"]]
    traces = [bars("Saving", years, [row["saving"] for row in verified["years"]], page.BLUE)]
    if total_kwh(study):
        health = [100 * row["soh"] for row in verified["years"]]
        traces.append(
            _line("Health at the year's end", years, health, page.ORANGE) | {"yaxis": "y2"}
        )
    by_year = Chart(
        "Saving on the bill, year by year",
        traces,
        {"xaxis": axis("Year", dtick=1), "yaxis": axis(money), "yaxis2": _right_axis("%")},
    )
    blocks: list[Block] = [split, around]
    return [*blocks, report_tables.promise(study), report_tables.verified_sizes(study), by_year]
