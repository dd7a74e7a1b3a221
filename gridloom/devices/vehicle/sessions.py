"""Charging sessions, and their place among the steps of a run."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.timegrid import DAY_S, TimeGrid

_WEEK_S = 7 * DAY_S


class Session(NamedTuple):
    """It states either `soc_arrival` or `energy_kwh`. Times are in seconds since 1970."""

    source: str
    """Where the user finds it, such as a file's row. One that is only expected has none."""
    arrival_s: int
    departure_s: int
    soc_departure: float
    soc_arrival: float | None = None
    energy_kwh: float | None = None
    """As the charge point's meter counts it."""


class Stay(NamedTuple):
    """A session within a run. One that the run's start or end cuts short needs only its share."""

    session: Session
    start: int
    stop: int
    """It has no steps if the session before it has taken its only one."""
    share: float
    later_share: float
    """The part that lies after the run's end."""


class Timetable:
    """One vehicle's sessions. A step that two of them touch belongs to the first."""

    def __init__(self, sessions: Sequence[Session], time: TimeGrid) -> None:
        """`sessions` are in order and do not overlap. They may begin before the run."""
        self.sessions, self.time = sessions, time
        self.stays: list[Stay] = []
        self.stay_at = np.full(time.steps, -1)
        """For each step, its position in `stays`, or -1 while the vehicle is away."""
        self.plugged = np.zeros(time.steps)
        """The share of each step for which it is plugged in."""
        self.plugged_later = np.zeros(time.steps)
        """The sum of those shares over the rest of the stay."""
        self.steps_left = np.zeros(time.steps, dtype=np.int64)
        for session in sessions:
            if session.departure_s > time.start_s and session.arrival_s < time.end_s:
                self._add(session)

    def _add(self, session: Session) -> None:
        time = self.time
        arrives, leaves = ((each - time.start_s) / time.step_s for each in session[1:3])
        first, last = max(arrives, 0.0), min(leaves, time.steps)
        start, stop = (
            max(math.floor(first), self.stays[-1].stop if self.stays else 0),
            math.ceil(last),
        )
        steps = np.arange(start, stop)
        plugged = np.minimum(steps + 1, last) - np.maximum(steps, first)
        self.stay_at[steps], self.steps_left[steps] = len(self.stays), stop - steps
        self.plugged[steps], self.plugged_later[steps] = plugged, plugged.sum() - plugged.cumsum()
        length = leaves - arrives
        self.stays.append(
            Stay(session, start, stop, (last - first) / length, (leaves - last) / length)
        )

    def last_weeks_count(self, step: int) -> int:
        now_s = self.time.start_s + step * self.time.step_s
        return self._begun_by(now_s) - self._begun_by(now_s - _WEEK_S)

    def _begun_by(self, instant_s: int) -> int:
        return bisect_left(self.sessions, instant_s, key=lambda each: each.arrival_s)

    def expected_at(self, step: int) -> "Timetable":
        """The session that has begun by this step, and for the next week those of the last one.

        In its first week, every day is expected to be like the last.
        """
        time = self.time
        known_s = time.start_s + (step + 1) * time.step_s  # a vehicle is seen in its first step
        begun = self._begun_by(known_s)
        has_week = begun and self.sessions[0].arrival_s <= known_s - _WEEK_S + DAY_S
        lag_s = _WEEK_S if has_week else DAY_S
        first = self._begun_by(known_s - lag_s)
        expected = list(self.sessions[max(begun - 2, 0) : begun])
        for shift_s in range(lag_s, _WEEK_S + 1, lag_s):
            for each in self.sessions[first:begun]:
                if each.arrival_s + shift_s >= expected[-1].departure_s:
                    arrival_s, departure_s = each.arrival_s + shift_s, each.departure_s + shift_s
                    expected.append(
                        each._replace(source="", arrival_s=arrival_s, departure_s=departure_s)
                    )
        return Timetable(expected, time)
