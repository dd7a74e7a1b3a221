"""Runs one year after another. Only the batteries carry over, so memory stays flat."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from gridloom.control.factory import make_controller
from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.life import damage_at
from gridloom.devices.battery.ageing.model import Damage
from gridloom.devices.battery.ageing.vintages import DrawnLaw, Vintage, mixed
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.pack.model import PackState
from gridloom.errors import GridloomError, InputError, RunError
from gridloom.runner import Progress
from gridloom.scenario.loading import Scenario
from gridloom.simulators.world import simulate
from gridloom.studies.batch import OnShareDone
from gridloom.studies.lifetime.augmentation import added_kwh
from gridloom.studies.lifetime.data import after_years, data_years
from gridloom.studies.lifetime.kept import KeptParts
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.studies.lifetime.year_book import Year, YearBook

Draw = Mapping[str, DrawnLaw]
"""By the names of the batteries whose ageing is uncertain."""


class Start(NamedTuple):
    """A battery as a year begins."""

    soc: Floats
    cell_c: Floats
    vintages: tuple[Vintage, ...]


class Project:
    """A scenario's years, with the trends under its `lifetime` key."""

    def __init__(
        self, scenario: Scenario, years: int, files: dict[str, bytes] | None = None
    ) -> None:
        """With `files`, nothing is read from the disk."""
        self.scenario, self.years = scenario, years
        self.keys = keys = scenario.spec.lifetime or LifetimeSpec()
        if scenario.control.issues and (
            keys.load_growth or keys.pv_degradation or keys.price_escalation
        ):
            raise InputError("lifetime: a file of forecasts cannot follow growth; use `fitted`")
        if scenario.site.foreign:
            raise InputError(
                "lifetime: a foreign simulator cannot be replayed; save its output to a file"
            )
        for battery in scenario.site.batteries:
            if battery.soh_initial <= battery.end_of_life_soh:
                raise InputError(
                    f"batteries.{battery.name}: it starts at or below its end_of_life_soh of "
                    f"{battery.end_of_life_soh:g}, so it would be replaced at once; lower that"
                )
        self._data = data_years(scenario, years, files)

    def replay(
        self,
        progress: Progress | None = None,
        draw: Draw | None = None,
        kept: KeptParts | None = None,
    ) -> Iterator[Year]:
        """With ageing fed back. `progress` is told the thousandths of years done, and in all."""
        last = None
        for number in range(self.years):

            def report(share: float, before: int = number) -> None:
                if progress is not None:
                    progress(1000 * before + int(1000 * share), 1000 * self.years)

            year = kept and kept.read_year(self.scenario, number)
            if not year:
                year = self.year(number, self.starts(number, last, draw or {}), draw or {}, report)
                if kept:
                    kept.write_year(self.scenario, number, year)
            report(1.0)
            yield (last := year)

    def year(
        self, number: int, starts: Mapping[str, Start], draw: Draw, report: OnShareDone
    ) -> Year:
        """A vintage is renewed at the first midnight at which it has reached `end_of_life_soh`."""
        source = self._data[number % len(self._data)]
        batteries = (
            self._battery(each, number, starts[each.name], draw.get(each.name))
            for each in source.site.batteries
        )
        site = after_years(source.site, self.keys, number).with_devices(*batteries)
        this = replace(source, site=site)
        book, lockstep = YearBook(this), this.spec.exchange == "lockstep"
        try:
            controller = make_controller(this)
            simulate(site, controller, book, lockstep, lambda done: report(done / site.time.steps))
        except GridloomError as error:
            when = site.time.label(book.steps)
            raise RunError(f"year {number + 1} stopped at {when}: {error}") from error
        return book.year(number, number - number % len(self._data))

    def _battery(
        self, battery: Battery, year: int, start: Start, drawn: DrawnLaw | None
    ) -> Battery:
        return replace(
            battery,
            capacity_kwh=sum(each.capacity_kwh for each in start.vintages),
            replacement_cost_per_kwh=battery.replacement_cost_per_kwh
            * self.keys.battery_price_factor(year),
            vintages=start.vintages,
            drawn_law=drawn,
            inherited=PackState(start.soc, start.cell_c, mixed(start.vintages)),
        )

    def starts(self, number: int, last: Year | None, draw: Draw) -> dict[str, Start]:
        starts = {}
        for battery in self.scenario.site.batteries:
            name, (soc, cell_c, _) = battery.name, battery.start
            law = draw[name].law if name in draw else battery.ageing
            if last is None:
                damage = damage_at(law, battery.soh_initial, len(soc))
                starts[name] = Start(soc, cell_c, (Vintage(battery.capacity_kwh, damage),))
                continue
            end = last.batteries[name]
            kwh = added_kwh(self.keys.augmentation.get(name), battery, law, number, end.health)
            added = [Vintage(kwh, Damage.none(len(soc)))] if kwh else []
            starts[name] = Start(end.soc, end.cell_c, (*end.vintages, *added))
        return starts
