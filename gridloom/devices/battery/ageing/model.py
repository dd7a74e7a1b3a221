"""The damage that time and cycles add up to, for many cells at once.

Every term has the form y = k · xⁿ, where x counts days or cycles. Under changing stress its *dose*
y^(1/n) grows by k^(1/n) · Δx, so doses simply add, whatever the step size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.ageing.laws import AgeingLaw, Rates, Tested, Throughput
from gridloom.devices.battery.ageing.rainflow import HalfCycle

_MIN_SOH = 1e-6  # the laws have no floor of their own, and a capacity must stay positive
_LONGEST_LIFE = 1e6  # times the age so far
_STEPS_AT_ONCE = 2048  # so that the arrays stay in the processor's cache
# Charge moves linearly within a step. Gauss's four points are exact for the LFP law.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (_NODES[:, None, None] + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True, eq=False)
class Damage:
    """All that cells remember. Arrays have capacity lost and resistance gained, by cell."""

    calendar: Floats
    closed_cycles: Floats
    cycles: Floats
    """The closed cycles and the residue's half cycles."""
    residues: Sequence[Sequence[HalfCycle]]

    @classmethod
    def none(cls, cells: int = 1) -> "Damage":
        return cls(*np.zeros((3, 2, cells)), residues=[[]] * cells)  # type: ignore[misc]

    def state(self) -> list[Any]:
        wear = np.array([self.calendar, self.closed_cycles, self.cycles])
        return [wear, _stacked(self.residues), list(map(len, self.residues))]

    @classmethod
    def from_state(cls, wear: Floats, sweeps: Floats, lengths: list[int]) -> "Damage":
        residues = [part.tolist() for part in np.split(sweeps, np.cumsum(lengths)[:-1])]
        return cls(wear[0], wear[1], wear[2], residues)

    @cached_property
    def soh(self) -> Floats:
        return np.maximum(1 - self.calendar[0] - self.cycles[0], _MIN_SOH)

    @cached_property
    def resistance_growth(self) -> Floats:
        return self.calendar[1] + self.cycles[1]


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
    calendar = _advanced(
        damage.calendar, _calendar_doses(law, soc, step_h, cell_c), law.calendar_exponents, pace
    )
    sweeps = rainflow.sweeps(soc, step_h, cell_c)
    closed, residues = zip(*map(rainflow.count, damage.residues, sweeps), strict=True)
    doses = _cycle_doses(law, [*closed, *map(rainflow.finish, residues)])
    closed_doses, open_doses = doses[:, : len(soc)], doses[:, len(soc) :]
    if isinstance(law, Throughput):
        surcharge = law.surcharge(np.abs(np.diff(soc)), step_h).sum(axis=1)
        switches = np.array(list(map(_switches, damage.residues, closed, residues)))
        closed_doses[0] += law.life_fade * (surcharge + law.PER_SWITCH * switches)
    closed_cycles = _advanced(damage.closed_cycles, closed_doses, law.cycle_exponents, pace)
    cycles = _advanced(closed_cycles, open_doses, law.cycle_exponents, pace)
    # An open sweep is valued anew as it grows, and that must never heal the cell.
    return Damage(calendar, closed_cycles, np.maximum(cycles, damage.cycles), residues)


def lives(law: AgeingLaw, calendar_fade: float, cycle_fade: float, life_fade: float) -> float:
    """How many times the duty so far can be done in all, until `life_fade` is lost."""
    from scipy.optimize import brentq

    def excess(log_times: float) -> float:
        calendar = calendar_fade * math.exp(log_times * law.calendar_exponents[0])
        return calendar + cycle_fade * math.exp(log_times * law.cycle_exponents[0]) - life_fade

    span = math.log(_LONGEST_LIFE)
    if excess(span) < 0 or excess(-span) > 0:
        return math.inf if excess(span) < 0 else 1 / _LONGEST_LIFE
    return math.exp(brentq(excess, -span, span, xtol=1e-14))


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
    law: AgeingLaw, soc: Floats, step_h: Floats | float, cell_c: Floats | float
) -> Floats:
    cells, steps = soc.shape[0], soc.shape[1] - 1
    total, days = np.zeros((2, cells)), np.broadcast_to(step_h / 24, steps)
    width = max(_STEPS_AT_ONCE // cells, 24)
    for first in range(0, steps, width):
        span, part = slice(first, first + width), soc[:, first : first + width + 1]
        points = part[:, :-1] + _NODES * (part[:, 1:] - part[:, :-1])
        rates = law.calendar(points, cell_c[:, span] if isinstance(cell_c, np.ndarray) else cell_c)
        for row, doses in enumerate(doses_of(rates, law.calendar_exponents, points.shape)):
            total[row] += _WEIGHTS @ (doses @ days[span])
    return total


def _cycle_doses(law: AgeingLaw, groups: Sequence[Sequence[HalfCycle]]) -> Floats:
    """For each group of half cycles."""
    start, end, c_rate, cell_c = _stacked(groups).T
    if not len(start):
        return np.zeros((2, len(groups)))
    rates = law.cycling(np.abs(end - start), (start + end) / 2, c_rate, cell_c)
    group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    doses = doses_of(rates, law.cycle_exponents, start.shape)
    return np.array([np.bincount(group, each, len(groups)) / 2 for each in doses])


def _stacked(groups: Sequence[Sequence[HalfCycle]]) -> Floats:
    return np.fromiter(chain.from_iterable(chain.from_iterable(groups)), float).reshape(-1, 4)


def _switches(
    before: Sequence[HalfCycle], closed: Sequence[HalfCycle], after: Sequence[HalfCycle]
) -> int:
    """Every sweep but a cell's first began with one, and counting keeps the number of sweeps."""
    return max(len(closed) + len(after) - max(len(before), 1), 0)
