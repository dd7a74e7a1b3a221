"""The lines of a scenario that `inspect` offers."""

import json
import re
from datetime import timedelta
from typing import Any

import numpy as np

from gridloom.core.timegrid import HOUR_S, local_index
from gridloom.inputs.times.intervals import Intervals
from gridloom.inputs.times.stamps import Stamps
from gridloom.scenario.fields import spell_duration
from gridloom.scenario.series import SeriesFile


def time_line(intervals: Intervals, spec: SeriesFile, stamps: Stamps | None) -> str:
    """The longest run that the file covers, at its finest step."""
    first_s, last_s = int(intervals.starts_s[0]), int(intervals.ends_s[-1])
    lengths_s = intervals.ends_s - intervals.starts_s
    step_s = int(np.gcd.reduce([*np.unique(lengths_s), HOUR_S]))
    if step_s < 60 and len(np.unique(lengths_s)) > 1 and last_s - first_s > HOUR_S:
        step_s = 900  # for a logger that keeps no beat
        first_s, last_s = -(-first_s // step_s) * step_s, last_s // step_s * step_s
    zone = intervals.timezone
    if match := re.fullmatch(r"UTC([+-])(\d\d):(\d\d)", zone):  # a scenario names IANA zones
        opposite = "-" if match[1] == "+" else "+"
        zone = f"Etc/GMT{opposite}{int(match[2])}" if match[3] == "00" else "UTC"
    start, end = local_index(np.array([first_s, last_s]), zone).tz_localize(None)
    first, last = (str(at).removesuffix(":00").removesuffix(" 00:00") for at in (start, end))
    line = f"time: {{start: {first}, end: {last}, step: {span(step_s)}, timezone: {zone}}}"
    # An offset places the stamps, but says nothing of the clock that tariffs and days follow.
    known = stamps is None or spec.timezone or (stamps.timezone and not stamps.zoned)
    return line if known else f"{line}  # put in the site's zone"


def span(seconds: int) -> str:
    return spell_duration(timedelta(seconds=int(seconds)))


def flow(value: Any) -> str:
    """YAML on one line, with quotes around any text that could be taken for something else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(
        r"(?!(true|false|null)$)[^\W\d][\w./-]*", value, re.I
    ):
        return value
    return json.dumps(value, ensure_ascii=False)
