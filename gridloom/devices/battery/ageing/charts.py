"""Charts of ageing that runs, lifetimes and traces share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.report import page
from gridloom.report.page import Chart, axis


def by_cause(
    title: str,
    x: Sequence[Any],
    x_axis: dict[str, Any],
    health: Mapping[str, Any],
    end_of_life_soh: float | None,
) -> Chart:
    """`health` has the series `soh` and `calendar_fade`."""
    lost, calendar = 100 * (1 - np.array(health["soh"])), 100 * np.array(health["calendar_fade"])
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": list(x),
            "y": values.round(4),
            "stackgroup": "lost",
            "line": {"color": colour, "width": 1},
            "hovertemplate": "%{y:.2f} %",
        }
        for name, values, colour in (
            ("Time", calendar, page.BLUE),
            ("Cycles", np.maximum(lost - calendar, 0.0), page.ORANGE),
        )
    ]
    if end_of_life_soh is not None and lost.max() > 25 * (1 - end_of_life_soh):
        line = {"color": page.RED, "dash": "dash", "width": 1.5}
        limit = {"x": [x[0], x[-1]], "y": [100 * (1 - end_of_life_soh)] * 2, "hoverinfo": "skip"}
        traces.append(
            {"type": "scatter", "mode": "lines", "name": "End of life", "line": line, **limit}
        )
    layout = {
        "xaxis": x_axis,
        "yaxis": axis("% of new capacity", rangemode="tozero"),
        "hovermode": "x unified",
        "showlegend": True,
    }
    return Chart(title, traces, layout, half=True)


def depths(title: str, cycles: Sequence[float]) -> Chart:
    width = 100 // len(cycles)
    trace = {
        "type": "bar",
        "x": [f"{low}–{low + width}" for low in range(0, 100, width)],
        "y": list(cycles),
        "marker": {"color": page.ORANGE},
        "hovertemplate": "%{x} %: %{y:,} cycles<extra></extra>",
    }
    layout = {"xaxis": axis("Depth, %", type="category"), "yaxis": axis("Cycles")}
    return Chart(title, [trace], layout, "By rainflow count of the battery's charge.", half=True)


def modules(title: str, soh: Sequence[float]) -> Chart:
    percent, worst = 100 * np.array(soh), int(np.argmin(soh))
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": np.arange(1, len(soh) + 1),
        "y": percent.round(4),
        "marker": {"color": [page.RED if at == worst else page.BLUE for at in range(len(soh))]},
        "hovertemplate": "Module %{x}: %{y:.3f} %<extra></extra>",
    }
    numbers = axis("Module", **({"dtick": 1} if len(soh) < 15 else {}))
    layout = {"xaxis": numbers, "yaxis": axis("Health, %")}
    return Chart(title, [trace], layout, f"Module {worst + 1} is the weakest.", half=True)
