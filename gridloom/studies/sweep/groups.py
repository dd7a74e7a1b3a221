"""A sweep's intervals across seeds, and its warnings."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridloom.control.search.statistics import spread_of
from gridloom.outputs.shedding import VALUE_IT, shed_text, unranked_groups
from gridloom.outputs.text.warnings import warnings_of
from gridloom.outputs.text.wording import spell
from gridloom.studies import Summary

Runs = Sequence[Summary]

_MAX_WARNINGS = 10


def grouped(runs: Runs) -> list[dict[str, Any]]:
    """The finished runs that differ in their seed alone."""
    members = defaultdict(list)
    for run in runs:
        if run["summary"] is not None:
            case = {key: value for key, value in run["overrides"].items() if key != "seed"}
            members[json.dumps(case)].append(_numbers(run["summary"]))
    return [
        {
            "overrides": json.loads(case),
            "run_count": len(alike),
            "metrics": {
                key: spread_of(np.array([each[key] for each in alike if key in each]))._asdict()
                for key in alike[0]
            },
        }
        for case, alike in members.items()
    ]


def sweep_warnings(runs: Runs, groups: Runs) -> list[str]:
    def label(run: Summary) -> str:
        return ", ".join(f"{key}={spell(value)}" for key, value in run["overrides"].items())

    found = [f"{label(run)} failed: {run['error']}" for run in runs if run["error"]]
    finished = [run for run in runs if run["summary"]]
    shedders = unranked_groups(groups)
    said_below = {"unserved_kwh": 0.0} if shedders else {}
    found += [
        f"{label(run)}: {text}"
        for run in finished
        for text in warnings_of(run["summary"] | said_below)
    ]
    if len(found) > _MAX_WARNINGS:
        found[_MAX_WARNINGS:] = [f"There are {len(found) - _MAX_WARNINGS:,} more: see the table."]
    if shedders:
        worst = max(shedders, key=shedders.__getitem__)
        found.append(
            f"{len(shedders):,} of {len(groups):,} settings shed more load than another, which "
            f"lowers a bill, and cannot be ranked by it. The most is {shed_text(shedders[worst])}, "
            f"with {label(groups[worst])}. {VALUE_IT}"
        )
    if len({run["summary"]["currency"] for run in finished}) > 1:
        found.append("The runs differ in their currency.")
    costs = [group["metrics"]["total_cost"] for group in groups if group["run_count"] > 1]
    if costs and all(math.isclose(cost["low"], cost["high"], abs_tol=1e-9) for cost in costs):
        found.append(
            "The seed changed no bill. A `noisy` forecast is one thing that depends on it."
        )
    return found


def _numbers(summary: Summary) -> dict[str, float]:
    return {key: value for key, value in summary.items() if type(value) in (int, float)}
