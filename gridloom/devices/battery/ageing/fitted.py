"""The law that `gridloom fit` finds: a power law in days, one in full cycles, and a knee."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import ZERO_CELSIUS_K, Rates, Tested
from gridloom.devices.battery.ageing.ridge import onto_ridge

EXPONENTS = (0.2, 3.0)
"""The lowest and the highest."""
STRESSES = {
    "calendar": ("temperature_c", "soc"),
    "cycling": ("depth", "temperature_c", "c_rate", "mean_soc"),
}
_CONFOUNDED = -0.7  # a correlation of the two parts' losses
Stress = Mapping[str, Floats | float]


def scaled(stress: str, values: Floats | float, span: tuple[float, float]) -> Floats:
    """From -1 to 1 over the span. Temperature is linear in 1 / kelvin, as by Arrhenius."""
    at, ends = np.asarray(values, float), np.array(span)
    if stress == "temperature_c":
        at, ends = -1 / (at + ZERO_CELSIUS_K), -1 / (ends + ZERO_CELSIUS_K)
    return (2 * at - ends.sum()) / (ends[1] - ends[0])


def powers(z: Floats, count: int) -> list[Floats]:
    """z, z², …, each of which goes on along its tangent beyond ±1, so that none runs away."""
    inside = np.clip(z, -1, 1)
    return [inside**k + k * inside ** (k - 1) * (z - inside) for k in range(1, count + 1)]


class Term(NamedTuple):
    """A stress's factor on the loss, in its `scaled` value z.

    It is exp(c₁z) for temperature, and the line 1 + tanh(c₁) z for the others, so c₁ is half the
    logarithm of the ratio between the ends. Further coefficients bend it by exp(c₂z² + c₃z³).
    """

    span: tuple[float, float]
    coefficients: tuple[float, ...]

    def log_factor(self, stress: str, values: Floats | float) -> Floats:
        z, (first, *bends) = scaled(stress, values, self.span), self.coefficients
        if stress == "temperature_c":
            total = first * z
        else:  # the line stops at half its lowest tested value, so that no duty is free
            slope = math.tanh(min(max(first, -10), 10))
            total = np.log(np.maximum(1 + slope * z, (1 - abs(slope)) / 2))
        for bend, power in zip(bends, powers(z, len(bends) + 1)[1:], strict=True):
            total = total + bend * power
        return total


@dataclass(frozen=True)
class PowerLaw:
    """Capacity lost = loss · each term's factor · (age / at)^exponent, in days or full cycles."""

    at: float
    loss: float
    exponent: float
    terms: Mapping[str, Term] = field(default_factory=dict)

    def rate(self, stress: Stress) -> Floats:
        """The loss at an age of one."""
        total = np.array(math.log(self.loss) - self.exponent * math.log(self.at))
        for name, term in self.terms.items():
            total = total + term.log_factor(name, stress[name])
        return np.exp(np.minimum(total, 0.0))

    @property
    def parameters(self) -> dict[str, float]:
        own = {"log_loss": math.log(self.loss), "log_exponent": math.log(self.exponent)}
        return own | {
            f"{name}.{order}": value
            for name, term in self.terms.items()
            for order, value in enumerate(term.coefficients, 1)
        }

    def with_parameters(self, values: Floats) -> "PowerLaw":
        rest = iter(values[2:].tolist())
        terms = {
            name: Term(term.span, tuple(next(rest) for _ in term.coefficients))
            for name, term in self.terms.items()
        }
        exponent = math.exp(np.clip(values[1], *np.log(EXPONENTS)))
        return PowerLaw(self.at, math.exp(np.clip(values[0], -50, 50)), exponent, terms)


class FittedKnee(NamedTuple):
    """Below the health `soh`, capacity is lost `gain` times as fast."""

    soh: float
    gain: float

    def bent(self, loss: Floats) -> Floats:
        return loss + (self.gain - 1) * np.maximum(loss - (1 - self.soh), 0.0)

    def unbent(self, loss: Floats) -> Floats:
        return loss + (1 / self.gain - 1) * np.maximum(loss - (1 - self.soh), 0.0)


class Scatter(NamedTuple):
    """Standard deviations of the logarithms of the loss and of the exponent."""

    loss: float = 0.0
    exponent: float = 0.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    covariance: Floats
    """Of the law's `parameters`."""
    degrees_of_freedom: float
    conditions: Scatter = field(default_factory=Scatter)
    """How far the truth at one condition lies from the law."""
    cells: Scatter | None = None
    """None if no two cells shared a condition. `conditions` then includes it."""
    noise: tuple[float, float] = (0.0, 0.0)
    """Of one measurement: a share of the capacity, and a share of the loss."""


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """It has no resistance growth. It lacks a part that the data could not identify."""

    parts: Mapping[str, PowerLaw]
    """By the keys of `STRESSES`."""
    bend: FittedKnee | None = None
    tested: Tested = field(default_factory=Tested)
    uncertainty: Uncertainty | None = None

    @property
    def calendar_exponents(self) -> tuple[float, float]:
        return self._exponent("calendar"), 1.0

    @property
    def cycle_exponents(self) -> tuple[float, float]:
        return self._exponent("cycling"), 1.0

    def calendar(self, soc: Floats, cell_c: Floats | float) -> Rates:
        part = self.parts.get("calendar")
        return part.rate({"soc": soc, "temperature_c": cell_c}) if part else 0.0, 0.0

    def cycling(self, depth: Floats, mean_soc: Floats, c_rate: Floats, cell_c: Floats) -> Rates:
        if (part := self.parts.get("cycling")) is None:
            return 0.0, 0.0
        stress = {"depth": depth, "mean_soc": mean_soc, "c_rate": c_rate, "temperature_c": cell_c}
        return part.rate(stress) * depth**part.exponent, 0.0

    def knee(self, fade: Floats) -> Floats:
        return self.bend.bent(fade) - fade if self.bend else np.zeros_like(fade)

    @property
    def parameters(self) -> dict[str, float]:
        """On the scales on which their errors are taken to be symmetric."""
        found = {
            f"{name}.{key}": value
            for name, part in self.parts.items()
            for key, value in part.parameters.items()
        }
        if self.bend:
            found["knee.log_loss"] = math.log(1 - self.bend.soh)
            found["knee.log_gain"] = math.log(self.bend.gain)
        return found

    def with_parameters(self, values: Floats) -> "FittedLaw":
        parts, bend = {}, None
        for name, part in self.parts.items():
            own, values = np.split(values, [len(part.parameters)])
            parts[name] = part.with_parameters(own)
        if self.bend:
            loss, gain = np.exp(np.clip(values, (-7, 0), (-1e-3, 7))).tolist()
            bend = FittedKnee(1 - loss, gain)
        return replace(self, parts=parts, bend=bend)

    def sample(self, count: int, seed: int = 0, cells: float = 1) -> list["FittedLaw"]:
        """Equally likely laws for the mean of `cells` cells under a duty that was not tested.

        Each has its own error of the parameters, by Student's t, its own distance between law and
        truth, and its own cells. More draws from a seed begin with the same laws.
        """
        if (known := self.uncertainty) is None:
            return [self] * count
        variances, axes = np.linalg.eigh(known.covariance)
        root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
        names, centre = list(self.parameters), np.array(list(self.parameters.values()))
        scatter = np.hypot(known.conditions, np.divide(known.cells or Scatter(), math.sqrt(cells)))
        shared = scatter * [
            [key in STRESSES and rest == each for each in ("log_loss", "log_exponent")]
            for key, _, rest in (name.partition(".") for name in names)
        ]
        random, freedom = np.random.default_rng(seed), known.degrees_of_freedom
        normal = np.reshape(
            [
                random.normal(size=len(names) + 2) * math.sqrt(freedom / random.chisquare(freedom))
                for _ in range(count)
            ],
            (count, len(names) + 2),
        )
        errors = normal[:, :-2] @ root.T
        if len(self.parts) == 2:
            own = [
                names.index(f"{part}.{key}")
                for part in STRESSES
                for key in ("log_loss", "log_exponent")
            ]
            deviations = np.sqrt(known.covariance.diagonal()[own])
            if (
                deviations.all()
                and known.covariance[own[0], own[2]] < _CONFOUNDED * deviations[0] * deviations[2]
            ):
                errors[:, own] = onto_ridge(centre[own], errors[:, own], deviations)
        certain = replace(self, uncertainty=None)
        return list(map(certain.with_parameters, centre + errors + normal[:, -2:] @ shared.T))

    def _exponent(self, name: str) -> float:
        return self.parts[name].exponent if name in self.parts else 1.0
