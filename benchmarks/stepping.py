"""A decision in every step, beside python-microgrid."""

from functools import partial
from pathlib import Path

from harness import Row, measure, median_pair, peers_python

WORK = {
    "A rule in every step of `quickstart`": ("quickstart", "rule"),
    "The same of `feeder-year`": ("feeder-year", "rule"),
    "Gymnasium on `quickstart`": ("quickstart", "gym"),
}


def steps(scratch: Path) -> list[Row]:
    peer = partial(measure, "peers/microgrid_steps.py", python=peers_python("microgrid"))
    rows = []
    for label, (scenario, way) in WORK.items():
        own = partial(measure, "timed_steps.py", scenario, scratch / "steps", way)
        pair = median_pair(own, peer, ("steps_per_s", "steps_per_s"))
        ours, theirs = (each["steps_per_s"] for each in pair)
        rates = f"{ours:,.0f} steps/s", f"python-microgrid: {theirs:,.0f}"
        rows.append(Row(label, *rates, f"{ours / theirs:.1f}×"))
    return rows
