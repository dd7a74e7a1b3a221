"""From a validated scenario to a site, noting every fault on the way."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import starmap
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from gridloom.control.inputs import ControlInputs, load_control
from gridloom.control.local.settings import local_control_of
from gridloom.core.arrays import Floats
from gridloom.core.foreign import Feed
from gridloom.core.site import Connection, Load, Renewable, Site
from gridloom.core.timegrid import TimeGrid
from gridloom.devices.battery.model import Battery, SharedInverter
from gridloom.devices.battery.pack.cell import efficiencies
from gridloom.devices.battery.pack.spec import build_law, build_pack
from gridloom.devices.battery.spec import BatterySpec, HeatSpec
from gridloom.devices.flexible_load.model import FlexibleLoad, recurring_windows
from gridloom.devices.generator.model import Generator
from gridloom.devices.generator.spec import build_generator
from gridloom.devices.inverter import kvar_per_kw_at
from gridloom.devices.renewable.spec import FlexibleLoadSpec, LoadSpec, PvSpec, WindSpec
from gridloom.devices.renewable.weather import Generation, load_generation
from gridloom.errors import CoverageError, InputError, suggest
from gridloom.inputs.networks import checks as networks
from gridloom.inputs.networks.pandapower_files import is_built_in_name
from gridloom.inputs.tables.providers import Location
from gridloom.inputs.times.gaps import LateDataError
from gridloom.inputs.units import Quantity, conversion
from gridloom.network.builder import load_network, profile_loads, profile_plants, with_profiles_in
from gridloom.network.model import Network, supplied_buses
from gridloom.scenario.document import Place
from gridloom.scenario.event_builder import build_events
from gridloom.scenario.fields import clock_span, day_kinds
from gridloom.scenario.foreign import FeedSpec
from gridloom.scenario.foreign_builder import build_foreign
from gridloom.scenario.past import PastBuilder, causes_in_history
from gridloom.scenario.paths import FILE_KEYS
from gridloom.scenario.schema import DEVICE_SECTIONS, ScenarioSpec
from gridloom.scenario.series import Series, SeriesFile
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Problems
from gridloom.tariff.builder import build_tariff

_RESOLVED_BATTERY_KEYS = {"bus", "ageing", "shared_inverter", "remote"}


class SiteBuilder:
    """A faulty part gets a stand-in, so the site is only valid if `problems` stays empty."""

    def __init__(
        self,
        spec: ScenarioSpec,
        time: TimeGrid,
        set_aside: dict[Place, Any],
        sources: Sources,
        problems: Problems,
    ) -> None:
        self._spec = spec
        self._set_aside = set_aside
        self._problems = problems
        self._time = time
        self._nothing = np.broadcast_to(0.0, self._time.steps)
        self.sources = sources
        self._feeds: list[Feed] = []
        self._past = spec.time.past_grid()
        self._network, self._past_network = self._read_network()
        self._form_island()
        self._generation = self._read_weather()

    def site(self) -> Site:
        spec = self._spec
        self._check_parts_set_aside()
        scale = spec.grid.load_scale if spec.grid else 1.0
        load_scale = self._series(("grid", "load_scale"), scale, "factor", signed=False)
        site = Site(
            time=self._time,
            tariff=build_tariff(spec.tariff, self._time, self._series, self._checking),
            connection=self._connection(),
            network=self._network,
            load_scale=load_scale,
            loads=(
                *starmap(self._load, spec.loads.items()),
                *profile_loads(self._network, load_scale),
            ),
            flexible_loads=tuple(starmap(self._flexible_load, spec.flexible_loads.items())),
            renewables=(
                *(self._renewable("pv", name, plant) for name, plant in spec.pv.items()),
                *profile_plants(self._network, "pv"),
                *(self._renewable("wind", name, plant) for name, plant in spec.wind.items()),
                *profile_plants(self._network, "wind"),
            ),
            batteries=tuple(starmap(self._battery, spec.batteries.items())),
            generators=tuple(self._generators()),
            feeds=tuple(self._feeds),
        )
        if self._set_aside:  # what refers to a faulty part would only have errors of its own
            return site
        if self._past is not None:
            builder = PastBuilder(spec, self._past, self._location, self.sources, self._problems)
            site = replace(site, past=builder.past_of(site, self._past_network))
        site = replace(site, local=local_control_of(site, vars(spec.controller), spec.grid))
        events = build_events(spec, site, self._checking)
        return replace(
            site, events=events, foreign=build_foreign(spec, site, self.sources, self._checking)
        )

    def control(self, site: Site) -> ControlInputs:
        return load_control(self._spec, site, self.sources, self._checking)

    @contextmanager
    def _checking(self, *place: str | int) -> Iterator[None]:
        with self._problems.at(*place):
            try:
                yield
            except CoverageError:
                if ("time",) not in self._set_aside:  # otherwise the period is a stand-in
                    raise

    def _series(
        self, place: Place, spec: Series | FeedSpec, quantity: Quantity, signed: bool = True
    ) -> Floats:
        if isinstance(spec, FeedSpec):
            return self._fed(place, spec)
        with self._checking(*place):
            return self.sources.series(spec, quantity, signed)
        return self._nothing

    def _fed(self, place: Place, spec: FeedSpec) -> Floats:
        name, known = spec.simulator, self._spec.simulators
        if name not in known and not any(part[0] == "simulators" for part in self._set_aside):
            self._problems.add(place, f"'{name}' is not under `simulators`; {suggest(name, known)}")
        factor = spec.sign * conversion(spec.unit, "power", "").factor
        self._feeds.append(
            Feed(
                name, spec.attribute, factor, str(place[1]), spec.max_kw, np.zeros(self._time.steps)
            )
        )
        return self._feeds[-1].past_kw

    def _read_network(self) -> tuple[Network | None, Network | None]:
        """With the profiles of the run, and with those of its history."""
        grid, past = self._spec.grid, self._past
        if grid is None:
            return None, None
        with self._checking("grid", grid.source_key):
            if past is None:
                return load_network(grid, self.sources), None
            try:
                network = load_network(grid, self.sources, past)
            except LateDataError as error:
                raise InputError(*causes_in_history(error, past)) from None
            steps = slice(past.steps, None), slice(past.steps)
            return with_profiles_in(network, steps[0]), with_profiles_in(network, steps[1])
        return None, None

    def _read_weather(self) -> Generation | None:
        spec = self._spec.weather
        if spec is None:
            return None
        if spec.site and self._spec.site:
            self._problems.add(("weather", "site"), "is also given at the top level; keep one")
        with self._checking("weather", "file"):
            return load_generation(spec, self._location, self.sources, self._time)
        return None

    @property
    def _location(self) -> Location | None:
        if ("site",) in self._set_aside:
            return Location(0.0, 0.0, 0.0)
        site = (self._spec.weather and self._spec.weather.site) or self._spec.site
        return Location(site.latitude, site.longitude, site.altitude_m) if site else None

    def _bus(self, device: Place, bus: int | str | None) -> int:
        grid = self._spec.grid
        with self._checking(*device, "bus"):
            if grid is not None and bus is None:
                raise InputError("is required, since the scenario has a grid")
            if grid is not None and bus is not None and self._network is not None:
                return networks.find_bus(self._network, bus, by_index=grid.lines is None)
        return 0

    def _connection(self) -> Connection:
        spec = self._spec.connection
        if spec.island:
            return Connection(0.0, 0.0, spec.formed_by)

        def limit_kw(key: str) -> Floats | float:
            if (given := getattr(spec, key)) is None:
                return math.inf
            values = self._series(("connection", key), given, "power", signed=False)
            return float(values[0]) if (values == values[0]).all() else values

        return Connection(limit_kw("import_limit_kw"), limit_kw("export_limit_kw"))

    def _form_island(self) -> None:
        """The device that forms an island's grid sets its voltage, so its bus is the slack."""
        spec, network = self._spec, self._network
        for section in ("batteries", "generators"):
            former = getattr(spec, section).get(spec.connection.formed_by)
            if spec.connection.island and former is not None and network is not None:
                slack = network.active("ext_grid").iloc[:1]
                bus = self._bus((section, str(spec.connection.formed_by)), former.bus)
                network.net.ext_grid = slack.assign(bus=bus)
                if supplied_buses(network.net) != network.supplied_buses:
                    self._problems.add(("connection", "formed_by"), "does not reach every bus")

    def _load(self, name: str, spec: LoadSpec) -> Load:
        place = ("loads", name)
        demand_kw = self._series((*place, "demand_kw"), spec.demand_kw, "power")
        demand_kvar, kvar_per_kw = self._nothing, None
        if spec.demand_kvar is not None:
            demand_kvar = self._series((*place, "demand_kvar"), spec.demand_kvar, "reactive power")
        elif kvar_per_kw := kvar_per_kw_at(spec.power_factor):
            demand_kvar = demand_kw * kvar_per_kw
        bus = self._bus(place, spec.bus)
        return Load(
            name,
            bus,
            demand_kw,
            demand_kvar,
            spec.shed_cost_per_kwh,
            kvar_per_kw,
            spec.lost_load_cost_per_kwh,
        )

    def _flexible_load(self, name: str, spec: FlexibleLoadSpec) -> FlexibleLoad:
        place, time = ("flexible_loads", name), self._time
        opens_s, length_s = (60 * minutes for minutes in clock_span(spec.window))
        if (opens_s - time.wall_s[0]) % time.step_s or length_s % time.step_s:
            self._problems.add((*place, "window"), "must begin and end on the boundaries of steps")
        weekdays = np.isin(np.arange(7), day_kinds(list(spec.days)))
        windows = recurring_windows(time, opens_s, length_s, weekdays, spec.energy_kwh)
        bus, kvar_per_kw = self._bus(place, spec.bus), kvar_per_kw_at(spec.power_factor)
        return FlexibleLoad(
            name, bus, spec.max_kw, kvar_per_kw, *windows, spec.lost_load_cost_per_kwh
        )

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
        if spec.rating_kva is not None and not isinstance(spec.available_kw, FeedSpec):
            available_kw = np.minimum(available_kw, spec.rating_kva)
        bus = self._bus(place, spec.bus)
        inverter = spec.rating_kva, spec.control()
        return Renewable(name, kind, bus, available_kw, spec.must_run, spec.cost_per_kwh, *inverter)

    def _battery(self, name: str, spec: BatterySpec) -> Battery:
        inverter, plants = spec.shared_inverter, list(self._spec.pv)
        shared = None
        if inverter is not None and inverter.pv in plants:
            shared = SharedInverter(plants.index(inverter.pv), inverter.limit_kw)
        place, law, pack = ("batteries", name), None, None
        with self._checking(*place, "ageing"):
            law = build_law(spec.ageing, spec.end_of_life_soh, self.sources)
        keys = spec.model_dump(include=set(Battery.__annotations__) - _RESOLVED_BATTERY_KEYS)
        if spec.is_pack:
            pack = build_pack(name, spec, self._ambient_c(place, spec.heat), self._spec.seed)
        if pack is not None and pack.cell is not None:
            keys["charge_efficiency"], keys["discharge_efficiency"] = efficiencies(
                pack.cell, pack.inverter, spec.power_kw / 2, spec.capacity_kwh
            )
        return Battery(
            name,
            bus=self._bus(place, spec.bus),
            ageing=law,
            shared_inverter=shared,
            remote=spec.remote is not None,
            pack=pack,
            control=spec.control(),
            max_charge_kw=spec.charge_kw or math.inf,
            max_discharge_kw=spec.discharge_kw or math.inf,
            **keys,
        )

    def _ambient_c(self, battery: Place, heat: HeatSpec | None) -> Floats:
        place, ambient_c = (*battery, "heat", "ambient_c"), self._nothing
        if heat is None:
            return ambient_c
        if heat.ambient_c is not None:
            ambient_c = self._series(place, heat.ambient_c, "temperature")
        elif self._generation is not None:
            with self._checking("weather", "file"):
                ambient_c = self._generation.air_c()
        elif self._spec.weather is None and ("weather",) not in self._set_aside:
            self._problems.add(place[:-1], "needs `ambient_c`, or the scenario's `weather`")
        if (beyond := np.abs(ambient_c) > 70).any():
            self._problems.add(place, f"has {ambient_c[beyond][0]:g} °C, which no site has")
        return ambient_c

    def _generators(self) -> Iterator[Generator]:
        for name, spec in self._spec.generators.items():
            bus = self._bus(("generators", name), spec.bus)
            with self._checking("generators", name, "fuel"):
                yield build_generator(self._spec, name, bus, self._time)

    def _check_parts_set_aside(self) -> None:
        """A part that the schema refused may still name files and a bus that can be checked."""
        for part, given in self._set_aside.items():
            for key, value in given.items() if isinstance(given, dict) else ():
                if key == "bus" and part[0] in DEVICE_SECTIONS and type(value) in (int, str):
                    self._bus(part, value)
                elif key == "pandapower" and is_built_in_name(str(value)):
                    continue
                elif key in FILE_KEYS and isinstance(value, str):
                    with self._checking(*part, key):
                        self.sources.file(value)
                elif isinstance(value, dict):
                    with suppress(ValidationError):
                        as_factor = {"unit": None, "cumulative": False}
                        series = SeriesFile.model_validate(value).model_copy(update=as_factor)
                        self._series((*part, key), series, "factor")
