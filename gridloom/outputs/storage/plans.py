"""A plan as it is kept in the results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gridloom.core.arrays import Floats


@dataclass(frozen=True)
class PlanRecord:
    """Every series starts at step `start`."""

    start: int
    steps: int
    facts: Mapping[str, str | float | bool]
    series: Mapping[str, Floats]


def plan_columns(plans: Sequence[PlanRecord]) -> dict[str, np.ndarray]:
    rows = [{"start_step": plan.start, "steps": plan.steps, **plan.facts} for plan in plans]
    return {
        name: np.array([str(row[name]).encode("ascii", "replace") for row in rows], "S200")
        if isinstance(first, str)
        else np.array([row[name] for row in rows])
        for name, first in (rows[0] if rows else {}).items()
    }
