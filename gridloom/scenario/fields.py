"""The kinds of value that scenario keys take."""

import re
import zoneinfo
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Final, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
)

from gridloom.errors import nearest
from gridloom.tariff.periods import DAY_KINDS, DAY_MIN

_UNIT_S = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_LONGEST_S = 100 * 366 * 86400


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def _refuse_beside(self, reason: str, *keys: str) -> None:
        """Keys that would have no effect are errors, unless they only repeat their default."""
        fields = type(self).model_fields
        defaults = {key: fields[key].get_default(call_default_factory=True) for key in keys}
        if unused := [key for key in keys if getattr(self, key) != defaults[key]]:
            raise ValueError(f"{', '.join(unused)} cannot be used with {reason}")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def parse_duration(value: Any, min_s: int = 1) -> timedelta:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
    else:
        match = re.fullmatch(r"(\d+\.?\d*)\s*([a-z]+)", str(value).strip().lower())
        if not match or match[2] not in _UNIT_S:
            raise ValueError(
                f"must be a duration with its unit, such as 15min or 48h, not {value!r}"
            )
        seconds = round(float(match[1]) * _UNIT_S[match[2]], 6)
    if not min_s <= seconds <= _LONGEST_S or seconds % 1:
        raise ValueError(
            f"must be a whole number of seconds, from {min_s}s to 100 years, not {value!r}"
        )
    return timedelta(seconds=seconds)


def spell_duration(span: timedelta) -> str:
    seconds = int(span.total_seconds())
    unit = next(unit for unit in ("h", "min", "s") if seconds % _UNIT_S[unit] == 0)
    return f"{seconds // _UNIT_S[unit]}{unit}"


def _moment(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise ValueError(
            f"must be a date such as 2024-01-31, or 2024-01-31 06:00, not {value!r}"
        ) from None
    if not 1900 <= moment.year <= 2200 or moment.microsecond:
        raise ValueError("must be a whole second in the years 1900 to 2200")
    return moment


def _timezone(name: str) -> str:
    try:
        # A system's own zone is refused, since it would give other results elsewhere.
        if name != "localtime" and zoneinfo.ZoneInfo(name):
            return name
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        pass
    match = nearest(name, zoneinfo.available_timezones() - {"localtime"})
    hint = f"did you mean '{match}'?" if match else "use a name such as Europe/Berlin or UTC"
    raise ValueError(f"'{name}' is not a time zone; {hint}")


def clock_span(text: str) -> tuple[int, int]:
    """`22:00-06:00` as its start, in minutes after midnight, and its length."""
    match = re.fullmatch(r"(\d\d?)(?::([0-5]\d))?\s*[-–]\s*(\d\d?)(?::([0-5]\d))?", text.strip())
    start, end = (
        (60 * int(match[at]) + int(match[at + 1] or 0) for at in (1, 3)) if match else (-1, -1)
    )
    if not (0 <= start < DAY_MIN and 0 <= end <= DAY_MIN):
        raise ValueError(f"must be a span of the day such as 16:00-21:00, not {text!r}")
    return start, (end - start - 1) % DAY_MIN + 1


def clock_time(text: str) -> int:
    """`13:00` in minutes after midnight."""
    if not (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())):
        raise ValueError(f"must be a time of day such as 13:00, not {text!r}")
    return 60 * int(match[1]) + int(match[2])


def _clock_time(value: Any) -> str:
    clock_time(str(value))
    return str(value)


def day_kinds(names: list[str]) -> list[int]:
    """Positions in `DAY_KINDS`."""
    groups = {"weekdays": DAY_KINDS[:5], "weekend": DAY_KINDS[5:7]}
    return [DAY_KINDS.index(day) for name in names for day in groups.get(name, [name])]


def _clock_span(value: Any) -> str:
    clock_span(str(value))
    return str(value)


def listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    return value if isinstance(value, list) else [value]


def _bus(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError(f"must be a bus's number or name, not {value!r}")
    return value


# Solvers take 1e20 for infinity, and sums of larger numbers overflow.
LARGEST = 1e12
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_not_boolean)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_boolean)]
Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(_not_boolean)]
Celsius = Annotated[float, Field(ge=-40, le=80), BeforeValidator(_not_boolean)]
Duration = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(spell_duration)]
DurationOrZero = Annotated[
    timedelta,
    PlainValidator(lambda value: parse_duration(value or "0s", 0)),
    PlainSerializer(spell_duration),
]
AUTO: Final = "auto"


def _history(value: Any) -> timedelta | str:
    try:
        return AUTO if value == AUTO else parse_duration(value or "0s", 0)
    except ValueError as error:
        raise ValueError(f"{error}; write 30d for 30 days, `auto`, or `null` for none") from None


HistoryLength = Annotated[
    timedelta | Literal["auto"],
    PlainValidator(_history),
    PlainSerializer(lambda value: AUTO if value == AUTO else spell_duration(value)),
]
Moment = Annotated[datetime, PlainValidator(_moment), PlainSerializer(datetime.isoformat)]
Timezone = Annotated[str, AfterValidator(_timezone)]
ClockSpan = Annotated[str, PlainValidator(_clock_span)]
ClockTime = Annotated[str, PlainValidator(_clock_time)]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "weekdays", "weekend"]
Bus = Annotated[int | str, BeforeValidator(_bus)]
