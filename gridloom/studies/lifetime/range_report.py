"""The parts of a lifetime study's page on its range, its warranty and its capacity."""

from typing import Any

import numpy as np

from gridloom.report import page
from gridloom.report.page import Block, Chart, Table, axis
from gridloom.studies import Summary
from gridloom.studies.lifetime.wording import RANGE_HEADERS, range_note, range_rows
from gridloom.studies.pages import bars

_BAND = "rgba(0, 114, 178, 0.2)"
_CLASSES = 30


def range_blocks(study: Summary) -> list[Block]:
    if not (spread := study.get("range")):
        return []
    shown = {
        "years_to_end_of_life": ("Life", "Years"),
        "net_present_value": ("Net present value", study["currency"]),
    }
    return [
        Table("Percentiles", ["", *RANGE_HEADERS], range_rows(study), range_note(study)),
        *(
            _histogram(spread, key, *labels)
            for key, labels in shown.items()
            if None not in spread[key].values()
        ),
    ]


def _histogram(spread: Summary, key: str, title: str, unit: str) -> Chart:
    values = np.array([each[key] for each in spread["draws"]], dtype=float)
    low, _, high = spread[key].values()
    inside = values[np.abs(values - (low + high) / 2) <= 1.5 * (high - low)]
    counts, edges = np.histogram(inside, _CLASSES)
    middles = (edges[1:] + edges[:-1]) / 2
    colours = np.where((low <= middles) & (middles <= high), page.BLUE, page.GREY).tolist()
    trace = bars(title, middles, counts, colours, hovertemplate="%{y} draws<extra></extra>")
    note = "Blue is from P10 to P90."
    if beyond := len(values) - len(inside):
        note += f" Draws beyond the axis: {beyond}."
    return Chart(title, [trace], {"xaxis": axis(unit), "yaxis": axis("Draws")}, note, half=True)


def project_charts(study: Summary, name: str) -> list[Chart]:
    battery, charts = study["batteries"][name], []
    health, years = battery["health"], battery["health"]["elapsed_years"]
    spread = (study.get("range") or {}).get("batteries", {}).get(name)
    layout = {"xaxis": axis("Years", range=[0, years[-1]]), "showlegend": True}
    if spread or battery.get("warranty"):
        traces = [_line("Simulated", years, 100 * np.array(health["first_cells_soh"]), page.BLUE)]
        if spread:
            low, _, high = 100 * np.array(list(spread["first_cells_soh"].values()))
            ends = np.linspace(0, years[-1], len(low)).tolist()
            band = _line("P10 to P90", ends + ends[::-1], [*low, *high[::-1]], _BAND, width=0)
            traces.insert(0, band | {"fill": "toself", "fillcolor": _BAND, "hoverinfo": "skip"})
        if curve := battery["warranty"]:
            x, y = np.transpose([[0, curve[0][1]], *curve])
            traces.append(_line("Guaranteed", x, 100 * y, page.RED, dash="dash"))
        title = f"{name}: health of the first cells"
        note = "After a replacement, the line is that of the new cells, and the band stays level."
        charts.append(Chart(title, traces, layout | {"yaxis": axis("%")}, note, half=True))
    if len(battery.get("block_soh", ())) > 1 or battery.get("hold_kwh"):
        traces = [_line("Capacity", years, health["capacity_kwh"], page.GREEN)]
        if hold_kwh := battery["hold_kwh"]:
            traces.append(_line("To hold", [0, years[-1]], [hold_kwh] * 2, page.RED, dash="dash"))
        title = f"{name}: capacity with added blocks"
        charts.append(Chart(title, traces, layout | {"yaxis": axis("kWh")}, half=True))
    return charts


def _line(name: str, x: Any, y: Any, colour: str, **style: Any) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": x,
        "y": y,
        "line": {"color": colour, "width": 2} | style,
        "hovertemplate": "Year %{x:.1f}: %{y:,.1f}<extra></extra>",
    }
