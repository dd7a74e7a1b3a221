"""The span of absolute time for which each row of a table holds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.timegrid import DAY_S, HOUR_S, epoch_s, local_index, wall_clock_s
from gridloom.errors import CoverageError, InputError
from gridloom.inputs.files import shown
from gridloom.inputs.tables.outline import CellKind
from gridloom.inputs.tables.table import InputTable
from gridloom.inputs.times.dates import NONE
from gridloom.inputs.times.stamps import Stamps

_MIN_STRETCH = 24  # intervals that show a change of resolution, rather than missing rows
_NEVER = np.iinfo(np.int64).min  # what pandas makes of a time that does not exist
_ENDS_IN_DOUBT = (
    "may be where its interval ends, since the last stamp closes a day; "
    "say which by `stamps: end` or `stamps: start`"
)


@dataclass(frozen=True)
class Intervals:
    """In the order of time: row `order[i]` of the table holds from `starts_s[i]` to `ends_s[i]`."""

    table: InputTable
    order: Ints
    starts_s: Ints
    ends_s: Ints
    timezone: str

    @property
    def hours(self) -> Floats:
        return (self.ends_s - self.starts_s) / HOUR_S

    @property
    def gaps(self) -> Ints:
        """The intervals after which rows are missing."""
        return np.flatnonzero(self.ends_s[:-1] < self.starts_s[1:])

    def part(self, span: slice) -> "Intervals":
        return replace(
            self, order=self.order[span], starts_s=self.starts_s[span], ends_s=self.ends_s[span]
        )

    def closed_by_last_stamp(self) -> "Intervals":
        """A meter's last reading only closes an interval."""
        return replace(self, ends_s=np.append(self.ends_s[:-1], self.starts_s[-1]))

    def label(self, instant_s: int) -> str:
        return str(local_index(np.array([instant_s]), self.timezone)[0])


def place_in_time(
    stamps: Stamps, timezone: str, absent: Bools | None = None, instants: bool = False
) -> Intervals:
    """`timezone` is that of stamps without an offset.

    Rows that are `absent` may stand in the hour that the clocks skip. With `instants`, each row is
    a meter's reading, and its interval starts when that was taken.
    """
    table, readings = stamps.table, stamps.readings
    order = _chronological(stamps)
    if stamps.at_end is None and not instants:
        _refuse(stamps, order[:1], _ENDS_IN_DOUBT, InputError)
    stamps_s = _absolute_s(stamps, order, timezone)
    skipped = stamps_s == _NEVER
    if skipped.any():
        _refuse(
            stamps,
            order[skipped if absent is None else skipped & ~absent[order]],
            f"does not exist in {timezone}, where the clocks skip it; if the file keeps one "
            "offset all year, give it a `timezone` such as UTC or Etc/GMT-1",
        )
        order, stamps_s = order[~skipped], stamps_s[~skipped]
    _refuse_disorder(stamps, order, stamps_s)
    _check_zone_names(stamps, order, stamps_s, timezone)
    if len(order) < (2 if readings.length_s is None or instants else 1):
        raise InputError(f"{table.name} needs two rows or more, to show how long a value holds")

    if instants and readings.length_s is None:
        return Intervals(table, order, stamps_s, _ends_s(stamps_s, None, None, timezone), timezone)
    stated_s = None if readings.length_s is None else readings.length_s[order]
    wall_s = readings.seconds[order]
    if stamps.at_end:  # the same, backwards in time
        backwards_s = None if stated_s is None else stated_s[::-1]
        starts_s = -_ends_s(-stamps_s[::-1], backwards_s, -wall_s[::-1], timezone, -1)[::-1]
        ends_s = stamps_s
    else:
        starts_s, ends_s = stamps_s, _ends_s(stamps_s, stated_s, wall_s, timezone)
    if instants:
        starts_s, ends_s = ends_s, _ends_s(ends_s, None, None, timezone)
    return Intervals(table, order, starts_s, ends_s, timezone)


def _chronological(stamps: Stamps) -> Ints:
    """The rows may be newest first, or the days may be while each day's rows run forwards."""
    readings = stamps.readings
    seconds = readings.seconds - readings.offset_s * stamps.zoned
    order = np.arange(len(seconds))
    moves_s, next_day = np.diff(seconds), np.diff(readings.days)
    within_days_s = moves_s[next_day == 0]
    if (next_day <= 0).all() and (within_days_s > 0).sum() > (within_days_s < 0).sum():
        return np.argsort(readings.days, kind="stable")
    return order[::-1] if (moves_s < 0).sum() > (moves_s > 0).sum() else order


def _absolute_s(stamps: Stamps, order: Ints, timezone: str) -> Ints:
    readings = stamps.readings
    wall_s, offset_s = readings.seconds[order], readings.offset_s[order]
    if stamps.zoned:
        return wall_s - offset_s
    stamps_s = _localised_s(wall_s, timezone)
    if stamps.at_end:
        # The interval before a clock change may end by the old clock, at a time never shown.
        by_old_clock_s = _localised_s(wall_s - 1, timezone)
        clashes = (stamps_s == _NEVER) | np.append(stamps_s[:-1] >= stamps_s[1:], False)
        stamps_s = np.where(clashes & (by_old_clock_s != _NEVER), by_old_clock_s + 1, stamps_s)
    if stamps.period_s is not None:
        _count_from_midnight(stamps, order, timezone, stamps_s)
    stated = offset_s != NONE
    stamps_s[stated] = (wall_s - offset_s)[stated]
    return stamps_s


def _localised_s(wall_s: Ints, timezone: str) -> Ints:
    if timezone == "UTC":
        return wall_s.copy()
    # In the doubled hour, a reading that the clock has already passed is the second one.
    passed_s = np.append(_NEVER, np.maximum.accumulate(wall_s)[:-1])
    local = pd.DatetimeIndex(wall_s.astype("datetime64[s]")).tz_localize(
        timezone, ambiguous=wall_s > passed_s, nonexistent="NaT"
    )
    return epoch_s(local).copy()


def _count_from_midnight(stamps: Stamps, order: Ints, timezone: str, stamps_s: Ints) -> None:
    """On a day of 23 or 25 hours, periods that are numbered straight through leave the clock."""
    days, clock_s = stamps.readings.days[order], stamps.readings.clock_s[order]
    distinct = np.unique(days)
    begins_s, ends_s = (
        epoch_s(
            pd.to_datetime(midnight * DAY_S, unit="s").tz_localize(
                timezone, ambiguous=np.ones(len(distinct), bool), nonexistent="shift_forward"
            )
        )
        for midnight in (distinct, distinct + 1)
    )
    beyond = clock_s >= DAY_S
    for at in np.flatnonzero(ends_s - begins_s != DAY_S):
        rows = days == distinct[at]
        if clock_s[rows].max() + stamps.period_s == ends_s[at] - begins_s[at]:
            stamps_s[rows], beyond[rows] = begins_s[at] + clock_s[rows], False
    cause = f"has more periods than its day in {timezone}; give the file's own `timezone`"
    _refuse(stamps, order[beyond], cause)


def _refuse_disorder(stamps: Stamps, order: Ints, stamps_s: Ints) -> None:
    if (np.diff(stamps_s) > 0).all():
        return
    table, by_time = stamps.table, np.argsort(stamps_s, kind="stable")
    twice = np.flatnonzero(np.diff(stamps_s[by_time]) == 0)
    if not len(twice):
        late = order[1:][np.diff(stamps_s) < 0]
        _refuse(stamps, late, "is out of order; sort the rows by time")
    pairs = np.sort([order[by_time[twice]], order[by_time[twice + 1]]], axis=0)
    first = pairs[0, np.argmin(pairs[1])]
    remedy = "remove the duplicate"
    if len(twice) * 3 > len(order):
        for header, column, kind in zip(table.headers, table.columns, table.kinds, strict=True):
            few = (
                kind != CellKind.BLANK and len(set(column[:: len(column) // 999 + 1].tolist())) < 20
            )
            if (
                few
                and header not in stamps.headers
                and (column[pairs[0]] != column[pairs[1]]).all()
            ):
                remedy = f'choose rows by `where: {{"{header}": "{shown(column[first])}"}}`'
                break
    elif not stamps.zoned and np.ptp(stamps_s[by_time[twice]]) % (360 * DAY_S) < 12 * DAY_S:
        remedy += ", or if the clocks go back there, give the file's `timezone`"
    _refuse(stamps, pairs[1], f"appears twice, first in row {table.rows[first]}; {remedy}")


def _check_zone_names(stamps: Stamps, order: Ints, stamps_s: Ints, timezone: str) -> None:
    for name, row in stamps.readings.unknown_zones.items():
        for instant in local_index(stamps_s[order == row], timezone):
            if name not in (str(instant.tzname()).casefold(), timezone.casefold()):
                cause = f"is in '{shown(name.upper())}', and not in {timezone}; give its `timezone`"
                _refuse(stamps, np.array([row]), cause)


def _refuse(
    stamps: Stamps, rows: Ints, cause: str, error: type[InputError] = CoverageError
) -> None:
    """By default as a fault of coverage, since in another zone the stamps may be sound."""
    try:
        stamps.table.refuse(stamps.table.among(rows), stamps.headers[0], cause)
    except InputError as found:
        raise error(*found.problems) from None


def _ends_s(
    starts_s: Ints, stated_s: Ints | None, wall_s: Ints | None, timezone: str, direction: int = 1
) -> Ints:
    """Each interval lasts until the next one, unless rows are missing between them."""
    spacing_s = np.diff(starts_s)
    if stated_s is not None and wall_s is not None and (stated_s > 0).any():
        # Around a clock change, and in the odd row, a stated end is wrong.
        lengths_s = stated_s[_last_true(stated_s > 0)]
        gaps = np.minimum(spacing_s, np.diff(wall_s)) > lengths_s[:-1]
        gaps |= (spacing_s > lengths_s[:-1]) & (lengths_s[:-1] < 23 * HOUR_S)
    elif not len(spacing_s):
        return starts_s + (DAY_S if stated_s is None else HOUR_S)
    else:
        if spacing_s.min() >= 23 * HOUR_S:
            spacing_s = np.round(spacing_s / DAY_S).astype(np.int64) * DAY_S
        if (months_s := _month_lengths_s(starts_s, spacing_s, timezone, direction)) is not None:
            lengths_s = months_s
        else:
            lengths_s = spacing_s[_last_true(~_gaps(spacing_s))]
            lengths_s = np.append(lengths_s, lengths_s[-1])
        gaps = spacing_s > lengths_s[:-1]

    ends_s = np.append(starts_s[1:], 0)
    alone = np.append(gaps, True)
    ends_s[alone] = (starts_s + lengths_s)[alone]
    daily = alone & (lengths_s % DAY_S == 0)
    if daily.any():  # days keep to the local clock
        here_s, there_s = (
            direction * wall_clock_s(direction * at_s[daily], timezone) - at_s[daily]
            for at_s in (starts_s, ends_s)
        )
        ends_s[daily] -= there_s - here_s
    return np.append(np.minimum(ends_s[:-1], starts_s[1:]), ends_s[-1])


def _month_lengths_s(starts_s: Ints, spacing_s: Ints, timezone: str, direction: int) -> Ints | None:
    if spacing_s.min() < 28 * DAY_S or spacing_s.min() > 31 * DAY_S:
        return None
    days = ((wall_clock_s(direction * starts_s, timezone) + DAY_S // 2) // DAY_S).astype("M8[D]")
    months = days.astype("M8[M]")
    if (months != days).any():
        return None
    return np.abs((months + direction).astype("M8[D]") - days).astype(np.int64) * DAY_S


def _last_true(flags: Bools) -> Ints:
    """For each position the last one up to it that is true, or else the first that is."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), np.argmax(flags)))


def _gaps(spacing_s: Ints) -> Bools:
    """Spacing above the finest is a gap, unless it lasts long enough to be a resolution."""
    starts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    lengths = np.diff(starts, append=len(spacing_s))
    # Where the file begins or ends, an hourly stretch may have been cut short.
    at_an_end = (starts == 0) | (starts + lengths == len(spacing_s))
    at_an_end &= spacing_s[starts] == HOUR_S
    sound = (lengths >= np.where(at_an_end, 2, _MIN_STRETCH)) | (
        spacing_s[starts] == spacing_s.min()
    )
    return np.repeat(~sound, lengths)
