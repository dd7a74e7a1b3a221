"""What the range of a lifetime costs, and how near its projected draws are to simulated ones."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, measure

import gridloom
from gridloom.studies.cluster import cores

CHECKED_DRAWS = 20
CASES = {
    "`warranty`": ("warranty", {}),
    "`home-year` with an outage": (
        "home-year",
        {
            "batteries.bess.ageing": {"file": "data/lfp_law.yaml"},
            "batteries.bess.replacement_cost_per_kwh": 300,
            "batteries.bess.temperature_c": 40,
            "loads.home.lost_load_cost_per_kwh": 5,
            "events.storm": {"type": "outage", "at": "2017-01-10 17:00", "duration": "20h"},
            "lifetime.years": 6,
        },
    ),
}


def warranty(scratch: Path) -> list[Row]:
    before, ranged, after = (
        measure("timed_lifetime.py", "warranty", scratch / "life", json.dumps(keys))["run_s"]
        for keys in ({"lifetime.draws": 0}, {}, {"lifetime.draws": 0})
    )
    plain_s = (before + after) / 2
    times = f"{ranged:.0f} s", f"without a range: {plain_s:.0f} s", f"{ranged / plain_s:.1f}×"
    return [Row("`warranty` with 400 draws", *times)]


def reruns(scratch: Path) -> Iterator[Row]:
    for label, case in CASES.items():
        yield from compared(scratch, label, *case)


def compared(scratch: Path, label: str, scenario: str, keys: dict[str, object]) -> list[Row]:
    """The same draws both ways, so that no error of sampling hides that of the projection."""
    ours, full = (
        gridloom.lifetime(
            scenario,
            scratch / f"reruns-{reruns}",
            keys | {"lifetime.full_reruns": reruns},
            draws=CHECKED_DRAWS,
            workers=cores(),
        ).summary["range"]
        for reruns in (False, True)
    )
    rows = []
    for key, digits in (("years_to_end_of_life", 2), ("net_present_value", 0)):
        drawn, true = (np.array([draw[key] for draw in each["draws"]]) for each in (ours, full))
        texts = (", ".join(f"{x:,.{digits}f}" for x in each[key].values()) for each in (ours, full))
        worst = np.abs(drawn - true).max() / (full[key]["p90"] - full[key]["p10"])
        rows.append(Row(f"{label}: {key}", *texts, f"worst draw: {worst:.1%} of P90 - P10"))
    return rows
