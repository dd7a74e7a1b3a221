"""A battery's cells of different ages, which carry its power in proportion to their capacities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.model import Damage


class Vintage(NamedTuple):
    """The cells that were bought together: the first ones, or a block that was added."""

    capacity_kwh: float
    """When new."""
    damage: Damage

    @property
    def means(self) -> list[float]:
        """Over its modules: the health, and then the four numbers of `mean_wear`."""
        return [self.damage.soh.mean(), *self.damage.mean_wear.flat]


class DrawnLaw(NamedTuple):
    """One way in which the cells may truly age, given what is known of them."""

    law: AgeingLaw
    pace: float = 1.0
    """A factor on all losses."""


def mixed(vintages: Sequence[Vintage]) -> Damage:
    """The means by capacity. They tell the battery's health, but cannot be aged further."""
    if len(vintages) == 1:
        return vintages[0].damage
    capacities_kwh, damages = zip(*vintages, strict=True)

    def mean(key: str) -> Floats:
        parts = (kwh * getattr(damage, key) for kwh, damage in vintages)
        return np.asarray(sum(parts) / sum(capacities_kwh))

    wear = mean("calendar"), mean("closed_cycles"), mean("cycles")
    return Damage(*wear, damages[0].residues, mean("further_fade"))
