"""The charts of a Pareto study's front and algorithms."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.outputs.text.wording import margin
from gridloom.report import page
from gridloom.report.page import Chart, axis
from gridloom.studies import Summary
from gridloom.studies.pareto.report_tables import found, label, name_of, unit_of

StoredArrays = Mapping[str, Floats]
PlotTrace = dict[str, Any]
_COLOURS = {
    "nsga2": page.BLUE,
    "hho": page.ORANGE,
    "mvo": page.GREEN,
    "ssa": page.PINK,
    "polar-fox": page.SKY,
}


def level(y: float, colour: str) -> dict[str, Any]:
    line = {"color": colour, "dash": "dash", "width": 1.5}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}


def _dots(name: str, xy: Floats, **marker: Any) -> PlotTrace:
    points = {"x": xy[:, 0], "y": xy[:, 1], "marker": marker}
    return {"type": "scatter", "mode": "markers", "name": name, "legendgroup": name, **points}


def _mark(name: str, xy: Floats, colour: str, size: int, symbol: str) -> PlotTrace:
    return _dots(name, xy, color=colour, size=size, symbol=symbol, line={"width": 2})


def fronts(study: Summary, arrays: StoredArrays) -> list[Chart]:
    """One for each pair of objectives."""
    names = study["minimised"]

    def values(points: list[Mapping[str, float]]) -> Floats:
        return np.array([[point[name] for name in names] for point in points])

    exact, base = (
        values([point["objectives"] for point in study["exact"]["front"]]),
        values([study["base"]]),
    )
    chosen = values([study["front"][study["exported"]["point"]]["objectives"]])
    own = {name: arrays[f"{name}/front"] for name in found(study)}
    framed = np.vstack([exact, base, chosen, *own.values()])
    charts: list[Chart] = []
    for pair in map(list, combinations(range(len(names)), 2)):
        traces = [
            _dots(name, arrays[f"{name}/cloud"][:, pair], color=_COLOURS[name], size=4, opacity=0.2)
            | {"showlegend": False, "hoverinfo": "skip"}
            for name in own
        ]
        traces += [_dots(name, own[name][:, pair], color=_COLOURS[name], size=7) for name in own]
        traces += [
            _dots("exact", exact[:, pair], color=page.INK, size=5)
            | {"mode": "lines+markers" if len(names) == 2 else "markers", "line": {"width": 1}},
            _mark("base", base[:, pair], page.INK, 11, "x-thin-open"),
            _mark("exported", chosen[:, pair], page.RED, 15, "circle-open"),
        ]
        layout: dict[str, Any] = {"margin": {"t": 76}} if len(names) > 2 else {}
        for side, column in zip(("xaxis", "yaxis"), pair, strict=True):
            layout[side] = axis(label(study, names[column]), zeroline=False)
            if own and (span := np.ptp(framed[:, column])):
                low = framed[:, column].min()
                layout[side]["range"] = [low - 0.06 * span, low + 1.3 * span]
        note = "Each algorithm's first run: its front, over a pale sample of what it evaluated."
        title = f"{name_of(names[pair[1]])} and {name_of(names[pair[0]])}"
        several = len(names) > 2
        note *= bool(own) and not charts
        charts.append(Chart(title, traces, layout, note, 370 if several else 460, several, True))
    return charts


def algorithms(study: Summary, arrays: StoredArrays) -> list[Chart]:
    if not found(study):
        return []
    names = study["minimised"]
    charts = [_convergence(study, arrays, column) for column in range(len(names))]
    if study["run_count"] > 1:
        measures = [*names, "hypervolume_share"] if len(names) > 1 else names
        charts += [_boxes(study, measure) for measure in measures]
        charts += _intervals(study)
    return charts + _radar(study)


def _convergence(study: Summary, arrays: StoredArrays, column: int) -> Chart:
    objective = study["minimised"][column]
    exact, base = study["exact"]["objectives"][objective]["best"], study["base"][objective]
    traces: list[PlotTrace] = []
    for name in found(study):
        history = np.nan_to_num(arrays[f"{name}/history"][..., column], nan=np.inf)
        spent = np.linspace(0, study["evaluations"], history.shape[1] + 1)[1:]
        low, median, high = np.quantile(history, [0.25, 0.5, 0.75], axis=0, method="nearest")
        known, colour = np.isfinite(high), _COLOURS[name]
        shared = {"type": "scatter", "mode": "lines", "name": name, "legendgroup": name}
        band = {
            "x": np.append(spent[known], spent[known][::-1]),
            "y": np.append(low[known], high[known][::-1]),
            **{"fill": "toself", "fillcolor": colour, "opacity": 0.15, "line": {"width": 0}},
            **{"showlegend": False, "hoverinfo": "skip"},
        }
        traces += [shared | band, shared | {"x": spent, "y": median, "line": {"color": colour}}]
    layout: dict[str, Any] = {
        "xaxis": axis("Evaluations", rangemode="tozero"),
        "yaxis": axis(unit_of(study, objective)),
        "shapes": [level(exact, page.INK), level(base, page.GREY)],
    }
    drawn = np.concatenate([[exact, base], *(trace["y"] for trace in traces)])
    drawn = drawn[np.isfinite(drawn)]
    if room := 0.05 * np.ptp(drawn):
        layout["yaxis"]["range"] = [drawn.min() - room, drawn.max() + room]
    note = "The median run, and the middle half. Dashed: the exact optimum, and in grey the base."
    return Chart(f"Convergence: {name_of(objective)}", traces, layout, note, half=True, zooms=True)


def _boxes(study: Summary, measure: str) -> Chart:
    scale, exact, unit = 100, 100.0, "% of the exact front's"
    if measure != "hypervolume_share":
        scale, unit = 1, unit_of(study, measure)
        exact = study["exact"]["objectives"][measure]["best"]
    traces = [
        {
            "type": "box",
            "name": name,
            "y": [scale * value for value in each["by_run"][measure] if value is not None],
            "marker": {"color": _COLOURS[name], "size": 4},
        }
        for name, each in found(study).items()
    ]
    layout = {"yaxis": axis(unit), "showlegend": False, "shapes": [level(exact, page.INK)]}
    return Chart(f"All runs: {name_of(measure)}", traces, layout, "Dashed: exact.", half=True)


def _reducible(study: Summary) -> list[str]:
    """The objectives in which the exact front is below the base case."""
    figures = next(iter(found(study).values()))["objectives"]
    return [name for name, each in figures.items() if each["share_of_exact_reduction"] is not None]


def _intervals(study: Summary) -> list[Chart]:
    names, traces, ends = _reducible(study), [], [100.0]
    for algorithm, figures in found(study).items():
        each = [figures["objectives"][name] for name in names]
        possible = [study["exact"]["objectives"][name]["reduction"] for name in names]
        halves = [margin(one) or 0.0 for one in each]
        means = 100 * np.array([one["share_of_exact_reduction"] for one in each])
        errors = 100 * np.divide(halves, possible)
        ends += [*(means - errors), *(means + errors)]
        traces.append(
            {
                **{"type": "scatter", "mode": "markers", "name": algorithm},
                "x": [name_of(name) for name in names],
                "y": means,
                "error_y": {"array": errors},
                "marker": {"color": _COLOURS[algorithm], "size": 7},
                "offsetgroup": algorithm,
            }
        )
    if not names:
        return []
    low, high = min(ends), max(ends)
    room = 0.06 * (high - low) + 0.01
    layout = {
        "yaxis": axis("% of the exact reduction", range=[low - room, high + room]),
        **{"scattermode": "group", "scattergap": 0.5, "shapes": [level(100, page.INK)]},
    }
    return [Chart("Means, with 95 % intervals", traces, layout, half=True)]


def _radar(study: Summary) -> list[Chart]:
    names = _reducible(study)
    spokes = [f"{name_of(name)},\n{which}" for which in ("best", "mean") for name in names]
    spokes.append("Hypervolume")
    traces = []
    for algorithm, figures in found(study).items():
        shares = [
            (study["base"][name] - figures["objectives"][name][which])
            / study["exact"]["objectives"][name]["reduction"]
            for which in ("best", "mean")
            for name in names
        ]
        reach = 100 * np.maximum([*shares, figures["hypervolume_share"]["mean"]], 0.0)
        traces.append(
            {
                **{"type": "scatterpolar", "mode": "lines+markers", "name": algorithm},
                **{"r": np.append(reach, reach[0]), "theta": [*spokes, spokes[0]]},
                "line": {"color": _COLOURS[algorithm]},
            }
        )
    top = max(100.0, *(float(trace["r"].max()) for trace in traces))  # type: ignore[attr-defined]
    layout = {
        "polar": {
            "radialaxis": {"range": [0, top], "ticksuffix": "%", "tickfont": {"size": 10}},
            "angularaxis": {"rotation": 90, "direction": "clockwise"},
        },
        "margin": {"l": 70, "r": 70, "t": 40, "b": 40},
        "legend": {"y": 1.15},
    }
    note = "Shares of the exact reduction against the base case. Further out is better."
    return [Chart("Reductions", traces, layout, note, 380, half=True)] if names else []
