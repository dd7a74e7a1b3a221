"""From a validated scenario to a site, noting every fault on the way."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from gridloom.errors import CoverageError, InputError, suggest
from gridloom.inputs import network as networks
from gridloom.inputs.units import Quantity
from gridloom.inputs.weather import Location, read_weather
from gridloom.models.ageing import LAWS
from gridloom.models.arrays import Floats
from gridloom.models.battery import Battery
from gridloom.models.network import Network
from gridloom.models.site import Connection, Load, Renewable, Site
from gridloom.models.tariff import Tariff
from gridloom.scenario.controllers import ScheduleSpec
from gridloom.scenario.devices import BatterySpec, LoadSpec, PvSpec, WindSpec
from gridloom.scenario.document import Place
from gridloom.scenario.fields import Series, SeriesFile
from gridloom.scenario.generation import Generation
from gridloom.scenario.schema import DEVICE_SECTIONS, ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Problems

_RESERVED_NAMES = ("meter", "grid")


class SiteBuilder:
    """A faulty part gets a stand-in, so the site is only valid if `problems` stays empty."""

    def __init__(
        self, spec: ScenarioSpec, set_aside: dict[Place, Any], folder: Path, problems: Problems
    ) -> None:
        self._spec = spec
        self._set_aside = set_aside
        self._problems = problems
        self._time = spec.time.grid()
        self._nothing = np.broadcast_to(0.0, self._time.steps)
        self.sources = Sources(folder, self._time, spec.currency)
        self._network = self._read_network()
        self._generation = self._read_weather()

    def site(self) -> Site:
        spec = self._spec
        self._check_names()
        self._check_parts_set_aside()
        limits_kw = (spec.connection.import_limit_kw, spec.connection.export_limit_kw)
        load_scale = spec.grid.load_scale if spec.grid else 1.0
        return Site(
            time=self._time,
            tariff=self._tariff(),
            connection=Connection(*(math.inf if limit is None else limit for limit in limits_kw)),
            network=self._network,
            load_scale=self._series(("grid", "load_scale"), load_scale, "factor", signed=False),
            loads=tuple(self._load(name, load) for name, load in spec.loads.items()),
            renewables=(
                *(self._renewable("pv", name, plant) for name, plant in spec.pv.items()),
                *(self._renewable("wind", name, plant) for name, plant in spec.wind.items()),
            ),
            batteries=tuple(
                self._battery(name, battery) for name, battery in spec.batteries.items()
            ),
        )

    def schedule_kw(self) -> dict[str, Floats]:
        """The setpoints of a `schedule` controller, by device."""
        controller = self._spec.controller
        if not isinstance(controller, ScheduleSpec):
            return {}
        plants = {**self._spec.pv, **self._spec.wind}
        known = [*self._spec.batteries, *plants, *(str(part[-1]) for part in self._set_aside)]
        setpoints_kw = {}
        for name, series in controller.setpoints_kw.items():
            place = ("controller", "setpoints_kw", name)
            if name not in known:
                cause = f"is not a battery, PV plant or turbine; {suggest(name, known)}"
                self._problems.add(place, cause)
            elif name in plants and plants[name].must_run:
                self._problems.add(place, "is must_run, so it takes no setpoints")
            setpoints_kw[name] = self._series(place, series, "power", signed=name not in plants)
        return setpoints_kw

    @contextmanager
    def _checking(self, *place: str | int) -> Iterator[None]:
        with self._problems.at(*place):
            try:
                yield
            except CoverageError:
                if ("time",) not in self._set_aside:  # otherwise the period is a stand-in
                    raise

    def _series(
        self, place: Place, spec: Series, quantity: Quantity, signed: bool = True
    ) -> Floats:
        with self._checking(*place):
            return self.sources.series(spec, quantity, signed)
        return self._nothing

    def _read_network(self) -> Network | None:
        grid = self._spec.grid
        if grid is None:
            return None
        with self._checking("grid", "lines" if grid.lines is not None else "pandapower"):
            if grid.lines is not None and grid.voltage_kv is not None:
                net = networks.read_lines(self.sources.file(grid.lines), grid.voltage_kv)
            else:
                net = networks.read_pandapower(self.sources.file(str(grid.pandapower)))
            if grid.slack_vm_pu is not None:
                net.ext_grid["vm_pu"] = grid.slack_vm_pu
            supplied = networks.supplied_buses(net)
            return Network(
                net, supplied, grid.vm_min_pu, grid.vm_max_pu, grid.solver == "pandapower"
            )
        return None

    def _read_weather(self) -> Generation | None:
        spec = self._spec.weather
        if spec is None:
            return None
        if spec.site and self._spec.site:
            self._problems.add(("weather", "site"), "is also given at the top level; keep one")
        site = spec.site or self._spec.site
        location = Location(site.latitude, site.longitude, site.altitude_m) if site else None
        if ("site",) in self._set_aside:
            location = Location(0.0, 0.0, 0.0)
        with self._checking("weather", "file"):
            weather = read_weather(self.sources.file(spec.file), spec.timezone, self._time)
            return Generation(weather, location, spec.wind_height_m, self._time)
        return None

    def _bus(self, device: Place, bus: int | str | None) -> int:
        grid = self._spec.grid
        with self._checking(*device, "bus"):
            if grid is not None and bus is None:
                raise InputError("is required, since the scenario has a grid")
            if grid is not None and bus is not None and self._network is not None:
                return networks.find_bus(self._network, bus, by_index=grid.lines is None)
        return 0

    def _tariff(self) -> Tariff:
        spec = self._spec.tariff
        return Tariff(
            self._series(("tariff", "import_price"), spec.import_price, "price"),
            self._series(("tariff", "export_price"), spec.export_price, "price"),
            spec.demand_charge_per_kw,
            spec.prorate,
            spec.import_co2_kg_per_kwh,
        )

    def _load(self, name: str, spec: LoadSpec) -> Load:
        place = ("loads", name)
        demand_kw = self._series((*place, "demand_kw"), spec.demand_kw, "power")
        demand_kvar = self._nothing
        if spec.demand_kvar is not None:
            demand_kvar = self._series((*place, "demand_kvar"), spec.demand_kvar, "reactive power")
        elif spec.power_factor < 1:
            demand_kvar = demand_kw * math.tan(math.acos(spec.power_factor))
        return Load(name, self._bus(place, spec.bus), demand_kw, demand_kvar)

    def _renewable(
        self, kind: Literal["pv", "wind"], name: str, spec: PvSpec | WindSpec
    ) -> Renewable:
        place = (kind, name)
        available_kw = self._nothing
        if spec.available_kw is not None:
            series_place = (*place, "available_kw")
            available_kw = self._series(series_place, spec.available_kw, "power", signed=False)
        elif self._generation is not None:
            with self._checking("weather", "file"):
                available_kw = self._generation.available_kw(spec)
        elif self._spec.weather is None and ("weather",) not in self._set_aside:
            self._problems.add(place, "needs the scenario's `weather`, or its own `available_kw`")
        return Renewable(name, kind, self._bus(place, spec.bus), available_kw, spec.must_run)

    def _battery(self, name: str, spec: BatterySpec) -> Battery:
        ratings = spec.model_dump(exclude={"bus", "ageing"})
        bus = self._bus(("batteries", name), spec.bus)
        return Battery(name, bus=bus, ageing=LAWS.get(spec.ageing), **ratings)

    def _check_names(self) -> None:
        section_of: dict[str, str] = {}
        for section in DEVICE_SECTIONS:
            for name in getattr(self._spec, section):
                if name in _RESERVED_NAMES:
                    self._problems.add((section, name), "this name is reserved; choose another")
                elif not name.strip() or not name.isprintable():
                    self._problems.add((section,), f"{name!r} is not a printable name")
                elif section_of.setdefault(name, section) != section:
                    self._problems.add((section, name), f"is also a name in {section_of[name]}")

    def _check_parts_set_aside(self) -> None:
        """A part that the schema refused may still name files and a bus that can be checked."""
        for part, given in self._set_aside.items():
            for key, value in given.items() if isinstance(given, dict) else ():
                if key == "bus" and part[0] in DEVICE_SECTIONS and type(value) in (int, str):
                    self._bus(part, value)
                elif key in ("file", "lines", "pandapower") and isinstance(value, str):
                    with self._checking(*part, key):
                        self.sources.file(value)
                elif isinstance(value, dict):
                    with suppress(ValidationError):
                        series = SeriesFile.model_validate(value).model_copy(update={"unit": None})
                        self._series((*part, key), series, "factor")
