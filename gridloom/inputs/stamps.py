"""The time axis of a table: which interval each row stands for."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from gridloom.errors import CoverageError, InputError
from gridloom.inputs.table import Table
from gridloom.models.arrays import Bools, Ints
from gridloom.models.timegrid import DAY_S, HOUR_S, TimeGrid, epoch_s, wall_clock_s

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
_LEAST_STRETCH = 24  # intervals that show a change of resolution, rather than missing rows


@dataclass(frozen=True)
class Intervals:
    """Row `order[i]` of the table holds from `edges_s[i]` to `edges_s[i + 1]`."""

    table: Table
    order: Ints
    edges_s: Ints
    gaps: Bools
    """Intervals that are only so long because rows are missing."""
    timezone: str

    def covering(self, time: TimeGrid) -> slice:
        """The intervals that the run needs. It is an error if any are missing."""
        name, edges_s = self.table.name, self.edges_s
        if edges_s[0] > time.start_s or edges_s[-1] < time.end_s:
            raise CoverageError(
                f"{name} covers {time.label_instant(edges_s[0])} to "
                f"{time.label_instant(edges_s[-1])}, but the run lasts from {time.label(0)} to "
                f"{time.label(time.steps)}; shorten the run or extend the data"
            )
        needed = slice(
            int(np.searchsorted(edges_s, time.start_s, side="right")) - 1,
            int(np.searchsorted(edges_s, time.end_s)),
        )
        self.refuse_gaps(needed)
        return needed

    def refuse_gaps(self, needed: slice) -> None:
        gaps = np.flatnonzero(self.gaps[needed]) + needed.start
        if len(gaps):
            before, after = (self.table.rows[row] for row in self.order[gaps[0] : gaps[0] + 2])
            ends_s = self.edges_s[gaps[0] : gaps[0] + 2]
            others = f" (and {len(gaps) - 1} more gaps)" if len(gaps) > 1 else ""
            remedy = "add the missing rows"
            if np.ptp(wall_clock_s(ends_s, self.timezone) - ends_s):
                remedy = (
                    f"the clocks change there in {self.timezone}, so either add the doubled hour "
                    "or give the series the `timezone` that its stamps keep, such as Etc/GMT-1"
                )
            raise CoverageError(
                f"{self.table.name}, row {after}: a gap, {timedelta(seconds=int(np.ptp(ends_s)))} "
                f"after row {before}{others}; {remedy}"
            )


@dataclass(frozen=True)
class Stamps:
    """A table's time stamps in the order of time: in UTC if `zoned`, else on their own clock."""

    table: Table
    header: str
    order: Ints
    seconds: Ints
    zoned: bool

    @property
    def evenly_spaced(self) -> bool:
        spacing_s = np.diff(self.seconds)
        return bool(spacing_s[0] > 0 and (spacing_s == spacing_s[0]).all())

    def intervals(self, timezone: str) -> Intervals:
        """Place the stamps in absolute time. `timezone` applies if they name none."""
        instants_s = self.seconds if self.zoned else self._localised_s(timezone)
        spacing_s = np.diff(instants_s)
        self._refuse(np.append(False, spacing_s == 0), "appears twice; remove the duplicate")
        self._refuse(np.append(False, spacing_s < 0), "is out of order; sort the rows by time")
        last_s = spacing_s[-1]
        if spacing_s.min() >= 23 * 3600:  # daily values keep to the local clock
            spacing_s = np.round(spacing_s / DAY_S).astype(np.int64) * DAY_S
            last_s = _next_day_s(instants_s[-1], spacing_s[-1], timezone) - instants_s[-1]
        gaps = _gaps(spacing_s)
        if gaps[-1]:
            last_s = spacing_s.min()
        edges_s = np.append(instants_s, instants_s[-1] + last_s)
        return Intervals(self.table, self.order, edges_s, np.append(gaps, False), timezone)

    def _localised_s(self, timezone: str) -> Ints:
        # In the doubled hour, a reading that the clock has already passed is the second one.
        passed_s = np.append(np.iinfo(np.int64).min, np.maximum.accumulate(self.seconds)[:-1])
        local = pd.to_datetime(self.seconds, unit="s").tz_localize(
            timezone, ambiguous=self.seconds > passed_s, nonexistent="NaT"
        )
        self._refuse(
            np.asarray(local.isna()),
            f"does not exist in {timezone}, where the clocks skip it; if the file keeps one "
            "offset all year, give it a `timezone` such as UTC or Etc/GMT-1",
        )
        return epoch_s(local)

    def _refuse(self, bad: Bools, cause: str) -> None:
        try:
            self.table.refuse(bad[self.order], self.header, cause)
        except InputError as error:
            raise CoverageError(*error.problems) from None  # in another zone it may be sound


def _next_day_s(instant_s: int, days_s: int, timezone: str) -> int:
    here_s, there_s = wall_clock_s(np.array([instant_s, instant_s + days_s]), timezone)
    return int(instant_s + days_s - (there_s - here_s - days_s))


def _gaps(spacing_s: Ints) -> Bools:
    """Spacing above the finest is a gap, unless it lasts long enough to be a resolution."""
    starts = np.flatnonzero(np.diff(spacing_s, prepend=0))
    lengths = np.diff(starts, append=len(spacing_s))
    # Where the file begins or ends, an hourly stretch may have been cut short.
    at_an_end = (starts == 0) | (starts + lengths == len(spacing_s))
    at_an_end &= spacing_s[starts] == HOUR_S
    sound = (lengths >= np.where(at_an_end, 2, _LEAST_STRETCH)) | (
        spacing_s[starts] == spacing_s.min()
    )
    return np.repeat(~sound, lengths)


def time_header(table: Table) -> str:
    """The column of time stamps: the first that starts with an ISO date."""
    for header, column in zip(table.headers, table.columns, strict=True):
        if _ISO_DATE.match(column[0].strip()):
            return header
    return table.find(*_TIME_HEADERS) or table.headers[0]


def read_stamps(table: Table) -> Stamps:
    header = time_header(table)
    if _ISO_DATE.match(header):
        raise InputError(f"{table.name} starts with data; add a header row such as `time,kw`")
    parsed = [_parse(cell) for cell in table.text(header)]
    table.refuse(
        np.array([stamp is None for stamp in parsed]),
        header,
        "is not a time stamp of the form 2024-03-31 14:00, with or without an offset",
    )
    stamps = [stamp for stamp in parsed if stamp is not None]
    if len(stamps) < 2:
        raise InputError(f"{table.name} needs two rows or more, to show how long a value holds")
    zoned = np.array([stamp.tzinfo is not None for stamp in stamps])
    table.refuse(zoned != zoned[0], header, "differs from the first row in having an offset")
    if not zoned[0]:
        stamps = [stamp.replace(tzinfo=UTC) for stamp in stamps]
    seconds = np.array([round(stamp.timestamp()) for stamp in stamps])
    order = np.arange(len(seconds))
    if seconds[0] > seconds[-1]:
        order = order[::-1]
    return Stamps(table, header, order, seconds[order], bool(zoned[0]))


def read_instants(table: Table, column: str, timezone: str) -> Ints:
    """Epoch seconds in row order, of stamps that may repeat and be unsorted."""
    parsed = [_parse(cell) for cell in table.text(column)]
    table.refuse(np.array([stamp is None for stamp in parsed]), column, "is not a time stamp")
    stamps = [stamp for stamp in parsed if stamp is not None]
    zoned = np.array([stamp.tzinfo is not None for stamp in stamps])
    table.refuse(zoned != zoned[0], column, "differs from the first row in having an offset")
    seconds = np.array([round(at.replace(tzinfo=at.tzinfo or UTC).timestamp()) for at in stamps])
    if zoned[0]:
        return seconds
    local = pd.to_datetime(seconds, unit="s").tz_localize(
        timezone, ambiguous="NaT", nonexistent="NaT"
    )
    cause = f"is skipped or doubled by the clocks in {timezone}; write the stamps with offsets"
    table.refuse(np.asarray(local.isna()), column, cause)
    return epoch_s(local)


def _parse(cell: str) -> datetime | None:
    try:
        stamp = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return stamp if _ISO_DATE.match(cell) and 1900 <= stamp.year <= 2200 else None
