"""The tables that `gridloom export` offers for a sweep."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridloom.outputs.tables import Tables, flat_row, run_row
from gridloom.studies import Summary


def tables(study: Summary) -> Tables:
    runs = [run_row(run["overrides"], run["summary"] or {}) for run in study["runs"]]
    last = {key: [run[key] for run in study["runs"]] for key in ("error", "folder")}
    groups = [
        group["overrides"] | {"run_count": group["run_count"]} | flat_row(group["metrics"])
        for group in study["groups"]
    ]
    return {
        "runs": lambda: pd.DataFrame(runs).assign(**last),
        "groups": lambda: pd.DataFrame(groups),
        "survival": lambda: pd.DataFrame(_survival_rows(study.get("survival", []))),
    }


def _survival_rows(curves: Sequence[Summary]) -> list[dict[str, Any]]:
    columns = "duration_h", "probability", "at_risk"
    return [
        curve["overrides"] | {"event": curve["event"]} | dict(zip(columns, point, strict=True))
        for curve in curves
        for point in zip(*(curve[key] for key in columns), strict=True)
    ]
