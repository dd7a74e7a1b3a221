"""What goes wrong during a run, and when. Nothing in the plant causes it, so it is drawn first."""

import zlib
from bisect import bisect_right
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Bools
from gridloom.core.timegrid import TimeGrid

if TYPE_CHECKING:
    import simpy


class Outage(NamedTuple):
    formers: tuple[str, ...]
    """The first of these that works forms the island."""


class Derating(NamedTuple):
    device: str
    share: float
    """What is left of its power. At 0 it has tripped."""


class LineOut(NamedTuple):
    line: int


class LinkFault(NamedTuple):
    delay_s: float
    jitter_s: float
    loss: float


class SensorFault(NamedTuple):
    series: str
    noise: float
    bias: float
    frozen: bool


Effect = Outage | Derating | LineOut | LinkFault | SensorFault


class Scheduled(NamedTuple):
    after_s: float
    duration_s: float


class Random(NamedTuple):
    """Means of two exponential distributions."""

    to_failure_s: float
    to_repair_s: float


@dataclass(frozen=True)
class Event:
    name: str
    kind: str
    effect: Effect
    timing: Scheduled | Random


class Episode(NamedTuple):
    event: Event
    start: int
    stop: int


@dataclass(frozen=True)
class Faults:
    """The state of the plant. It is false if nothing is wrong."""

    outage: Outage | None = None
    shares: tuple[tuple[str, float], ...] = ()
    lines_out: tuple[int, ...] = ()
    names: tuple[str, ...] = field(default=(), compare=False)

    def __bool__(self) -> bool:
        return bool(self.outage or self.shares or self.lines_out)


@dataclass(frozen=True)
class Events:
    events: Sequence[Event]
    time: TimeGrid
    seed: tuple[int, ...]

    def random(self, event: Event, *more: int) -> np.random.Generator:
        """Each event has its own numbers, so that adding one leaves the others as they were."""
        return np.random.default_rng([*self.seed, zlib.crc32(event.name.encode()), *more])

    @cached_property
    def episodes(self) -> list[Episode]:
        """In whole steps, by their start."""
        import simpy

        world, found = simpy.Environment(), list[Episode]()
        for event in self.events:
            world.process(self._trajectory(world, event, found))
        world.run(until=self.time.steps)
        return found

    def of(self, *kinds: type) -> list[Episode]:
        return [each for each in self.episodes if isinstance(each.event.effect, kinds)]

    @cached_property
    def edges(self) -> list[int]:
        """The steps at which any episode begins or ends."""
        return sorted({step for each in self.episodes for step in each[1:]})

    @cached_property
    def changes(self) -> list[int]:
        """The steps at which the plant's state changes, after its first."""
        return [step for step in self._timeline[0][1:] if step < self.time.steps]

    @cached_property
    def outage(self) -> Bools:
        steps = np.zeros(self.time.steps, dtype=bool)
        for _, start, stop in self.of(Outage):
            steps[start:stop] = True
        return steps

    def faults_at(self, step: int) -> Faults:
        starts, faults = self._timeline
        return faults[bisect_right(starts, step) - 1]

    @cached_property
    def _timeline(self) -> tuple[list[int], list[Faults]]:
        beginning: dict[int, list[Episode]] = {0: []}
        for episode in self.of(Outage, Derating, LineOut):
            beginning.setdefault(episode.start, []).append(episode)
            beginning.setdefault(episode.stop, [])
        starts, faults, active = sorted(beginning), [], list[Episode]()
        for step in starts:
            active = [each for each in (*active, *beginning[step]) if each.stop > step]
            faults.append(_together([each.event for each in active]))
        return starts, faults

    def _trajectory(
        self, world: "simpy.Environment", event: Event, found: list[Episode]
    ) -> Generator[Any, None, None]:
        """SimPy's clock counts steps."""
        random, step_s = self.random(event), self.time.step_s
        while True:
            times_s = event.timing
            if isinstance(times_s, Random):
                times_s = Scheduled(*random.exponential(times_s).tolist())
            yield world.timeout(round(times_s.after_s / step_s))
            start, steps = int(world.now), max(round(times_s.duration_s / step_s), 1)
            found.append(Episode(event, start, min(start + steps, self.time.steps)))
            if times_s is event.timing:
                return
            yield world.timeout(steps)


def _together(events: Sequence[Event]) -> Faults:
    outage, shares, lines = None, dict[str, float](), set[int]()
    for effect in (event.effect for event in events):
        if isinstance(effect, Outage):
            outage = outage or effect
        elif isinstance(effect, Derating):
            shares[effect.device] = min(shares.get(effect.device, 1.0), effect.share)
        elif isinstance(effect, LineOut):
            lines.add(effect.line)
    names = tuple(event.name for event in events)
    return Faults(outage, tuple(sorted(shares.items())), tuple(sorted(lines)), names)
