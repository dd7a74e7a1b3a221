"""What may be built, and what it costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.finance import annuity_factor
from gridloom.devices.base import by_device


@dataclass(frozen=True)
class Candidate:
    """Pairs are for the two columns of the sizes."""

    name: str
    kind: Literal["battery", "pv"]
    row: int
    """Among the site's batteries, or its renewables."""
    max_size: tuple[float, float]
    min_size: float
    unit: float | None
    c_rate: float | None
    price: tuple[float, float]
    fixed_cost: float
    fixed_om_per_year: tuple[float, float]
    years: int
    """Its own life."""


@dataclass(frozen=True)
class Catalogue:
    candidates: tuple[Candidate, ...]
    years: int
    interest: float
    max_sites: int | None = None

    @cached_property
    def max_sizes(self) -> Floats:
        return np.array([each.max_size for each in self.candidates])

    @cached_property
    def annuity_factors(self) -> Floats:
        return np.array([annuity_factor(self.interest, each.years) for each in self.candidates])

    @property
    def nothing(self) -> Floats:
        return np.zeros_like(self.max_sizes)

    def of_kind(self, kind: str) -> dict[int, Candidate]:
        return {at: each for at, each in enumerate(self.candidates) if each.kind == kind}

    def investments(self, sizes: Floats) -> Floats:
        prices = np.array([each.price for each in self.candidates])
        fixed = by_device(self.candidates, "fixed_cost").ravel() * (sizes[:, 0] > 0)
        return np.asarray((prices * sizes).sum(axis=1) + fixed)

    def annuity(self, sizes: Floats) -> float:
        return float(self.investments(sizes) @ self.annuity_factors)

    def lifetime_investment(self, sizes: Floats) -> float:
        """The sum of all annuities, each over its candidate's life."""
        years = by_device(self.candidates, "years").ravel()
        return float(self.investments(sizes) @ (self.annuity_factors * years))

    def fixed_om(self, sizes: Floats) -> float:
        """The fixed O&M of a year."""
        return float((np.array([each.fixed_om_per_year for each in self.candidates]) * sizes).sum())

    def scaled(self, sizes: Floats, factor: float) -> Floats:
        """The buildable design nearest to `factor` times the batteries, or without any the PV."""
        scaled, batteries = sizes.copy(), self.of_kind("battery")
        for at, each in (batteries if sizes[list(batteries)].any() else self.of_kind("pv")).items():
            if sizes[at, 0] > 0:
                kwh = float(np.clip(factor * sizes[at, 0], each.min_size, each.max_size[0]))
                if each.unit:
                    fewest = max(np.ceil(each.min_size / each.unit - 1e-9), 1)
                    kwh = each.unit * max(round(kwh / each.unit), fewest)
                scaled[at] = kwh, min(sizes[at, 1] * kwh / sizes[at, 0], each.max_size[1])
        return scaled
