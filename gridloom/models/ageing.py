"""Calendar and cycle ageing: stateless laws, and the damage that they add up to.

Every term has the form y = k · xⁿ, where x is time or throughput. Under changing stress its
*dose* y^(1/n) grows by k^(1/n) · Δx, so doses simply add, whatever the step size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridloom.models import rainflow
from gridloom.models.arrays import Floats
from gridloom.models.rainflow import HalfCycle

ZERO_CELSIUS_K = 273.15
_LEAST_SOH = 1e-6  # the laws have no floor of their own, and a capacity must stay positive


class Term(NamedTuple):
    """y = rate · amountⁿ, for each of several stresses."""

    rate: Floats
    amount: Floats | float
    exponent: float

    def added_to(self, y: float) -> float:
        """Advance `y` through all the stresses. A negative rate counts as zero."""
        dose = np.sum(np.maximum(self.rate, 0.0) ** (1 / self.exponent) * self.amount)
        return math.pow(math.pow(y, 1 / self.exponent) + dose, self.exponent)


class AgeingLaw(Protocol):
    """Each method returns the terms for capacity lost and for resistance gained, as fractions."""

    def calendar(self, soc: Floats, cell_k: float, hours: Floats) -> tuple[Term, Term]:
        """For resting `hours` at each `soc`."""

    def cycling(self, soc_low: Floats, depth: Floats, c_rate: Floats) -> tuple[Term, Term]:
        """For half cycles from `soc_low` to `soc_low + depth`, or back."""


class Lfp:
    """Sony US26650FTC1, by Naumann et al. (2018, 2020). Cycle ageing ignores temperature."""

    def calendar(self, soc: Floats, cell_k: float, hours: Floats) -> tuple[Term, Term]:
        def arrhenius(activation_j_mol: float) -> float:
            return math.exp(-activation_j_mol / 8.3144598 * (1 / cell_k - 1 / 298.15))

        seconds = hours * 3600
        fade = 1.2571e-5 * arrhenius(17126) * (2.8575 * (soc - 0.5) ** 3 + 0.60225)
        growth = 3.4194e-10 * arrhenius(71827) * (-3.3903 * (soc - 0.5) ** 2 + 1.5604)
        return Term(fade, seconds, 0.5), Term(growth, seconds, 1.0)

    def cycling(self, soc_low: Floats, depth: Floats, c_rate: Floats) -> tuple[Term, Term]:
        full_cycles = depth / 2
        fade = 0.01 * (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923)
        growth = 0.01 * (-0.0020 * c_rate + 0.0021) * (6.8477 * (depth - 0.5) ** 3 + 0.91882)
        return Term(fade, full_cycles, 0.5), Term(growth, full_cycles, 1.0)


class Nmc:
    """Sanyo UR18650E, by Schmalstieg et al. (2014). Its cycle data cover 1 C and 35 °C only."""

    CELL_AH = 2.05
    OPEN_CIRCUIT_V = (3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162)

    def voltage_v(self, soc: Floats) -> Floats:
        return np.asarray(np.interp(soc, np.linspace(0, 1, 11), self.OPEN_CIRCUIT_V))

    def calendar(self, soc: Floats, cell_k: float, hours: Floats) -> tuple[Term, Term]:
        volts, days = self.voltage_v(soc), hours / 24
        fade = (7.543 * volts - 23.75) * 1e6 * math.exp(-6976 / cell_k)
        growth = (5.270 * volts - 16.32) * 1e5 * math.exp(-5986 / cell_k)
        return Term(fade, days, 0.75), Term(growth, days, 0.75)

    def cycling(self, soc_low: Floats, depth: Floats, c_rate: Floats) -> tuple[Term, Term]:
        swept = soc_low[:, None] + depth[:, None] * (np.arange(100) + 0.5) / 100
        rms_v = np.sqrt(np.mean(self.voltage_v(swept) ** 2, axis=1))
        charge_ah = depth * self.CELL_AH
        fade = 7.348e-3 * (rms_v - 3.667) ** 2 + 7.600e-4 + 4.081e-3 * depth
        growth = 2.153e-4 * (rms_v - 3.725) ** 2 - 1.521e-5 + 2.798e-4 * depth
        return Term(fade, charge_ah, 0.5), Term(growth, charge_ah, 1.0)


LAWS: dict[str, AgeingLaw] = {"lfp": Lfp(), "nmc": Nmc()}


class Wear(NamedTuple):
    capacity_lost: float = 0.0
    resistance_gained: float = 0.0

    def after(self, terms: tuple[Term, Term]) -> "Wear":
        return Wear(*(term.added_to(y) for term, y in zip(terms, self, strict=True)))


_NEW = Wear()


@dataclass(frozen=True)
class Damage:
    """All that a cell remembers."""

    calendar: Wear = _NEW
    closed_cycles: Wear = _NEW
    cycles: Wear = _NEW
    """The closed cycles and the residue's half cycles."""
    residue: tuple[HalfCycle, ...] = ()

    def as_lists(self) -> list[list[list[float]]]:
        wear = self.calendar, self.closed_cycles, self.cycles
        return [[list(each) for each in part] for part in (wear, self.residue)]

    @classmethod
    def from_lists(cls, wear: list[list[float]], residue: list[list[float]]) -> "Damage":
        calendar, closed_cycles, cycles = (Wear(*each) for each in wear)
        return cls(calendar, closed_cycles, cycles, tuple(HalfCycle(*each) for each in residue))

    @property
    def soh(self) -> float:
        return max(1 - self.calendar.capacity_lost - self.cycles.capacity_lost, _LEAST_SOH)

    @property
    def resistance_growth(self) -> float:
        return self.calendar.resistance_gained + self.cycles.resistance_gained


def age(law: AgeingLaw, damage: Damage, soc: Floats, step_h: float, cell_c: float) -> Damage:
    """The damage after a trace. `soc` has the charge before the first step and after each one."""
    # Simpson's rule, since charge moves linearly within a step and the laws are curved.
    points = np.concatenate([soc[:-1], (soc[:-1] + soc[1:]) / 2, soc[1:]])
    hours = np.repeat(np.array([1, 4, 1]) * step_h / 6, len(soc) - 1)
    calendar = damage.calendar.after(law.calendar(points, cell_c + ZERO_CELSIUS_K, hours))

    # Sweeps between the same two limits tie, and rounding noise must not decide how they pair up.
    closed, residue = rainflow.count(damage.residue, soc.round(8).tolist(), step_h)
    closed_cycles = _cycled(law, damage.closed_cycles, closed)
    # An open sweep is valued anew as it grows, and that must never heal the cell.
    cycles = Wear(*map(max, _cycled(law, closed_cycles, residue), damage.cycles))
    return Damage(calendar, closed_cycles, cycles, tuple(residue))


def _cycled(law: AgeingLaw, wear: Wear, half_cycles: Sequence[HalfCycle]) -> Wear:
    if not half_cycles:
        return wear
    soc_from, soc_to, c_rate = np.array(half_cycles).T
    return wear.after(law.cycling(np.minimum(soc_from, soc_to), abs(soc_to - soc_from), c_rate))
