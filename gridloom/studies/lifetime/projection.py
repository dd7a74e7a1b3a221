"""Each draw's years without simulating them, from a few simulations of each year.

The first is the study's own. A *probe* is that year again with cells of another health, or with
one more block. A draw's bill and its cells' doses are taken to be linear in its capacity and its
rating between these. Its health, replacements and augmentation then follow day by day.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Literal, NamedTuple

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
_BLOCK_PROBE_YEARS = 3  # so many years share what one block is found to change


class Size(NamedTuple):
    """Of some batteries in a year."""

    mean_kwh: float
    rated_kwh: float

    @classmethod
    def of(cls, batteries: Iterable[HealthYear]) -> "Size":
        sizes = [(each.usable_kwh.mean(), each.capacity_kwh.sum()) for each in batteries]
        return cls(*map(sum, zip(*sizes, strict=True)))


class Probe(NamedTuple):
    year: int
    varies: Literal["health", "blocks"]
    starts: Mapping[str, Start]
    draw: Draw


class SimulatedYear:
    """It keeps no series, so that a study's memory stays flat."""

    def __init__(self, project: Project, year: Year, followed: Draw, draws: Sequence[Draw]) -> None:
        self.health = {name: each.health for name, each in year.batteries.items()}
        self.size = Size.of(self.health[name] for name in draws[0])
        self.doses = {}
        """For each battery with an uncertain law, the year's doses under each draw."""
        for battery in project.scenario.site.batteries:
            if battery.ageing is not None and (name := battery.name) in draws[0]:
                stresses = Stresses(battery, year)
                own = stresses.weight(followed.get(name, DrawnLaw(battery.ageing)))
                weights = np.array([stresses.weight(draw[name]) for draw in draws])
                per_weight = self.health[name].doses.sum(axis=2) / np.where(own > 0, own, np.inf)
                self.doses[name] = weights * per_weight
        self.seasons = {name: _shares(self.health[name].doses) for name in self.doses}
        lean = {name: replace(each, series={}) for name, each in year.batteries.items()}
        self.year = replace(year, batteries=lean)
        self.bill: float = year.summary["total_cost"]


class _Change:
    """From a year of the study's own to its probe."""

    def __init__(self, own: SimulatedYear, probed: SimulatedYear) -> None:
        self.size, self.bill = Size(*np.subtract(probed.size, own.size)), probed.bill - own.bill
        self.doses = {name: probed.doses[name] - each for name, each in own.doses.items()}


class _Cells(NamedTuple):
    """A battery's vintages as a year begins."""

    capacity_kwh: list[float]
    wear: Floats


class ProjectedYear(NamedTuple):
    bill: float
    health: Mapping[str, HealthYear]
    cells: Mapping[str, _Cells]


class Projection:
    def __init__(self, project: Project, draws: Sequence[Draw]) -> None:
        self._project, self._draws = project, draws
        self._batteries = {each.name: each for each in project.scenario.site.batteries}
        self.own: list[SimulatedYear] = []
        self._by_health: dict[int, _Change] = {}
        self._by_block: dict[int, _Change] = {}

    def add(self, year: Year) -> None:
        self.own.append(SimulatedYear(self._project, year, {}, self._draws))

    def add_probe(self, probe: Probe, probed: SimulatedYear) -> None:
        own = self.own[probe.year]
        change = _Change(own, probed)
        if probe.varies == "blocks":
            self._by_block[probe.year] = change
        elif abs(change.size.mean_kwh) > _SAME_CAPACITY * own.size.mean_kwh:
            self._by_health[probe.year] = change

    def probes(self) -> Iterator[Probe]:
        """None for a year in which the draws hardly differ."""
        uncertain, next_block = self._draws[0], 0
        sizes = [
            [Size.of(year.health[name] for name in uncertain) for year in self.years(draw)]
            for draw in range(len(self._draws))
        ]
        for number, own in enumerate(self.own):
            mean_kwh, rated_kwh = np.transpose([each[number] for each in sizes])
            distances = np.abs(mean_kwh / rated_kwh - own.size.mean_kwh / own.size.rated_kwh)
            draw = int(distances.argsort()[int(_PROBED_QUANTILE * len(distances))])
            if distances[draw] > _SAME_CAPACITY:
                yield Probe(number, "health", self._as_in(draw, number), self._draws[draw])
            share = np.quantile(np.abs(rated_kwh / own.size.rated_kwh - 1), _PROBED_QUANTILE)
            if share > _SAME_CAPACITY and number >= next_block:
                next_block = number + _BLOCK_PROBE_YEARS
                yield Probe(number, "blocks", self._enlarged(float(share), number), {})

    def years(self, draw: int) -> Iterator[ProjectedYear]:
        laws, health = self._draws[draw], dict[str, HealthYear]()
        for number, own in enumerate(self.own):
            cells = {name: self._cells(name, laws[name], number, health.get(name)) for name in laws}
            health = self._health(draw, cells, own, [])
            if changes := self._changes(number, Size.of(health.values())):
                health = self._health(draw, cells, own, changes)
                changes = self._changes(number, Size.of(health.values()))
            bill = own.bill + sum(share * change.bill for share, change in changes)
            yield ProjectedYear(bill, own.health | health, cells)

    def _changes(self, number: int, size: Size) -> list[tuple[float, _Change]]:
        """The multiples of the probes that lead from the study's own year to this size."""
        own, changes = self.own[number].size, []
        left_kwh = size.mean_kwh - own.mean_kwh
        if self._by_block and size.rated_kwh != own.rated_kwh:
            block = self._by_block[min(self._by_block, key=lambda year: abs(year - number))]
            changes.append(
                (share := (size.rated_kwh - own.rated_kwh) / block.size.rated_kwh, block)
            )
            left_kwh -= share * block.size.mean_kwh
        if change := self._by_health.get(number):
            changes.append((left_kwh / change.size.mean_kwh, change))
        return changes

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
        draw: int,
        cells: Mapping[str, _Cells],
        own: SimulatedYear,
        changes: list[tuple[float, _Change]],
    ) -> dict[str, HealthYear]:
        found = {}
        for name, (law, _) in self._draws[draw].items():
            moved = sum(share * change.doses[name][draw] for share, change in changes)
            doses = own.seasons[name] * np.maximum(own.doses[name][draw] + moved, 0.0)[..., None]
            end_of_life_soh, elapsed = (
                self._batteries[name].end_of_life_soh,
                own.health[name].elapsed,
            )
            found[name] = projected(law, end_of_life_soh, *cells[name], doses, elapsed)
        return found

    def _own_starts(self, number: int) -> dict[str, Start]:
        return self._project.starts(number, self.own[number - 1].year if number else None, {})

    def _as_in(self, draw: int, number: int) -> dict[str, Start]:
        """With the health of a draw's cells, and the ratings of the study's own."""
        starts = self._own_starts(number)
        for name, cells in next(islice(self.years(draw), number, None)).cells.items():
            law, pack = self._draws[draw][name].law, self._batteries[name].pack
            factor = self.own[number].health[name].capacity_kwh.sum() / sum(cells.capacity_kwh)
            vintages = tuple(
                Vintage(
                    float(factor * kwh),
                    Damage.worn(law, wear[..., None] * (pack.spread.pace if pack else 1.0)),
                )
                for kwh, wear in zip(*cells, strict=True)
            )
            starts[name] = starts[name]._replace(vintages=vintages)
        return starts

    def _enlarged(self, share: float, number: int) -> dict[str, Start]:
        starts = self._own_starts(number)
        for name in self._draws[0].keys() & self._project.keys.augmentation.keys():
            soc, cell_c, vintages = starts[name]
            block = Vintage(share * sum(kwh for kwh, _ in vintages), Damage.none(len(soc)))
            starts[name] = Start(soc, cell_c, (*vintages, block))
        return starts


def _shares(doses: Floats) -> Floats:
    """Each day's share of the year. They are even where the year took no dose."""
    total = doses.sum(axis=2, keepdims=True)
    return np.divide(doses, total, out=np.full_like(doses, 1 / doses.shape[2]), where=total > 0)
