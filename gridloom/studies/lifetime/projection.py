"""Each draw's years without simulating them, from two simulations of each year.

The first is the study's own. The second, the *probe*, is that year in the life of a draw whose
capacity lies far from it. A draw's bill and its cells' doses are linear in its capacity between
the two. Its health, replacements and augmentation then follow day by day.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.life import damage_at
from gridloom.devices.battery.ageing.model import Damage
from gridloom.devices.battery.ageing.vintages import DrawnLaw, Vintage
from gridloom.studies.lifetime.augmentation import added_kwh
from gridloom.studies.lifetime.draws import Stresses
from gridloom.studies.lifetime.health import HealthYear, projected
from gridloom.studies.lifetime.year_book import Year
from gridloom.studies.lifetime.years import Draw, Project, Start

_PROBED_QUANTILE = 0.95
_SAME_CAPACITY = 1e-4  # nearer than this share, two bills differ by noise alone


class SimulatedYear:
    """It keeps no series, so that a study's memory stays flat."""

    def __init__(self, project: Project, year: Year, followed: Draw, draws: Sequence[Draw]) -> None:
        self.health = {name: each.health for name, each in year.batteries.items()}
        self.capacity_kwh = _mean_kwh([self.health[name] for name in draws[0]])
        self._scales = {}
        for battery in project.scenario.site.batteries:
            if battery.ageing is not None and (name := battery.name) in draws[0]:
                stresses = Stresses(battery, year)
                own = stresses.weight(followed.get(name, DrawnLaw(battery.ageing)))
                weights = np.array([stresses.weight(draw[name]) for draw in draws])
                self._scales[name] = weights / np.where(own > 0, own, np.inf)
        lean = {name: replace(each, series={}) for name, each in year.batteries.items()}
        self.year = replace(year, batteries=lean)
        self.bill: float = year.summary["total_cost"]

    def doses(self, name: str, draw: int) -> Floats:
        return self.health[name].doses * self._scales[name][draw, ..., None]


class _Cells(NamedTuple):
    """A battery's vintages as a year begins."""

    capacity_kwh: list[float]
    wear: Floats


class ProjectedYear(NamedTuple):
    bill: float
    health: Mapping[str, HealthYear]
    cells: Mapping[str, _Cells]


class Probe(NamedTuple):
    year: int
    starts: Mapping[str, Start]
    draw: Draw


class Projection:
    def __init__(self, project: Project, draws: Sequence[Draw]) -> None:
        self._project, self._draws = project, draws
        self._batteries = {each.name: each for each in project.scenario.site.batteries}
        self.own: list[SimulatedYear] = []
        self.probed: dict[int, SimulatedYear] = {}

    def add(self, year: Year) -> None:
        self.own.append(SimulatedYear(self._project, year, {}, self._draws))

    def probes(self) -> Iterator[Probe]:
        """None for a year in which the draws hardly differ."""
        uncertain = self._draws[0]
        capacity_kwh = [
            [_mean_kwh([year.health[name] for name in uncertain]) for year in self.years(draw)]
            for draw in range(len(self._draws))
        ]
        for number, own in enumerate(self.own):
            distances = np.abs(np.array([each[number] for each in capacity_kwh]) - own.capacity_kwh)
            draw = int(distances.argsort()[int(_PROBED_QUANTILE * len(distances))])
            if distances[draw] > _SAME_CAPACITY * own.capacity_kwh:
                yield Probe(number, self._starts(draw, number), self._draws[draw])

    def years(self, draw: int) -> Iterator[ProjectedYear]:
        laws, health = self._draws[draw], dict[str, HealthYear]()
        for number, own in enumerate(self.own):
            cells = {name: self._cells(name, laws[name], number, health.get(name)) for name in laws}
            doses = {name: own.doses(name, draw) for name in laws}
            health, bill = self._health(laws, cells, doses, own), own.bill
            probe = self.probed.get(number, own)
            span_kwh = probe.capacity_kwh - own.capacity_kwh
            if abs(span_kwh) > _SAME_CAPACITY * own.capacity_kwh:
                share = (_mean_kwh(list(health.values())) - own.capacity_kwh) / span_kwh
                doses = {
                    name: _between(doses[name], probe.doses(name, draw), share) for name in laws
                }
                health = self._health(laws, cells, doses, own)
                share = (_mean_kwh(list(health.values())) - own.capacity_kwh) / span_kwh
                bill += share * (probe.bill - own.bill)
            yield ProjectedYear(bill, own.health | health, cells)

    def _cells(self, name: str, drawn: DrawnLaw, year: int, last: HealthYear | None) -> _Cells:
        battery = self._batteries[name]
        if last is None:
            wear = damage_at(drawn.law, battery.soh_initial).mean_wear
            return _Cells([battery.capacity_kwh], wear[None])
        kwh = added_kwh(self._project.keys.augmentation.get(name), battery, drawn.law, year, last)
        if not kwh:
            return _Cells(last.capacity_kwh.tolist(), last.wear)
        return _Cells(
            [*last.capacity_kwh.tolist(), kwh], np.concatenate([last.wear, np.zeros((1, 2, 2))])
        )

    def _health(
        self,
        laws: Draw,
        cells: Mapping[str, _Cells],
        doses: Mapping[str, Floats],
        own: SimulatedYear,
    ) -> dict[str, HealthYear]:
        return {
            name: projected(
                drawn.law,
                self._batteries[name].end_of_life_soh,
                *cells[name],
                doses[name],
                own.health[name].elapsed,
            )
            for name, drawn in laws.items()
        }

    def _starts(self, draw: int, number: int) -> dict[str, Start]:
        starts = self._project.starts(number, self.own[number - 1].year if number else None, {})
        for name, cells in next(islice(self.years(draw), number, None)).cells.items():
            law, pack = self._draws[draw][name].law, self._batteries[name].pack
            damages = (
                Damage.worn(law, wear[..., None] * (pack.spread.pace if pack else 1.0))
                for wear in cells.wear
            )
            starts[name] = starts[name]._replace(
                vintages=tuple(map(Vintage, cells.capacity_kwh, damages))
            )
        return starts


def _mean_kwh(batteries: Sequence[HealthYear]) -> float:
    return float(sum(each.usable_kwh.mean() for each in batteries))


def _between(own: Floats, probed: Floats, share: float) -> Floats:
    """In the year's total. It keeps the own year's seasons, if that took any dose."""
    first, second = own.sum(axis=2, keepdims=True), probed.sum(axis=2, keepdims=True)
    seasons = np.divide(own, first, out=np.full_like(own, 1 / own.shape[2]), where=first > 0)
    return seasons * np.maximum(first + share * (second - first), 0.0)
