"""From a validated scenario to a site, noting every fault on the way."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pydantic import ValidationError

from gridloom.control.local.settings import local_control_of
from gridloom.core.arrays import Floats
from gridloom.core.site import Connection, Site
from gridloom.devices import kinds_of
from gridloom.devices.base import Device, Role
from gridloom.errors import InputError
from gridloom.inputs.networks.pandapower_files import is_built_in_name
from gridloom.inputs.times.gaps import LateDataError
from gridloom.network.builder import load_network, with_profiles_in
from gridloom.network.model import Network, supplied_buses
from gridloom.scenario.context import Context, PastContext, causes_in_history
from gridloom.scenario.event_builder import build_events
from gridloom.scenario.expectation_builder import build_expectations
from gridloom.scenario.foreign_builder import build_foreign
from gridloom.scenario.paths import FILE_KEYS
from gridloom.scenario.schema import DEVICE_SECTIONS
from gridloom.scenario.series import SeriesFile
from gridloom.tariff.assumptions import assumed_in_tariff
from gridloom.tariff.builder import build_tariff
from gridloom.tariff.spec import TariffSpec

_NOT_TABLES = (".py", ".yaml", ".yml")


def build_site(context: Context) -> Site:
    """It is only valid if the context's `problems` stay empty."""
    spec = context.spec
    context.network, past_network = _read_network(context)
    _form_island(context)
    if spec.weather and spec.weather.site and spec.site:
        context.problems.add(("weather", "site"), "is also given at the top level; keep one")
    _ = context.weather  # its faults are named even if no device needs it
    _check_parts_set_aside(context)
    rate = _rate(context)
    site = Site(
        time=context.time,
        load_scale=context.load_scale,
        tariff=build_tariff(rate, context.time, context.series, context.checking),
        connection=_connection(context),
        network=context.network,
        devices=_devices(context, *Role),
        feeds=tuple(context.feeds),
    )
    for place, fact in assumed_in_tariff(rate, site.tariff, context.time, context.spec.currency):
        context.assume(("tariff", *place), fact)
    if context.set_aside:  # what refers to a faulty part would only have errors of its own
        return site
    if (past_time := spec.time.past_grid()) is not None:
        past = PastContext(spec, past_time, {}, context.sources, context.problems)
        past.network, load_scale = past_network, past.load_scale
        tariff = build_tariff(
            rate, replace(past_time, billing_day=rate.billing_day), past.price, past.checking
        )
        devices = _devices(past, Role.LOAD, Role.RENEWABLE)
        earlier = Site(past_time, tariff, site.connection, past_network, load_scale, devices)
        site = replace(site, past=earlier)
    site = replace(site, local=local_control_of(site, vars(spec.controller), spec.grid))
    events = build_events(spec, site, context.checking)
    foreign = build_foreign(spec, site, context.sources, context.checking)
    site = replace(site, events=events, foreign=foreign)
    return replace(site, expectations=build_expectations(context, site))


def _devices(context: Context, *roles: Role) -> tuple[Device, ...]:
    builders = [kind.module("builder") for kind in kinds_of(*roles)]
    return tuple(device for builder in builders for device in builder.build(context))


def _read_network(context: Context) -> tuple[Network | None, Network | None]:
    """With the profiles of the run, and with those of its history."""
    grid, past = context.spec.grid, context.spec.time.past_grid()
    if grid is None:
        return None, None
    with context.checking("grid", grid.source_key):
        if past is None:
            return load_network(grid, context.sources), None
        try:
            network = load_network(grid, context.sources, past)
        except LateDataError as error:
            raise InputError(*causes_in_history(error, past)) from None
        steps = slice(past.steps, None), slice(past.steps)
        return with_profiles_in(network, steps[0]), with_profiles_in(network, steps[1])
    return None, None


def _form_island(context: Context) -> None:
    """The device that forms an island's grid sets its voltage, so its bus is the slack."""
    spec, network = context.spec, context.network
    for section in ("batteries", "generators"):
        former = getattr(spec, section).get(spec.connection.formed_by)
        if spec.connection.island and former is not None and network is not None:
            slack = network.active("ext_grid").iloc[:1]
            bus = context.bus((section, str(spec.connection.formed_by)), former.bus)
            network.net.ext_grid = slack.assign(bus=bus)
            if supplied_buses(network.net) != network.supplied_buses:
                context.problems.add(("connection", "formed_by"), "does not reach every bus")


def _rate(context: Context) -> TariffSpec:
    """The tariff's keys, with those of the rate that it names."""
    spec, place = context.spec.tariff, ("tariff", "urdb")
    if spec.urdb is not None:
        from gridloom.tariff.urdb import with_rate

        with context.checking(*place):
            file, assume = context.sources.file(spec.urdb.file), partial(context.assume, place)
            return with_rate(spec, file, context.spec.currency, assume)
    return spec


def _connection(context: Context) -> Connection:
    spec = context.spec.connection
    if spec.island:
        return Connection(0.0, 0.0, spec.formed_by)

    def limit_kw(key: str) -> Floats | float:
        if (given := getattr(spec, key)) is None:
            return math.inf
        values = context.series(("connection", key), given, "power", signed=False)
        return float(values[0]) if (values == values[0]).all() else values

    return Connection(limit_kw("import_limit_kw"), limit_kw("export_limit_kw"))


def _check_parts_set_aside(context: Context) -> None:
    """A part that the schema refused may still name files and a bus that can be checked."""
    for part, given in context.set_aside.items():
        for key, value in given.items() if isinstance(given, dict) else ():
            if key == "bus" and part[0] in DEVICE_SECTIONS and type(value) in (int, str):
                context.bus(part, value)
            elif key == "pandapower" and is_built_in_name(str(value)):
                continue
            elif key in FILE_KEYS and isinstance(value, str):
                with context.checking(*part, key):
                    context.sources.file(value)
            elif isinstance(value, dict) and str(value.get("file")).lower().endswith(_NOT_TABLES):
                with context.checking(*part, key):
                    context.sources.file(value["file"])
            elif isinstance(value, dict):
                with suppress(ValidationError):
                    as_factor = {"unit": None, "cumulative": False}
                    series = SeriesFile.model_validate(value).model_copy(update=as_factor)
                    context.series((*part, key), series, "factor")
