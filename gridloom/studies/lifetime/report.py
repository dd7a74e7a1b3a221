"""The pages of a lifetime study."""

from pathlib import Path

import numpy as np

from gridloom.devices.battery.ageing import charts
from gridloom.outputs.contents import read_study
from gridloom.outputs.text.wording import counted, number, percent
from gridloom.report import page
from gridloom.report.operation import MAX_LINES
from gridloom.report.page import Block, Chart, Page, Section, Table, Text, Tile, Tiles, axis
from gridloom.report.run import control_facts
from gridloom.studies import Summary
from gridloom.studies.lifetime.range_report import project_charts, range_blocks
from gridloom.studies.lifetime.wording import TRENDS, value_rows, warranty_notes
from gridloom.studies.pages import study_page, table_of


def build(folder: Path) -> Page:
    study = read_study(folder / "lifetime.json")
    facts = [counted(len(study["years"]), "year"), *control_facts(study["years"][0])]
    facts += [f"{label}: {percent(study[key])}" for key, label in TRENDS.items() if study.get(key)]
    batteries = list(study["batteries"].items())[:MAX_LINES]
    sections = [
        Section(
            "Result",
            [_tiles(study), *map(Text, warranty_notes(study)), _value(study), _batteries(study)],
        ),
        Section("Range", range_blocks(study)),
        Section("Profit against life", _wear_prices(study)),
        Section(
            "Ageing",
            [
                chart
                for name, each in batteries
                for chart in (*project_charts(study, name), *_ageing(name, each))
            ],
        ),
        Section("Year by year", [_years(study)]),
    ]
    return study_page("Lifetime", study, facts, sections)


def _tiles(study: Summary) -> Tiles:
    money, value = study["currency"], study["net_present_value"]
    first = min(
        study["batteries"].values(), key=lambda each: each["years_to_end_of_life"] or np.inf
    )
    life = (
        "extrapolated"
        if first["extrapolated"]
        else counted(len(study["replacements"]), "replacement")
    )
    later = study["replacement_cost"] + study.get("augmentation_cost", 0.0)
    others = f"{number(later, 0)} more for later cells"
    tiles = [
        Tile(
            "Net present value",
            number(value, 0),
            money,
            _span(study, "net_present_value", 0),
            (value or 0) < 0,
        ),
        Tile(
            "Life",
            number(study["years_to_end_of_life"], 1),
            "years",
            _span(study, "years_to_end_of_life", 1) or life,
        ),
        Tile("Savings", number(study["present_savings"], 0), money, "in today's money"),
        Tile("Investment", number(study["investment"], 0), money, others),
    ]
    return Tiles(tiles)


def _span(study: Summary, key: str, digits: int) -> str:
    low, _, high = study["range"][key].values() if study.get("range") else (None,) * 3
    return "" if high is None else f"P10 {number(low, digits)}, P90 {number(high, digits)}"


def _value(study: Summary) -> Table:
    rows = [[label[0].upper() + label[1:], amount] for label, amount in value_rows(study)]
    total = "Net present value", number(study["net_present_value"], 0)
    return Table("Value", ["In today's money", study["currency"]], rows, total=total)


def _batteries(study: Summary) -> Table:
    per_kwh = f"{study['currency']}/kWh"
    rows = [
        {
            "Battery": name,
            "Life, years": number(each["years_to_end_of_life"], 1),
            "Replaced": str(each["replacement_count"]),
            f"Delivered, {per_kwh}": number(each["cost_per_kwh"], 3),
            f"Of it owning, {per_kwh}": number(each["owning_cost_per_kwh"], 3),
        }
        for name, each in study["batteries"].items()
    ]
    return table_of("Batteries", rows, "A kWh delivered costs owning, operating and charging.")


def _wear_prices(study: Summary) -> list[Block]:
    swept, money = study["wear_prices"], study["currency"]
    if not swept:
        return []
    values = {"first_year_saving": "First year's saving", "net_present_value": "Net present value"}
    if study["net_present_value"] is None:
        values = {"present_cost": "Present cost"}
    drawn = [_wear_chart(study, key, label) for key, label in values.items()]
    headers = ["Wear price", "Life, years", *(f"{label}, {money}" for label in values.values())]
    rows = [
        [f"{each['wear_price']:g}", number(each["years_to_end_of_life"], 1)]
        + [number(each[key], 0) for key in values]
        for each in swept
    ]
    if any(each.get("unvalued_shed_kwh", 0.0) > 1e-3 for each in swept):
        headers.append("Shed without a value, kWh")
        for row, each in zip(rows, swept, strict=True):
            row.append(number(each["unvalued_shed_kwh"], 1))
    note = "A wear price is a multiple of the replacement cost. At 0 the plans ignore wear."
    return [*drawn, Table("Wear prices", headers, rows, note)]


def _wear_chart(study: Summary, key: str, label: str) -> Chart:
    swept, best = study["wear_prices"], study["best_wear_price"]
    colours = [page.GREEN if each["wear_price"] == best else page.BLUE for each in swept]
    trace = {
        "type": "scatter",
        "mode": "lines+markers+text",
        "x": [each["years_to_end_of_life"] for each in swept],
        "y": [each[key] for each in swept],
        "text": [f"{each['wear_price']:g}" for each in swept],
        "textposition": "top center",
        "cliponaxis": False,
        "line": {"color": page.GREY},
        "marker": {"size": 10, "color": colours},
        "hovertemplate": "Wear price %{text}: %{y:,.0f}, %{x:.1f} years<extra></extra>",
    }
    layout = {"xaxis": axis("Life, years"), "yaxis": axis(study["currency"])}
    note = f"Each point is a wear price. The best is {best:g}."
    return Chart(label, [trace], layout, note, half=True)


def _ageing(name: str, battery: Summary) -> list[Chart]:
    years, limit = battery["health"]["elapsed_years"], battery["end_of_life_soh"]
    drawn = [
        charts.by_cause(f"{name}: capacity lost", years, axis("Years"), battery["health"], limit),
        charts.depths(f"{name}: depth of cycles", battery["cycles_by_depth"]),
    ]
    if by_year := battery["module_soh"]:
        worn = int(np.argmin(np.mean(by_year, axis=1)))
        drawn.append(charts.modules(f"{name}: modules after year {worn + 1}", by_year[worn]))
    if np.ptp(means_c := battery["temperature_c"] or [0]) > 0.01:
        trace = {
            "type": "scatter",
            "mode": "lines",
            "x": (np.arange(len(means_c)) + 0.5) * years[-1] / len(means_c),
            "y": means_c,
            "line": {"color": page.RED, "width": 1.5},
            "hovertemplate": "Year %{x:.1f}: %{y:.1f} °C<extra></extra>",
        }
        layout = {"xaxis": axis("Years"), "yaxis": axis("°C")}
        note = "The modules' mean, for each half month."
        drawn.append(Chart(f"{name}: temperature", [trace], layout, note, half=True))
    return drawn


def _years(study: Summary) -> Table:
    money = study["currency"]
    headers = ["Year", f"Bill, {money}", f"Without batteries, {money}", f"Saving, {money}"]
    headers += ["Discharged, kWh", "Health at the end", "Replaced"]
    rows = [
        [
            str(year["year"]),
            *(number(year[key], 0) for key in ("total_cost", "cost_without_batteries", "saving")),
            number(sum(each["discharge_kwh"] for each in year["batteries"].values()), 0),
            percent(min(each["soh"] for each in year["batteries"].values())),
            ", ".join(
                each["battery"] + f" block {each.get('block')}" * bool(each.get("block"))
                for each in study["replacements"]
                if int(each["elapsed_years"]) + 1 == year["year"]
            ),
        ]
        for year in study["years"]
    ]
    if added := study.get("augmentations"):
        headers.append("Added, kWh")
        for before, row in enumerate(rows):
            kwh = sum(each["capacity_kwh"] for each in added if each["elapsed_years"] == before)
            row.append(number(kwh, 0) if kwh else "")
    return Table("Years", headers, rows, "In each year's own money. Health is the worst battery's.")
