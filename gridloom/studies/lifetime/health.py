"""A year of a battery's health by day: as it was simulated, or projected from a known duty.

A law's *doses* add up whatever the cells' age, so one simulated year tells how cells of any age
would have fared in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.devices.battery.ageing.laws import AgeingLaw, knee_fade
from gridloom.devices.battery.ageing.model import exponents_of


@dataclass(frozen=True)
class HealthYear:
    """Its vintages are the first cells and then each added block."""

    capacity_kwh: Floats
    """Of each vintage when new."""
    soh: Floats
    """Vintage by midnight, from the year's start to its end, before any replacement."""
    wear: Floats
    """Each vintage's `Damage.mean_wear` at the end."""
    doses: Floats
    """What each day added: calendar and cycles, by capacity and resistance, by day."""
    elapsed: Floats
    """The share of the year at each midnight."""

    @cached_property
    def usable_kwh(self) -> Floats:
        return self.capacity_kwh @ self.soh


def daily_doses(law: AgeingLaw, wear: Floats, renewed: Bools) -> Floats:
    """From one vintage's `mean_wear` at each midnight, and the days that it began as new cells."""
    doses = np.abs(wear) ** (1 / exponents_of(law))
    added = doses[1:] - np.where(renewed[:, None, None], 0.0, doses[:-1])
    return np.moveaxis(np.maximum(added, 0.0), 0, -1).copy()  # laid out as if read from a file


def projected(
    law: AgeingLaw,
    end_of_life_soh: float,
    capacity_kwh: Sequence[float],
    wear: Floats,
    doses: Floats,
    elapsed: Floats,
) -> HealthYear:
    """The year of vintages that begin with `wear`, and take each day's `doses`."""
    exponents = exponents_of(law)
    signs = np.array([[-1.0 if getattr(law, "gains_at_rest", False) else 1.0, 1.0], [1.0, 1.0]])
    taken = np.concatenate([np.zeros((2, 2, 1)), doses.cumsum(axis=2)], axis=2)

    def health(first: Floats, day: int) -> Floats:
        total = first[..., 0, None] + taken[:, 0, day:] - taken[:, 0, day, None]
        fade = signs[:, 0] @ total ** exponents[:, :1]
        lost = np.maximum(fade + knee_fade(law, fade), 0.0)
        return 1 - np.maximum.accumulate(np.minimum(lost, 1.0), axis=-1)

    first = np.abs(wear) ** (1 / exponents)
    soh, last = health(first, 0), first + taken[..., -1]
    for row in np.flatnonzero((soh[:, :-1] <= end_of_life_soh).any(axis=1)):
        day = -1
        while len(worn := np.flatnonzero(soh[row, day + 1 : -1] <= end_of_life_soh)):
            day += 1 + int(worn[0])
            soh[row, day + 1 :] = health(np.zeros((2, 2)), day)[1:]
        last[row] = taken[..., -1] - taken[..., day]
    return HealthYear(np.array(capacity_kwh), soh, signs * last**exponents, doses, elapsed)
