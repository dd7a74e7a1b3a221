"""From a foreign simulator's keys to the way to start it."""

from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import takewhile
from typing import Any, NamedTuple

from gridloom import usercode
from gridloom.control.forecasts.spec import reads_ahead
from gridloom.core.foreign import Fmu, Foreign, Tap, Wire
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.errors import InputError, suggest
from gridloom.inputs import units
from gridloom.scenario.foreign import FeedSpec, SimulatorSpec, TapSpec, WireSpec
from gridloom.scenario.foreign_fmu import FmuDescription
from gridloom.scenario.schema import DEVICE_SECTIONS, ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Checking

_QUANTITIES: dict[str, units.Quantity] = {"kw": "power", "kvar": "reactive power", "price": "price"}
_PLAIN_UNITS = {"kwh": {"Wh": 1e3, "kWh": 1.0, "MWh": 1e-3}, "pu": {"pu": 1.0}, "pct": {"%": 1.0}}


class _Use(NamedTuple):
    """A key that names an attribute of a simulator."""

    place: tuple[str, ...]
    simulator: str
    attribute: str
    unit: str | None
    is_input: bool = False


def build_foreign(
    scenario: ScenarioSpec,
    site: Site,
    sources: Sources,
    checking: Checking,
) -> tuple[Foreign, ...]:
    if site.feeds and reads_ahead(getattr(scenario.controller, "forecast", None)):
        with checking("controller", "forecast"):
            raise InputError("cannot read the future of a foreign simulator; use `fitted`")
    built: list[Foreign] = []
    all_uses = list(_uses(scenario))
    _check_batteries(scenario, all_uses, checking)
    ports = {each.external.simulator: each.external for each in site.batteries if each.external}
    for name, spec in scenario.simulators.items():
        taps, wires = [], []
        for attribute, source in spec.inputs.items():
            with checking("simulators", name, "inputs", attribute):
                if isinstance(source, TapSpec):
                    taps.append(
                        Tap(source.series, attribute, _factor(source, site, scenario.currency))
                    )
                elif source.simulator in list(takewhile(name.__ne__, scenario.simulators)):
                    wires.append(Wire(source.simulator, source.attribute, attribute))
                else:
                    raise InputError(
                        f"'{source.simulator}' is not a simulator listed before this one"
                    )
        with checking("simulators", name):
            if not (uses := [each for each in all_uses if each.simulator == name]):
                raise InputError("is not connected: nothing reads it, and it has no `inputs`")
            is_watched = spec.command or spec.is_fmu or name in ports
            if not is_watched and spec.timeout != SimulatorSpec.model_fields["timeout"].default:
                raise InputError("timeout cannot be used with a simulator in this process")
            scripts = [word for word in spec.command or () if word.endswith(".py")]
            for file in (*spec.files.values(), *scripts):
                sources.file(file)
            paths = {key: str(sources.path_of(file).absolute()) for key, file in spec.files.items()}
            fmu = _fmu(name, spec, uses, sources, checking) if spec.is_fmu else None
            built.append(
                Foreign(
                    name,
                    _creator(spec, sources),
                    spec.command or (),
                    sources.path_of("."),
                    spec.timeout.total_seconds(),
                    spec.parameters | paths,
                    spec.model or "FMU",
                    spec.model_parameters,
                    taps,
                    wires,
                    fmu,
                    ports.get(name),
                )
            )
    return tuple(built)


def _uses(scenario: ScenarioSpec) -> Iterator[_Use]:
    for name, spec in scenario.simulators.items():
        for attribute, source in spec.inputs.items():
            place = "simulators", name, "inputs", attribute
            yield _Use(place, name, attribute, getattr(source, "unit", None), is_input=True)
            if isinstance(source, WireSpec):
                yield _Use(place, source.simulator, source.attribute, None)
    for section in DEVICE_SECTIONS:
        for name, device in getattr(scenario, section).items():
            for key, feed in device:
                if isinstance(feed, FeedSpec):
                    yield _Use((section, name, key), feed.simulator, feed.attribute, feed.unit)
    for name, battery in scenario.batteries.items():
        for key, port in battery.external or ():
            if battery.external and key != "simulator" and port is not None:
                place, simulator = ("batteries", name, "external", key), battery.external.simulator
                yield _Use(place, simulator, port.attribute, str(port.unit), key == "setpoint")


def _check_batteries(scenario: ScenarioSpec, uses: list[_Use], checking: Checking) -> None:
    """A battery's simulator steps last, so nothing else in that step can depend on it."""
    for name, battery in scenario.batteries.items():
        if (external := battery.external) is None:
            continue
        simulator, own = external.simulator, ("batteries", name, "external")
        with checking(*own, "simulator"):
            if simulator not in scenario.simulators:
                hint = suggest(simulator, scenario.simulators)
                raise InputError(f"'{simulator}' is not under `simulators`; {hint}")
        for use in (each for each in uses if each.simulator == simulator and each.place[:3] != own):
            with checking(*use.place):
                if not use.is_input:
                    raise InputError(
                        f"'{simulator}' is the battery '{name}', and can supply nothing else"
                    )
                if use.attribute == external.setpoint.attribute:
                    raise InputError(f"is already the setpoint of the battery '{name}'")


def _fmu(
    name: str, spec: SimulatorSpec, uses: list[_Use], sources: Sources, checking: Checking
) -> Fmu:
    file = sources.file(str(spec.file))
    description = FmuDescription(file)
    for use in uses:
        with checking(*use.place):
            description.check_port(use.attribute, use.is_input, use.unit)
    for section, values in (("parameters", spec.parameters), ("files", spec.files)):
        for key, value in values.items():
            with checking("simulators", name, section, key):
                description.check_start_value(key, value)
    outputs = [each for each in uses if not each.is_input]
    means = [each.attribute for each in outputs if str(each.unit).endswith("W")]
    return Fmu(file.content, spec.substeps, [each.attribute for each in outputs], means)


def _creator(spec: SimulatorSpec, sources: Sources) -> Callable[[], Any] | None:
    if spec.command is not None or spec.is_fmu:
        return None
    if spec.python is not None:
        module, _, name = spec.python.partition(":")
        try:
            found = getattr(import_module(module), name)
        except Exception as error:
            raise InputError(f"{spec.python} cannot be imported: {error}") from None
    elif spec.file is not None:
        found = usercode.find_class(sources.module(spec.file), spec.class_name, "step")
    else:
        found = spec.object.value
    return usercode.checked(found, "get_data", {}).create


def _factor(tap: TapSpec, site: Site, currency: str) -> float:
    """From the series' own unit to the simulator's."""
    if tap.series not in (known := at_start(site)):
        raise InputError(f"'{tap.series}' is not a measured series; {suggest(tap.series, known)}")
    ending = tap.series.rpartition(".")[2].rpartition("_")[2]
    if ending in _QUANTITIES:
        conversion = units.conversion(tap.unit, _QUANTITIES[ending], currency)
        hours = site.time.step_h if conversion.per_interval else 1.0
        return tap.sign * hours / conversion.factor
    choices = _PLAIN_UNITS.get(ending, {"1": 1.0, "%": 100.0})
    if tap.unit not in choices:
        raise InputError(f"'{tap.unit}' is not a unit of {tap.series}; use {' or '.join(choices)}")
    return tap.sign * choices[tap.unit]
