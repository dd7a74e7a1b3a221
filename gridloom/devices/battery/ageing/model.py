"""The damage that time and cycles add up to, for many cells at once.

Every term has the form y = k · xⁿ, where x counts days or cycles. Under changing stress its *dose*
y^(1/n) grows by k^(1/n) · Δx, so doses simply add, whatever the step size.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Floats, Ints
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.ageing.laws import (
    AgeingLaw,
    Rates,
    Tested,
    Throughput,
    calendar_rates,
    cycle_rates,
    knee_fade,
    sees_health,
)
from gridloom.devices.battery.ageing.rainflow import HalfCycle

_MIN_SOH = 1e-6  # the laws have no floor of their own, and a capacity must stay positive
_LONGEST_LIFE = 1e6  # times the age so far
_HEALTHS = 41  # at which a law that sees health is asked, to foresee a life
_STEPS_AT_ONCE = 2048  # so that the arrays stay in the processor's cache
# Charge moves linearly within a step. Gauss's four points are exact for the LFP law.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES[:, None, None] + 1) / 2, _WEIGHTS / 2


class Duty(NamedTuple):
    """One cell's trace, as `age` takes it."""

    soc: Floats
    step_h: Floats | float
    cell_c: Floats | float


DAILY_CYCLE = Duty(np.array([[0.05, 0.95, 0.95, 0.05, 0.05]]), np.array([2.0, 10, 2, 10]), 25.0)
"""The standard duty: a cycle a day from 5 to 95 %, in 2 h each way, resting as long at each end."""


@dataclass(frozen=True, eq=False)
class Damage:
    """All that cells remember. Arrays have capacity lost and resistance gained, by cell."""

    calendar: Floats
    closed_cycles: Floats
    cycles: Floats
    """The closed cycles and the residue's half cycles."""
    residues: Sequence[Sequence[HalfCycle]]
    further_fade: Floats | float = 0.0
    """Capacity lost beyond the two terms: past a knee, or where a gain at rest would heal."""

    @classmethod
    def none(cls, cells: int = 1) -> "Damage":
        return cls(*np.zeros((3, 2, cells)), residues=[[]] * cells)  # type: ignore[misc]

    @classmethod
    def worn(cls, law: AgeingLaw, wear: Floats) -> "Damage":
        """From `wear`: calendar and cycles, by capacity lost and resistance gained, by cell."""
        fade = wear[0, 0] + wear[1, 0]
        further_fade = np.maximum(knee_fade(law, fade), -fade)
        return cls(wear[0], wear[1], wear[1], [[]] * wear.shape[2], further_fade)

    def state(self) -> list[Any]:
        wear = np.array([self.calendar, self.closed_cycles, self.cycles])
        return [wear, _stacked(self.residues), list(map(len, self.residues)), self.further_fade]

    @classmethod
    def from_state(
        cls, wear: Floats, sweeps: Floats, lengths: list[int], further_fade: Floats | float = 0.0
    ) -> "Damage":
        residues = [part.tolist() for part in np.split(sweeps, np.cumsum(lengths)[:-1])]
        return cls(wear[0], wear[1], wear[2], residues, further_fade)

    @cached_property
    def soh(self) -> Floats:
        return np.maximum(1 - self.calendar[0] - self.cycles[0] - self.further_fade, _MIN_SOH)

    @cached_property
    def resistance_growth(self) -> Floats:
        return self.calendar[1] + self.cycles[1]

    @property
    def mean_wear(self) -> Floats:
        """Calendar and cycles, by capacity lost and resistance gained."""
        return np.mean([self.calendar, self.cycles], axis=2)


def age(
    law: AgeingLaw,
    damage: Damage,
    soc: Floats,
    step_h: Floats | float,
    cell_c: Floats | float,
    pace: Floats | float = 1.0,
) -> Damage:
    """The damage after traces, cell by step. `soc` has a column before the first step too.

    `pace` scales each cell's rates.
    """
    soh, gains = damage.soh, getattr(law, "gains_at_rest", False)
    doses = _calendar_doses(law, soc, step_h, cell_c, soh)
    calendar = _advanced(np.abs(damage.calendar), doses, law.calendar_exponents, pace)
    if gains:
        calendar[0] *= -1
    sweeps = rainflow.sweeps(soc, step_h, cell_c)
    closed, residues = zip(*map(rainflow.count, damage.residues, sweeps), strict=True)
    doses = _cycle_doses(law, [*closed, *map(rainflow.finish, residues)], np.tile(soh, 2))
    closed_doses, open_doses = doses[:, : len(soc)], doses[:, len(soc) :]
    if isinstance(law, Throughput):
        surcharge = law.surcharge(np.abs(np.diff(soc)), step_h).sum(axis=1)
        switches = np.array(list(map(_switches, damage.residues, closed, residues)))
        closed_doses[0] += law.life_fade * (surcharge + law.PER_SWITCH * switches)
    closed_cycles = _advanced(damage.closed_cycles, closed_doses, law.cycle_exponents, pace)
    cycles = _advanced(closed_cycles, open_doses, law.cycle_exponents, pace)
    # An open sweep is valued anew as it grows, and that must never heal the cell.
    cycles = np.maximum(cycles, damage.cycles)
    if not (gains or getattr(law, "knee", None)):
        return Damage(calendar, closed_cycles, cycles, residues)
    fade = calendar[0] + cycles[0]
    further_fade = np.maximum(knee_fade(law, fade), 1 - soh - fade)
    return Damage(calendar, closed_cycles, cycles, residues, further_fade)


def lives(
    law: AgeingLaw,
    calendar_fade: float,
    cycle_fade: float,
    life_fade: float,
    duty: Duty = DAILY_CYCLE,
    before: tuple[float, float] = (0.0, 0.0),
) -> float:
    """How many times the duty so far can be done in all, until `life_fade` is lost.

    The fades are those of `Damage`, without a knee's. `duty` only tells how the rates of a law
    that sees health will change with it. `before` is what the two fades were when it began.
    """
    if not (sees_health(law, "calendar") or sees_health(law, "cycling")):
        return steady_lives(law, calendar_fade, cycle_fade, life_fade, before)
    fade_after = _fade_after(law, calendar_fade, cycle_fade, before)
    lost = np.linspace(0, min(max(life_fade, calendar_fade + cycle_fade), 0.99), _HEALTHS)
    paces, times = _paces(law, duty, 1 - lost), np.geomspace(1 / _LONGEST_LIFE, _LONGEST_LIFE, 4001)
    fade, spans = np.zeros(len(times)), np.diff(times, prepend=0.0)
    for _ in range(200):  # Picard's iteration on the whole curve, which must pass through today
        last, midway = fade, (fade + np.append(0.0, fade[:-1])) / 2
        doses = np.cumsum([np.interp(midway, lost, pace) * spans for pace in paces], axis=1)
        fade = fade_after(doses / doses[:, [len(times) // 2]]).clip(0, 1)
        fade = np.maximum.accumulate(np.minimum(fade + knee_fade(law, fade), 1.0))
        if np.abs(fade - last).max() < 1e-7:
            break
    return float(np.interp(life_fade, fade, times, right=math.inf))


def steady_lives(
    law: AgeingLaw,
    calendar_fade: float,
    cycle_fade: float,
    life_fade: float,
    before: tuple[float, float] = (0.0, 0.0),
) -> float:
    """`lives`, if the rates stay as they were."""
    from scipy.optimize import brentq

    fade_after = _fade_after(law, calendar_fade, cycle_fade, before)

    def excess(log_times: float) -> float:
        fade = min(fade_after(math.exp(log_times)).item(), 2.0)
        return fade + knee_fade(law, np.array([min(fade, 1.0)])).item() - life_fade

    span = math.log(_LONGEST_LIFE)
    if excess(span) < 0 or excess(-span) > 0:
        return math.inf if excess(span) < 0 else 1 / _LONGEST_LIFE
    return math.exp(brentq(excess, -span, span, xtol=1e-14))


def exponents_of(law: AgeingLaw) -> Floats:
    """Calendar and cycles, by capacity lost and resistance gained."""
    return np.array([law.calendar_exponents, law.cycle_exponents])


def _fade_after(
    law: AgeingLaw, calendar_fade: float, cycle_fade: float, before: tuple[float, float]
) -> Callable[[Floats | float], Floats]:
    """The fade after multiples of the two doses that were taken since `before`."""
    fades, exponents = np.array([[calendar_fade], [cycle_fade]]), exponents_of(law)[:, :1]
    first, now = np.abs([np.reshape(before, (2, 1)), fades]) ** (1 / exponents)
    signs, taken = np.sign(fades), np.maximum(now - first, 0.0)
    return lambda times: (signs * (first + taken * times) ** exponents).sum(axis=0)


def _paces(law: AgeingLaw, duty: Duty, healths: Floats) -> Floats:
    """The duty's calendar and cycle doses at each health, up to a factor. None is zero."""
    paces = np.ones((2, len(healths)))
    if sees_health(law, "calendar"):
        paces[0] = [_calendar_doses(law, *duty, soh)[0, 0] for soh in healths[:, None]]
    if sees_health(law, "cycling"):
        closed, residue = rainflow.count([], rainflow.sweeps(*duty)[0])
        halves = [closed + rainflow.finish(residue)]
        paces[1] = [_cycle_doses(law, halves, soh)[0, 0] for soh in healths[:, None]]
    return np.maximum(paces, 1e-300)


def hours_outside(
    tested: Tested, soc: Floats, step_h: Floats | float, cell_c: Floats | float
) -> dict[str, float]:
    """The time that the mean cell spends beyond each of a law's ranges, and beyond `any`."""
    found = {"temperature_c": cell_c, "soc": soc[:, 1:], "c_rate": -np.diff(soc) / step_h}
    # The margin covers traces that were stored in single precision.
    beyond = {
        key: np.broadcast_to(
            (found[key] < low - 1e-4) | (found[key] > high + 1e-4), soc[:, 1:].shape
        )
        for key, (low, high) in tested._asdict().items()
    }
    beyond["any"] = np.any(list(beyond.values()), axis=0)
    return {key: float((steps.mean(axis=0) * step_h).sum()) for key, steps in beyond.items()}


def doses_of(rates: Rates, exponents: tuple[float, float], shape: tuple[int, ...]) -> list[Floats]:
    """A negative rate counts as zero."""
    floored = (np.maximum(rate, 0.0) for rate in rates)
    return [
        np.broadcast_to(rate if exponent == 1 else rate ** (1 / exponent), shape)
        for rate, exponent in zip(floored, exponents, strict=True)
    ]


def _advanced(
    wear: Floats, doses: Floats, exponents: tuple[float, float], pace: Floats | float
) -> Floats:
    powers = np.array(exponents)[:, None]
    return (wear ** (1 / powers) + doses * pace ** (1 / powers)) ** powers


def _calendar_doses(
    law: AgeingLaw, soc: Floats, step_h: Floats | float, cell_c: Floats | float, soh: Floats
) -> Floats:
    cells, steps = soc.shape[0], soc.shape[1] - 1
    total, days = np.zeros((2, cells)), np.broadcast_to(step_h / 24, steps)
    means = np.empty((2, cells, steps)) if getattr(law, "averages_days", False) else None
    width = max(_STEPS_AT_ONCE // cells, 24)
    for first in range(0, steps, width):
        span, part = slice(first, first + width), soc[:, first : first + width + 1]
        points = part[:, :-1] + _NODES * (part[:, 1:] - part[:, :-1])
        part_c = cell_c[:, span] if isinstance(cell_c, np.ndarray) else cell_c
        rates = calendar_rates(law, points, part_c, soh[:, None])
        if means is not None:
            means[..., span] = np.tensordot(_WEIGHTS, doses_of(rates, (1, 1), points.shape), (0, 1))
            continue
        for row, doses in enumerate(doses_of(rates, law.calendar_exponents, points.shape)):
            total[row] += _WEIGHTS @ (doses @ days[span])
    if means is None or not steps:
        return total
    firsts = day_starts(24 * days)
    lengths = np.add.reduceat(days, firsts)
    lost, gained = np.add.reduceat(means * days, firsts, axis=2) / lengths
    return np.asarray(
        np.array(doses_of((lost, gained), law.calendar_exponents, lost.shape)) @ lengths
    )


def day_starts(step_h: Floats) -> Ints:
    """The first step of each 24 hours."""
    days = (np.cumsum(step_h) - step_h + 1e-6) // 24
    return np.flatnonzero(np.diff(days, prepend=-1))


def _cycle_doses(law: AgeingLaw, groups: Sequence[Sequence[HalfCycle]], soh: Floats) -> Floats:
    """For each group of half cycles, at that group's health."""
    start, end, c_rate, cell_c = _stacked(groups).T
    if not len(start):
        return np.zeros((2, len(groups)))
    group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    rates = cycle_rates(law, start, end, c_rate, cell_c, soh[group])
    doses = doses_of(rates, law.cycle_exponents, start.shape)
    return np.array([np.bincount(group, each, len(groups)) / 2 for each in doses])


def _stacked(groups: Sequence[Sequence[HalfCycle]]) -> Floats:
    return np.fromiter(chain.from_iterable(chain.from_iterable(groups)), float).reshape(-1, 4)


def _switches(
    before: Sequence[HalfCycle], closed: Sequence[HalfCycle], after: Sequence[HalfCycle]
) -> int:
    """Every sweep but a cell's first began with one, and counting keeps the number of sweeps."""
    return max(len(closed) + len(after) - max(len(before), 1), 0)
