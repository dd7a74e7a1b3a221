"""A lifetime study, or an aged trace, as people read it in a terminal."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from gridloom.outputs.console import plain_table, print_heading


def _figure(value: float | None, form: str = ",.0f") -> str:
    return "-" if value is None else format(value, form).replace("%", " %")


def print_lifetime(console: Console, study: Mapping[str, Any]) -> None:
    money, years = study["currency"], study["years"]
    span = f"{len(years)} year{'s' * (len(years) > 1)}"
    title = f"{study['scenario']}: {span} under {years[0]['controller']}"
    print_heading(console, title, study["description"], study["warnings"])
    parts = {
        "net_present_value": "Net present value",
        "present_savings": "  savings",
        "investment": "  less investment",
        "replacement_cost": "  less replacements",
        "residual_value": "  plus the life left",
    }
    rows = [[label, _figure(study[key])] for key, label in parts.items()]
    console.print(plain_table([f"At {_figure(study['interest'], '.1%')} interest", money], rows))
    rows = [
        [
            name,
            _figure(each["years_to_end_of_life"], ".1f")
            + " (extrapolated)" * bool(each["extrapolated"] and each["years_to_end_of_life"]),
            str(each["replacements"]),
            _figure(each["health"]["soh"][-1], ".1%"),
            _figure(each["cost_per_kwh"], ".3f"),
        ]
        for name, each in study["batteries"].items()
    ]
    headers = ["Battery", "Life, years", "Replaced", "Last health", f"{money}/kWh delivered"]
    console.print("", plain_table(headers, rows))
    if not study["wear_prices"]:
        return
    rows = [
        [
            f"{each['wear_price']:g}",
            _figure(each["years_to_end_of_life"], ".1f"),
            *(_figure(each[key]) for key in ("first_year_saving", "net_present_value")),
        ]
        for each in study["wear_prices"]
    ]
    headers = ["Wear price", "Life, years", f"First year's saving, {money}", "Net present value"]
    console.print("", plain_table(headers, rows))
    console.print(Text(f"The best of these wear prices is {study['best_wear_price']:g}."))


def print_ageing(console: Console, study: Mapping[str, Any]) -> None:
    title = f"{study['scenario']}: {study['start']} to {study['end']}"
    print_heading(console, title, study["description"], study["warnings"])
    rows = [
        ["Health", _figure(study["soh"], ".3%")],
        ["  lost to time", _figure(study["calendar_fade"], ".3%")],
        ["  lost to cycles", _figure(study["cycle_fade"], ".3%")],
        ["Resistance gained", _figure(study["resistance_growth"], ".3%")],
        ["Full cycles", _figure(study["full_cycles"], ",.1f")],
        [
            f"Years to {_figure(study['end_of_life_soh'], '.0%')}, if it goes on so",
            _figure(study["years_to_end_of_life"], ".1f"),
        ],
    ]
    console.print(plain_table([f"A new cell, by the law {study['law']}", ""], rows))
