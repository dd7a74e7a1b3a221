"""The chance of surviving an outage of each duration, from the runs of a sweep."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats, Ints
from gridloom.core.timegrid import HOUR_S
from gridloom.studies import Summary


def curves(runs: Sequence[Summary], keys: Sequence[str]) -> list[dict[str, Any]]:
    """One for each outage whose start or seed varies, and each combination of the other keys."""
    episodes: dict[tuple[str, str], list[Summary]] = defaultdict(list)
    steps_h = {}
    for run in (run for run in runs if run["summary"]):
        for episode in run["summary"].get("events", ()):
            pooled = {"seed", f"events.{episode['name']}.at"}
            if episode["type"] == "outage" and not pooled.isdisjoint(keys):
                case = {key: value for key, value in run["overrides"].items() if key not in pooled}
                curve = episode["name"], json.dumps(case)
                episodes[curve].append(episode)
                steps_h[curve] = _step_h(run["summary"])
    return [
        {"event": name, "overrides": json.loads(case)} | _curve(alike, steps_h[name, case])
        for (name, case), alike in episodes.items()
    ]


def kaplan_meier(survived_steps: Ints, outage_steps: Ints) -> tuple[Floats, Ints]:
    """For 0, 1, 2 and more steps: the chance of surviving them, and the outages that tell.

    An outage that is survived to its end is censored: it tells nothing of any later step.
    """
    failed, size = survived_steps < outage_steps, int(outage_steps.max()) + 1
    last_seen = survived_steps + failed  # a failure is seen in the step after those survived
    at_risk = np.bincount(last_seen, minlength=size)[::-1].cumsum()[::-1]
    failures = np.bincount(last_seen[failed], minlength=size)
    probability = np.cumprod(1 - failures / np.maximum(at_risk, 1))
    known = (at_risk > 0) | (probability == 0)
    return probability[known], at_risk[known]


def _curve(episodes: Sequence[Summary], step_h: float) -> dict[str, Any]:
    survived_steps, outage_steps = (
        np.array([round(each[key] / step_h) for each in episodes])
        for key in ("survived_h", "duration_h")
    )
    probability, at_risk = kaplan_meier(survived_steps, outage_steps)
    return {
        "outage_count": len(episodes),
        "failure_count": int((survived_steps < outage_steps).sum()),
        "duration_h": (np.arange(len(at_risk)) * step_h).round(9).tolist(),
        "probability": probability.tolist(),
        "at_risk": at_risk.tolist(),
    }


def _step_h(summary: Summary) -> float:
    start, end = (datetime.fromisoformat(summary[key]) for key in ("start", "end"))
    return float((end - start).total_seconds() / summary["steps"] / HOUR_S)
