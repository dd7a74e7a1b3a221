"""Which columns of a table tell the time, and what they say for each row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from gridloom.core.arrays import Ints
from gridloom.core.timegrid import DAY_S, HOUR_S
from gridloom.errors import InputError
from gridloom.inputs.tables.outline import CellKind
from gridloom.inputs.tables.providers import Provider, recognise, zone_named_in
from gridloom.inputs.tables.table import InputTable, stem
from gridloom.inputs.tables.wide import PERIOD_S, Slots, find_slots, unpivot
from gridloom.inputs.times.dates import NONE, days_of
from gridloom.inputs.times.readings import (
    ClockReadings,
    counted_time,
    read_clock,
    read_dates,
    tidied,
    with_zone_column,
)

_TIME_WORDS = r"time|date|datum|zeit|stamp|epoch|unix|\b(ts|dt|t|utc|day|tag|fecha|start|end)\b"
_START_WORDS = r"\b(start\w*|begin\w*|from|von|ab|anfang|début|debut|inicio|van)\b"
_END_WORDS = r"\b(end|ends|ending|ende|until|to|bis|fin|tot|eind\w*|endzeit\w*|he)\b"
_HOUR_WORDS = (
    r"(?:\w+ )?(hour|hr|h|he|stunde|heure|hora|ora|uur|period|interval|time|zeit|uhrzeit)"
    r"(?: (?:of day|ending|beginning|end|start|number|no|id))?"
)
_CALENDAR = (
    ("year", "yr", "yyyy", "jahr"),
    ("month", "mo", "mm", "mon", "monat"),
    ("day", "dy", "dd", "tag"),
)


@dataclass(frozen=True)
class TimeKeys:
    """What a scenario may say about a table's stamps, where the file leaves it open."""

    time_column: str | None = None
    date_order: str | None = None
    stamps: str | None = None


@dataclass(frozen=True)
class Stamps:
    """The clock reading of each row of `table`, which has a row for each interval."""

    table: InputTable
    headers: tuple[str, ...]
    """The columns that tell the time. Messages name the first."""
    readings: ClockReadings
    layout: str
    at_end: bool | None = False
    """Whether a stamp is its interval's end. None if the file leaves that in doubt."""
    period_s: int | None = None
    """Set if the times come from numbering each day's periods, of which there may be more."""
    provider: Provider = field(default_factory=Provider)

    @property
    def zoned(self) -> bool:
        return bool((self.readings.offset_s != NONE).all())

    @property
    def timezone(self) -> str | None:
        """The zone that the file names for stamps without an offset."""
        named = (zone_named_in(header) for header in self.headers)
        return self.provider.timezone or next(filter(None, named), None)


def read_stamps(table: InputTable, keys: TimeKeys | None = None) -> Stamps:
    keys, provider = keys or TimeKeys(), recognise(table)
    order = keys.date_order or provider.date_order
    stamps = _from_calendar_columns(table) if keys.time_column is None else None
    stamps = stamps or _from_date_column(table, _date_column(table, keys.time_column), order)
    readings = with_zone_column(stamps.table, stamps.readings)
    if provider.name == "PVGIS":  # its minutes say when in the hour the satellite looked
        readings = replace(readings, clock_s=readings.clock_s // HOUR_S * HOUR_S)
    readings = tidied(readings)
    at_end = stamps.at_end
    if readings.length_s is None and (keys.stamps or provider.name is None):
        at_end = keys.stamps == "end" if keys.stamps else _marks_ends(stamps.headers, readings)
    return replace(stamps, readings=readings, at_end=at_end, provider=provider)


def _says(words: str, header: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header)
    return bool(re.search(words, spaced, re.IGNORECASE))


def _is_end(header: str) -> bool:
    return _says(_END_WORDS, header) and not _says(_START_WORDS, header)


def _of_kind(table: InputTable, kind: CellKind) -> list[str]:
    return [header for header, its in zip(table.headers, table.kinds, strict=True) if its == kind]


def _date_column(table: InputTable, named: str | None) -> str:
    if named is not None:
        return table.header(named)

    def rank(header: str) -> tuple[bool, ...]:
        cells = table.cells(header)
        absolute = re.search(r"(Z|UTC|[+]\d\d:?\d\d|:\d\d:\d\d-\d\d:?\d\d)$", cells[0])
        zoned = bool(absolute or zone_named_in(header))
        return (
            bool((cells[:500] == cells[0]).all() and cells[0] == cells[-1]),
            _is_end(header),
            not zoned,
        )

    if dates := _of_kind(table, CellKind.DATE):
        return min(dates, key=rank)
    for header in _of_kind(table, CellKind.NUMBER):
        timely = _says(_TIME_WORDS, header)
        if (timely or header == table.headers[0]) and counted_time(table, header, serial=timely):
            return header
    for header in _of_kind(table, CellKind.TEXT):
        if _says(_TIME_WORDS, header):
            return header  # so that its first cell is named as the fault
    raise InputError(
        f"{table.name} has no column of dates among {', '.join(table.headers[:12])}; "
        "add one with stamps such as 2024-03-31 14:00, or name it by `time_column`"
    )


def _from_date_column(table: InputTable, header: str, order: str | None) -> Stamps:
    slots = find_slots(table)
    dates = read_dates(table, header, order, daily=slots is not None)
    if (dates.clock_s <= 0).all() and dates.length_s is None:
        if slots is not None:
            return _from_slots(table, header, dates, slots)
        if stamps := _with_times_of_day(table, (header,), dates):
            return stamps
    layout = "intervals" if dates.length_s is not None else "one column of stamps"
    ends = [other for other in _of_kind(table, CellKind.DATE) if other != header and _is_end(other)]
    if ends and not _is_end(header) and dates.length_s is None:
        length_s = read_dates(table, ends[0], order).seconds - dates.seconds
        if (dates.clock_s == NONE).all():  # a last day such as 31 January is part of its period
            length_s += DAY_S * (
                not np.isin(dates.seconds + length_s, dates.seconds)[length_s > 0].any()
            )
        readings = replace(dates, length_s=length_s)
        return Stamps(table, (header, ends[0]), readings, "columns of starts and ends")
    return Stamps(table, (header,), dates, layout)


def _from_slots(table: InputTable, header: str, dates: ClockReadings, slots: Slots) -> Stamps:
    long, day, slot = unpivot(table, slots)
    readings = ClockReadings(
        dates.days[day],
        slots.clock_s[slot],
        np.full(len(day), NONE),
        dates.spelt,
        np.full(len(day), slots.step_s),
    )
    period_s = slots.step_s if slots.numbered else None
    layout = "one row a day, with a column for each interval"
    return Stamps(long, (header,), readings, layout, slots.at_end, period_s)


def _from_calendar_columns(table: InputTable) -> Stamps | None:
    headers = [table.find(*names) for names in _CALENDAR]
    if None in headers or CellKind.DATE in table.kinds:
        return None
    parts = tuple(map(str, headers))
    days, exists = days_of(*(_whole_numbers(table, header, 9999) for header in parts))
    table.refuse(~exists, parts[2], "is not a day of the row's month and year")
    unstated = np.full(len(days), NONE)
    dates = ClockReadings(days, unstated, unstated)
    if slots := find_slots(table):
        return _from_slots(table, parts[2], dates, slots)
    return _with_times_of_day(table, parts, dates) or Stamps(
        table, parts, dates, "calendar columns"
    )


def _with_times_of_day(
    table: InputTable, dated: tuple[str, ...], dates: ClockReadings
) -> Stamps | None:
    """Join the dates with a column of times, of hours or of numbered periods."""
    varying = [
        header
        for header in _of_kind(table, CellKind.CLOCK)
        if (table.cells(header) != table.cells(header)[0]).any() or not _says("dura|dauer", header)
    ]
    if clocks := sorted(varying, key=_is_end):
        readings = replace(read_clock(table, clocks[0], dates.days), spelt=dates.spelt)
        if len(clocks) > 1 and _is_end(clocks[-1]) and not _is_end(clocks[0]):
            end_s = read_clock(table, clocks[-1], dates.days).clock_s
            readings = replace(readings, length_s=(end_s - readings.clock_s) % DAY_S)
        return Stamps(table, (clocks[0], *dated, *clocks[1:]), readings, "dates and times apart")

    counters = [
        header
        for header in _of_kind(table, CellKind.NUMBER)
        if header not in dated and _says(f"^{_HOUR_WORDS}$", stem(header))
    ]
    if not counters or len(np.unique(dates.days)) == len(dates.days):
        return None
    return _with_numbered_times(table, dated, dates, counters[0])


def _with_numbered_times(
    table: InputTable, dated: tuple[str, ...], dates: ClockReadings, header: str
) -> Stamps:
    """The column holds fractions of a day, times such as 1415, hours, or periods' numbers."""
    headers, minute = (header, *dated), table.find("minute", "min", "mi", "minuten")
    values = table.numbers(header)
    if values.min() >= 0 and values.max() <= 1 and (values % 1).any():  # a spreadsheet's times
        clock_s = np.round(values * DAY_S).astype(np.int64)
        return Stamps(table, headers, replace(dates, clock_s=clock_s), "dates and times apart")
    if minute is None and values.max() > 300:  # such as 1415 for 14:15
        hour, minutes = np.divmod(_whole_numbers(table, header, 2400), 100)
        table.refuse(minutes > 59, header, "is not a time of day such as 14:15 or 1415")
        clock_s = hour * HOUR_S + minutes * 60
        return Stamps(table, headers, replace(dates, clock_s=clock_s), "dates and times apart")
    count = _whole_numbers(table, header, 24 if minute else 300)
    if minute is not None:
        clock_s = count * HOUR_S + _whole_numbers(table, minute, 60) * 60
        return Stamps(
            table, (*headers, minute), replace(dates, clock_s=clock_s), "calendar columns"
        )
    from_one = count.min() > 0
    periods = min(known for known in PERIOD_S if known >= min(count.max() + (not from_one), 300))
    hourly = _says(r"^(hour|hr|h|he|stunde|heure|hora|ora|uur)\b", header)
    whole_days = count.max() + (not from_one) >= periods * 23 // 25
    if (not (hourly and periods <= 25) and not whole_days) or (from_one and count.max() < 23):
        raise InputError(
            f"{table.name}, column '{header}': the numbers {count.min()} to {count.max()} do not "
            "show which times they stand for; give a whole day, or times such as 14:00"
        )
    step_s = PERIOD_S[periods]
    length_s = np.full(len(count), step_s)
    readings = replace(dates, clock_s=(count - from_one) * step_s, length_s=length_s)
    layout = f"dates and periods numbered from {int(from_one)}"
    return Stamps(table, headers, readings, layout, period_s=step_s)


def _whole_numbers(table: InputTable, header: str, highest: int) -> Ints:
    values = table.numbers(header)
    bad = (values < 0) | (values > highest) | (values % 1 != 0)
    table.refuse(bad, header, f"is not a whole number from 0 to {highest}")
    return values.astype(np.int64)


def _marks_ends(headers: tuple[str, ...], readings: ClockReadings) -> bool | None:
    clock_s, seconds = readings.clock_s, readings.seconds
    if any(_says(_START_WORDS, header) for header in headers) or len(seconds) < 2:
        return False
    if any(map(_is_end, headers)) and (clock_s != NONE).any():
        return True
    first_s, last_s = seconds.min(), seconds.max()
    if (clock_s == DAY_S).any():
        return None if first_s % DAY_S == 0 else True
    # From 00:15 to 00:00 is how whole days look when they are stamped at the ends.
    step_s = np.where(seconds > first_s, seconds, last_s).min() - first_s
    whole_days = 0 < step_s <= HOUR_S and first_s % DAY_S == step_s and last_s % DAY_S == 0
    return None if whole_days else False
