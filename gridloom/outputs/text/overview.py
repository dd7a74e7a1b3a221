"""A checked scenario's inputs at a glance, where a wrong unit or site shows."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.text import Text

from gridloom.core.site import Site
from gridloom.outputs.book import books
from gridloom.outputs.text.terminal import plain_table
from gridloom.outputs.text.wording import number
from gridloom.scenario.loading import Scenario


def overview(scenario: Scenario) -> dict[str, Any]:
    site, time = scenario.site, scenario.site.time
    series = {f"{load.name}.demand_kw": load.demand_kw for load in site.loads}
    if site.network is not None and site.network.own_demand_kw:
        series["grid.demand_kw"] = site.network.own_demand_kw * site.load_scale
    series |= {f"{unit.name}.available_kw": unit.available_kw for unit in site.renewables}
    series["meter.import_price"] = site.tariff.import_price
    series["meter.export_price"] = site.tariff.export_price
    return {
        "steps": time.steps,
        "start": time.label(0),
        "end": time.label(time.steps),
        "history_start": site.past.time.label(0) if site.past else None,
        "history_cause": scenario.history_cause,
        "devices": [device.name for device in site.devices],
        "warnings": [*scenario.assumptions, *_device_warnings(site)],
        "series": {
            name: {
                "min": float(values.min()),
                "mean": float(values.mean()),
                "max": float(values.max()),
            }
            for name, values in series.items()
        },
    }


def print_overview(console: Console, name: str, facts: Mapping[str, Any]) -> None:
    console.print(
        Text(f"{name} is valid: {facts['steps']:,} steps from {facts['start']} to {facts['end']}")
    )
    if facts["history_start"]:
        console.print(Text(f"History: from {facts['history_start']}"))
    if cause := facts["history_cause"]:
        outcome = "It is no longer" if facts["history_start"] else "History: none"
        console.print(Text(f"{outcome}, since {cause}"))
    for warning in facts["warnings"]:
        console.print(Text(f"Warning: {warning}", "yellow"))
    console.print(Text(f"Devices: {', '.join(facts['devices']) or 'none'}\n"))
    rows = [
        [series, *(number(figure, 3) for figure in figures.values())]
        for series, figures in facts["series"].items()
    ]
    console.print(plain_table(["Series (prices per kWh)", "Lowest", "Mean", "Highest"], rows))


def _device_warnings(site: Site) -> list[str]:
    """What the kinds' books can tell before the first step."""
    opened = (book(site, site.of(kind.model)) for kind, book in books().items())
    return [warning for book in opened for warning in book.warnings(book.figures())]
