"""A column of a table as one value for each step of the run."""

import numpy as np

from gridloom.errors import CoverageError
from gridloom.inputs.stamps import Intervals, Stamps
from gridloom.inputs.units import Conversion
from gridloom.models.arrays import Floats, Ints
from gridloom.models.timegrid import DAY_S, HOUR_S, TimeGrid, mean_over, wall_clock_s


def on_steps(
    stamps: Stamps, values: Floats, unit: Conversion, timezone: str | None, time: TimeGrid
) -> Floats:
    """The mean of a column over each step."""
    intervals = stamps.intervals(timezone or time.timezone)
    intervals.covering(time)
    return mean_over(intervals.edges_s, _rates(intervals, values, unit), time.starts_s, time.step_s)


def replayed(
    stamps: Stamps, values: Floats, unit: Conversion, timezone: str | None, time: TimeGrid
) -> Floats:
    """Replay a profile from any period, by the local clock.

    Each day of the run takes the file's day of the same weekday that is nearest in the calendar.
    """
    clock_only = not stamps.zoned and timezone is None and stamps.evenly_spaced
    intervals = stamps.intervals("UTC" if clock_only else timezone or time.timezone)
    intervals.refuse_gaps(slice(0, None))
    rates = _rates(intervals, values, unit)
    edges_s = intervals.edges_s
    if not clock_only:
        # The doubled hour's second pass shrinks to nothing, and the skipped one is bridged.
        edges_s = np.maximum.accumulate(wall_clock_s(edges_s, time.timezone))

    whole_days = np.arange(-(-edges_s[0] // DAY_S), edges_s[-1] // DAY_S)
    if len(whole_days) < 7:
        raise CoverageError(f"{stamps.table.name} needs seven whole days or more to be replayed")
    days, day_of_step = np.unique(time.wall_s // DAY_S, return_inverse=True)
    shift_s = (_matching_days(days, whole_days) - days) * DAY_S
    starts_s = np.minimum(time.wall_s + shift_s[day_of_step], edges_s[-1] - time.step_s)
    return mean_over(edges_s, rates, starts_s, time.step_s)


def _rates(intervals: Intervals, values: Floats, unit: Conversion) -> Floats:
    rates = values[intervals.order] * unit.factor
    return rates * HOUR_S / np.diff(intervals.edges_s) if unit.per_interval else rates


def _matching_days(days: Ints, candidates: Ints) -> Ints:
    year_d = 365.2425
    matches = []
    for day in days:
        same_weekday = candidates[(candidates - day) % 7 == 0]
        off_season_d = np.abs((same_weekday - day + year_d / 2) % year_d - year_d / 2)
        matches.append(same_weekday[np.argmin(off_season_d)])
    return np.array(matches)
