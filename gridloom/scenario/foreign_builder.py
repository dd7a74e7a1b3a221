"""From a foreign simulator's keys to the way to start it."""

from collections.abc import Callable
from importlib import import_module
from itertools import takewhile
from typing import Any

from gridloom import usercode
from gridloom.control.forecasts.spec import reads_ahead
from gridloom.core.foreign import Foreign, Tap, Wire
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.errors import InputError, suggest
from gridloom.inputs import units
from gridloom.scenario.foreign import SimulatorSpec, TapSpec
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Checking

_QUANTITIES: dict[str, units.Quantity] = {"kw": "power", "kvar": "reactive power", "price": "price"}
_PLAIN_UNITS = {"kwh": {"Wh": 1e3, "kWh": 1.0, "MWh": 1e-3}, "pu": {"pu": 1.0}, "pct": {"%": 1.0}}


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
    inputs = [each for spec in scenario.simulators.values() for each in spec.inputs.values()]
    heard = {getattr(each, "simulator", None) for each in (*inputs, *site.feeds)}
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
            if not spec.inputs and name not in heard:
                raise InputError("is not connected: nothing reads it, and it has no `inputs`")
            scripts = [word for word in spec.command or () if word.endswith(".py")]
            for file in (*spec.files.values(), *scripts):
                sources.file(file)
            paths = {key: str(sources.path_of(file).absolute()) for key, file in spec.files.items()}
            built.append(
                Foreign(
                    name,
                    _creator(spec, sources),
                    spec.command or (),
                    sources.path_of("."),
                    spec.timeout.total_seconds(),
                    spec.parameters | paths,
                    spec.model,
                    spec.model_parameters,
                    taps,
                    wires,
                )
            )
    return tuple(built)


def _creator(spec: SimulatorSpec, sources: Sources) -> Callable[[], Any] | None:
    if spec.command is not None:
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
