"""A cell on the standard duty: its life, and its state at some point of that life."""

import math

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.model import (
    DAILY_CYCLE,
    Damage,
    age,
    exponents_of,
    lives,
    steady_lives,
)


def standard_life_years(law: AgeingLaw, end_of_life_soh: float = 0.8) -> float:
    fades = _first_day(law)[:, 0].tolist()
    return lives(law, fades[0], fades[1], 1 - end_of_life_soh) / 365


def damage_at(law: AgeingLaw | None, soh: float, cells: int = 1) -> Damage:
    """Of used cells. Their past is unknown, so the standard duty divides it among the causes."""
    new = Damage.none(cells)
    if soh == 1:
        return new
    if law is None:
        return Damage(new.calendar, new.closed_cycles, new.cycles, new.residues, 1 - soh)
    wear = _first_day(law) * 365 ** exponents_of(law)
    years = steady_lives(law, wear[0, 0], wear[1, 0], 1 - soh)
    if math.isinf(years):  # the duty does it no harm
        wear = np.array([[0.0, 0.0], [1 - soh, 0.0]])
    else:
        wear = wear * years ** exponents_of(law)
    return Damage.worn(law, wear[..., None].repeat(cells, axis=2))


def _first_day(law: AgeingLaw) -> Floats:
    return age(law, Damage.none(), *DAILY_CYCLE).mean_wear
