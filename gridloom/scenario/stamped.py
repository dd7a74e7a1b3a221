"""A list is read by position, so a pandas Series must have the run's own steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gridloom.core.timegrid import DAY_S, TimeGrid, epoch_s
from gridloom.scenario.document import Place, Stamped
from gridloom.scenario.validation import Problems

_SECTIONS_WITH_A_PAST = ("loads", "pv", "wind", "grid", "tariff")


def put_history_last(data: dict[str, Any], past: TimeGrid) -> bool:
    """Turn each Series that holds the `past` so that it begins at the start. True if any did.

    A list repeats backwards too, so its last values are those before the start.
    """
    turned = False
    for section, place, series in _stamped(data):
        given_s, steps_s = _both_s(series.times, past)
        first = np.flatnonzero(given_s == steps_s[0])
        if len(first) and (start := int(first[0]) + past.steps) < len(series):
            order = np.roll(np.arange(len(series)), -start)
            section[place[-1]] = Stamped(series[start:] + series[:start], series.times[order])
            turned = True
    return turned


def lists_measurements(data: dict[str, Any], time: TimeGrid) -> bool:
    """Whether a list is more than a daily pattern. Repeated backwards, it would tell the future."""

    def within(value: Any) -> bool:
        if isinstance(value, dict):
            return any(map(within, value.values()))
        is_plain = isinstance(value, list) and not isinstance(value, Stamped)
        return is_plain and len(value) * time.step_s > DAY_S

    return any(within(data.get(section)) for section in _SECTIONS_WITH_A_PAST)


def check_stamps(
    data: dict[str, Any], time: TimeGrid, past: TimeGrid | None, problems: Problems
) -> None:
    for _, place, series in _stamped(data):
        times = series.times
        cause = _mismatch(times[: time.steps], time, "the run")
        if past is not None and place[0] in _SECTIONS_WITH_A_PAST and len(times):
            given_s, steps_s = _both_s(times, past)
            if given_s.min() > steps_s[0]:
                problems.add(
                    place,
                    f"its index reaches back to {times.min()}, but `time.history` needs it from "
                    f"{past.label(0)}; shorten or remove `time.history`, or extend the data",
                )
                continue
            cause = cause or _mismatch(times[-past.steps :], past, "`time.history`")
        if cause:
            problems.add(place, f"{cause}; resample it, or use .to_numpy() to drop the index")


def _mismatch(times: pd.DatetimeIndex, time: TimeGrid, period: str) -> str | None:
    given_s, steps_s = _both_s(times, time)
    step = int(np.append(given_s != steps_s[: len(given_s)], True).argmax())
    if step == time.steps:
        return None
    found = f"has {times[step]}" if step < len(given_s) else "ends"
    return f"its index {found} where {period} has {time.label(step)}"


def _both_s(times: pd.DatetimeIndex, time: TimeGrid) -> tuple[np.ndarray, np.ndarray]:
    """The stamps and the steps, on the local clock if the stamps have no zone."""
    return epoch_s(times), time.starts_s if times.tz else time.wall_s


def _stamped(
    data: dict[str, Any], place: Place = ()
) -> Iterator[tuple[dict[Any, Any], Place, Stamped]]:
    for key, value in list(data.items()):
        if isinstance(value, Stamped):
            yield data, (*place, key), value
        elif isinstance(value, dict) and not key.endswith("parameters"):
            yield from _stamped(value, (*place, key))
