"""A sweep's chance of surviving an outage, as a chart and a table."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import product

from gridloom.outputs.text.wording import MISSING, number, shortened, spell
from gridloom.report import page
from gridloom.report.page import Block, Chart, Table, axis
from gridloom.studies import Summary

_ROUND_H = (0.25, 0.5, 1, 2, 4, 8, 12, 24, 48, 72, 168, 336, 720)
_MAX_DURATIONS = 8
_DASHES = ("solid", "dash", "dot")
_NOTE = (
    "A site survives until firm demand is first shed. An outage that ends before that, or that the "
    "run's end cuts short, only counts for as long as it lasted (Kaplan-Meier)."
)


def blocks(curves: Sequence[Summary]) -> list[Block]:
    if not curves:
        return []
    styles = list(product(_DASHES, page.PALETTE))
    headers, labels = _labels(curves)
    traces = [
        {
            "name": shortened(", ".join(label), 40),
            "mode": "lines",
            "x": curve["duration_h"],
            "y": [round(100 * each, 3) for each in curve["probability"]],
            "line": {"shape": "vh", "color": colour, "dash": dash, "width": 2},
            "hovertemplate": "%{y:.1f} %",
        }
        for curve, label, (dash, colour) in zip(curves, labels, styles, strict=False)
    ]
    layout = {
        "xaxis": axis("The outage's duration, h", rangemode="tozero"),
        "yaxis": axis("%", range=[-2, 102]),
        "hovermode": "x unified",
        "showlegend": len(curves) > 1,
    }
    note = f"The curves are by {', '.join(headers)}." * (len(curves) > 1)
    note += f" The first {len(traces)} of {len(curves):,} are drawn." * (len(traces) < len(curves))
    return [Chart("Chance of surviving", traces, layout, note, 360), table(curves)]


def table(curves: Sequence[Summary]) -> Table:
    longest_h = max(curve["duration_h"][-1] for curve in curves)
    step_h = min(curve["duration_h"][1] for curve in curves)
    durations_h = [*(each for each in _ROUND_H if step_h <= each < longest_h), longest_h]
    durations_h = durations_h[-_MAX_DURATIONS:]
    headers, labels = _labels(curves)
    rows = [
        [*label, f"{curve['outage_count']:,}", *(_chance(curve, each) for each in durations_h)]
        for curve, label in zip(curves, labels, strict=True)
    ]
    return Table(
        "Chance of surviving an outage of each duration, in %",
        [*headers, "Outages", *(f"{each:g} h" for each in durations_h)],
        rows,
        _NOTE,
        len(headers),
    )


def _chance(curve: Summary, duration_h: float) -> str:
    """A duration that ends within a step needs all of that step."""
    at = bisect_left(curve["duration_h"], duration_h - 1e-9)
    return number(100 * curve["probability"][at], 1) if at < len(curve["at_risk"]) else MISSING


def _labels(curves: Sequence[Summary]) -> tuple[list[str], list[list[str]]]:
    """What tells the curves apart: the headers, and each curve's cells."""
    keys = list(dict.fromkeys(key for curve in curves for key in curve["overrides"]))
    by_event = not keys or len({curve["event"] for curve in curves}) > 1
    labels = [
        [curve["event"]] * by_event
        + [shortened(spell(curve["overrides"].get(key, MISSING)), 120) for key in keys]
        for curve in curves
    ]
    return ["Event"] * by_event + keys, labels
