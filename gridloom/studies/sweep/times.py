"""Times among a sweep's values: ranges as `FIRST..LAST/STEP`, and Python's own dates."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

from gridloom.errors import InputError
from gridloom.scenario.fields import parse_duration

_TIME = r"\d{4}-\d\d-\d\d[\d :TZ+-]*"
_RANGE = re.compile(rf"({_TIME})\.\.\s*({_TIME})(?:/\s*(\d[\d.]*\s*[A-Za-z]*))?")


def is_time_range(value: Any) -> bool:
    return isinstance(value, str) and _RANGE.fullmatch(value) is not None


def spelt_out(key: str, values: Iterable[Any], max_runs: int) -> list[Any]:
    """Each range gives way to its times, and every time is text, as in a scenario file."""
    spelt: list[Any] = []
    for value in values:
        if isinstance(value, str) and (match := _RANGE.fullmatch(value)):
            try:
                spelt += map(_text, _times(match[1], match[2], match[3], max_runs))
            except (ValueError, OverflowError) as error:
                raise InputError(f"{key}: in the range {value}, {error}") from None
        elif isinstance(value, date | np.datetime64) and not pd.isna(value):
            spelt.append(_text(pd.Timestamp(value)))
        else:
            spelt.append(value)
    return spelt


def _times(first_text: str, last_text: str, step_text: str | None, max_runs: int) -> list[datetime]:
    first, last = (datetime.fromisoformat(text.strip()) for text in (first_text, last_text))
    if step_text is None:
        raise ValueError("the step is missing; end it with one, such as /6h")
    try:
        step = parse_duration(step_text)
    except ValueError as error:
        raise ValueError(f"the step {error}") from None
    if (first.tzinfo is None) != (last.tzinfo is None):
        raise ValueError("only one end has a UTC offset")
    if last < first:
        raise ValueError("the last time is before the first")
    if (count := (last - first) // step + 1) > max_runs:
        raise ValueError(f"{count:,} times exceed the limit of {max_runs:,} runs")
    return [first + number * step for number in range(count)]


def _text(moment: datetime) -> str:
    return moment.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")
