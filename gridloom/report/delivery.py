"""Plans against delivery, and forecasts against the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridloom.core.arrays import Floats
from gridloom.outputs.text.wording import MISSING, counted, number, shortened
from gridloom.report import page
from gridloom.report.operation import MAX_LINES, largest_batteries
from gridloom.report.page import Block, Chart, Table, Text, axis
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline

_SAME_KW = 1e-2
_NET_DEMAND = "meter.net_demand_kw"
_MAX_LEADS = 400
_SCORES = {"rmse": "Root mean square", "mae": "Mean absolute", "bias": "Bias"}


def plan_and_delivery(run: StoredRun) -> list[Block]:
    fleets = {"Storage": run.names("batteries"), "Generators": run.names("generators")}
    devices = [name for names in fleets.values() for name in names]
    if run.summary["solves"] and not run.scenario["connection"]["island"]:
        fleets = {"Meter": ["meter"], **fleets}
    if run.summary["solves"]:
        target = "Planned"
        plans = counted(run.summary["solves"], "plan")
        lead = f"The controller made {plans}. Each step is set beside the latest one."
        if any(run.plans_have(f"{name}.buy_to_soc") for name in run.names("batteries")):
            lead += (
                " The batteries followed a policy, so they leave the planned power wherever the "
                "forecast was wrong."
            )
    else:
        target = "Setpoint"
        lead = (
            "The controller made no plans, so its setpoints are shown. A device leaves its "
            "setpoint at a limit of its own, or to hold the meter within bounds."
        )
    listed = {"meter", *largest_batteries(run), *run.names("generators")[:MAX_LINES]}
    panels, rows, marks, largest_kw = [], [], {}, _SAME_KW
    for title, names in fleets.items():
        if not names:
            continue
        target_kw = np.zeros(run.time.steps)
        for name in names:
            own_kw = _target_kw(run, name)
            target_kw += own_kw
            if name in listed:
                rows.append(_gaps(run, name, own_kw))
        delivered_kw = run.total(names, "p_kw")
        gap_kw = np.nan_to_num(np.abs(delivered_kw - target_kw))
        if gap_kw.max() > largest_kw:
            largest_kw, marks = gap_kw.max(), {"Largest gap": int(gap_kw.argmax())}
        lines = [
            Line("Delivered", delivered_kw, page.SKY),
            Line(target, target_kw, page.INK, dashed=True, banded=False),
        ]
        if gap_kw.max() > _SAME_KW:
            lines.append(Line("Gap", delivered_kw - target_kw, page.RED))
        panels.append(Panel(title, "kW", lines))
    if not panels:
        return []
    headers = ["Device", "Mean gap, kW", "Largest gap, kW", "At", f"Steps over {_SAME_KW} kW apart"]
    left_out = len(set(devices) - listed)
    note = f"The chart also holds {counted(left_out, 'more device')}." if left_out else ""
    return [
        Text(lead),
        Timeline(run.time, panels, marks),
        Table(f"Delivered less {target.lower()}", headers, rows, note),
    ]


def _target_kw(run: StoredRun, name: str) -> Floats:
    """The planned power or the setpoint. It is NaN after a failed solve, or if unlimited."""
    if run.summary["solves"]:
        return run.planned(f"{name}.p_kw")
    setpoint_kw = run.column(f"{name}.setpoint_kw")
    return np.where(np.isfinite(setpoint_kw), setpoint_kw, np.nan)


def _gaps(run: StoredRun, name: str, target_kw: Floats) -> list[str]:
    gap_kw = run.column(f"{name}.p_kw") - target_kw
    if np.isnan(gap_kw).all():
        return [name, *[MISSING] * 4]
    worst = int(np.nanargmax(np.abs(gap_kw)))
    apart = int((np.abs(gap_kw) > _SAME_KW).sum())
    mean_kw = float(np.nanmean(np.abs(gap_kw)))
    when = run.when(worst) if apart else MISSING
    return [name, number(mean_kw, 2), number(gap_kw[worst], 2), when, f"{apart:,}"]


def forecast_errors(run: StoredRun) -> list[Block]:
    errors = run.forecast_errors
    if errors.empty:
        return []
    overall = _pooled(errors, errors["series"]).sort_values("rmse", ascending=False)
    wrong = [name for name in overall.index if overall.at[name, "rmse"] > 1e-9]
    if not wrong:
        return [Text("Every forecast was exact.")]
    by_series = dict(iter(errors.groupby("series")))
    price_unit = f"{run.summary['currency']}/kWh"

    def chart(title: str, unit: str, curves: Mapping[str, tuple[str, str]], note: str) -> Chart:
        traces = [_curve(label, by_series[name], score) for label, (name, score) in curves.items()]
        layout = {
            "xaxis": axis("Lead time, h", zeroline=False),
            "yaxis": axis(unit, rangemode="tozero", hoverformat=",.4~r"),
            "hovermode": "x unified",
            "showlegend": True,
        }
        return Chart(title, traces, layout, note, half=True)

    charts = []
    if _NET_DEMAND in wrong:
        scores = {label: (_NET_DEMAND, score) for score, label in _SCORES.items()}
        charts.append(chart("Net demand", "kW", scores, "An error is the forecast less the truth."))
    for title, unit, suffix in (
        ("Loads, PV and wind", "kW", "_kw"),
        ("Prices", price_unit, "_price"),
    ):
        names = [name for name in wrong if name.endswith(suffix) and name != _NET_DEMAND]
        if names:
            which = f" of the {MAX_LINES} worst series" * (len(names) > MAX_LINES)
            curves = {name: (name, "rmse") for name in names[:MAX_LINES]}
            charts.append(chart(title, unit, curves, f"Root mean square error{which}."))
    rows = [
        [
            name,
            price_unit if name.endswith("_price") else "kW",
            *(number(scores[key], 4 if name.endswith("_price") else 2) for key in _SCORES),
        ]
        for name, scores in overall.iterrows()
    ]
    headers = ["Series", "Unit", *_SCORES.values()]
    return [*charts, Table("Over all lead times", headers, rows, text_columns=2)]


def _pooled(errors: pd.DataFrame, groups: Any) -> pd.DataFrame:
    """The scores of each group of rows, as if its errors had been counted together."""
    moments = errors[["lead_h", "bias", "mae"]].assign(rmse=errors["rmse"] ** 2)
    sums = moments.mul(errors["count"], axis=0).groupby(groups).sum()
    means = sums.div(errors["count"].groupby(groups).sum(), axis=0)
    return means.assign(rmse=means["rmse"] ** 0.5)


def _curve(label: str, errors: pd.DataFrame, score: str) -> dict[str, Any]:
    # Only the window over a clock change reaches the last hour, and one sample is no score.
    errors = errors[errors["count"] >= 0.05 * errors["count"].max()]
    if len(errors) > _MAX_LEADS:
        errors = _pooled(errors, np.arange(len(errors)) * _MAX_LEADS // len(errors))
    return {
        "name": shortened(label),
        "x": errors["lead_h"].to_numpy().round(3),
        "y": errors[score].to_numpy(),
        "mode": "lines" if len(errors) > 12 else "lines+markers",
        "line": {"width": 1.6},
    }
