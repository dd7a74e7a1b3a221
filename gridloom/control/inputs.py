"""What a scenario's controller reads: schedules, issued forecasts and the user's classes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

import numpy as np

from gridloom import usercode
from gridloom.control.forecasts.spec import FileForecastSpec, PythonForecastSpec
from gridloom.control.spec import PythonSpec, RollingHorizonSpec, ScheduleSpec
from gridloom.core.arrays import Floats, Ints
from gridloom.core.signals import signals_of
from gridloom.core.site import Site
from gridloom.errors import CoverageError, InputError
from gridloom.inputs.issued import Issues, read_issues
from gridloom.inputs.tables.table_files import read_table
from gridloom.inputs.units import Quantity
from gridloom.scenario.code import CodeSpec
from gridloom.scenario.fields import parse_duration, spell_duration
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Checking
from gridloom.usercode import UserCode

_QUANTITIES: dict[str, Quantity] = {
    "kw": "power",
    "kvar": "reactive power",
    "price": "price",
    "scale": "factor",
    "kwh": "emissions",
}


@dataclass
class ControlInputs:
    edges: Ints
    """The steps at which the controller decides, then the number of steps."""
    schedule_kw: Mapping[str, Floats] = field(default_factory=dict)
    controller: UserCode | None = None
    extension: UserCode | None = None
    forecaster: UserCode | None = None
    issues: Issues | None = None


def load_control(
    scenario: ScenarioSpec,
    site: Site,
    sources: Sources,
    checking: Checking,
) -> ControlInputs:
    spec, inputs = scenario.controller, ControlInputs(site.time.day_edges)
    if isinstance(spec, ScheduleSpec):
        inputs.schedule_kw = schedule_kw = {}
        one_way = {device.name for device in site.devices if not device.two_way}
        for name, series in spec.setpoints_kw.items():
            with checking("controller", "setpoints_kw", name):
                schedule_kw[name] = sources.series(series, "power", name not in one_way)
    if isinstance(spec, PythonSpec):
        with checking("controller"):
            inputs.controller = load_code(spec, "decide", sources)
            for key in {"horizon", "forecast"} - spec.model_fields_set:
                if isinstance(getattr(inputs.controller.source, key, None), str):
                    name = inputs.controller.name
                    raise InputError(
                        f"{name}.{key} has no effect; set the controller's key `{key}`"
                    )
            inputs.edges = _decision_edges(spec.every, inputs.controller, site)
    elif isinstance(spec, RollingHorizonSpec):
        inputs.edges = site.time.edges_every(spec.every)
        if spec.extension is not None:
            with checking("controller", "extension"):
                inputs.extension = load_code(spec.extension, "extend", sources)
    else:
        return inputs
    with checking("controller", "forecast"):
        if isinstance(spec.forecast, PythonForecastSpec):
            inputs.forecaster = load_code(spec.forecast, "predict", sources)
        elif isinstance(spec.forecast, FileForecastSpec):
            inputs.issues = _load_issues(spec.forecast, scenario, site, sources, inputs.edges)
    return inputs


def load_code(spec: CodeSpec, method: str, sources: Sources) -> UserCode:
    if spec.file is None:
        return usercode.checked(spec.object.value, method, spec.parameters)
    found = usercode.find_class(sources.module(spec.file), spec.class_name, method)
    return usercode.checked(found, method, spec.parameters)


def _decision_edges(every: timedelta | None, code: UserCode, site: Site) -> Ints:
    """The scenario's `every` comes before the class's own. Without either, each step."""
    time = site.time
    if every is None and (own := getattr(code.source, "every", None)) is not None:
        try:
            every = parse_duration(own)
        except ValueError as error:
            raise InputError(f"{code.name}.every {error}") from None
    if every is None:
        return np.arange(time.steps + 1)
    if every.total_seconds() % time.step_s:
        raise InputError(f"`every` ({spell_duration(every)}) is not a whole number of steps")
    return time.edges_every(every)


def _load_issues(
    spec: FileForecastSpec, scenario: ScenarioSpec, site: Site, sources: Sources, edges: Ints
) -> Issues:
    time, signals = site.time, signals_of(site)
    quantities = {name: _QUANTITIES[name.rpartition("_")[2]] for name in signals}
    table = read_table(sources.file(spec.file), spec.table_keys, "issued")
    issues = read_issues(
        table, quantities, spec.timezone or time.timezone, spec.date_order, scenario.currency
    )
    # All series share their rows, so one shows what is covered.
    names = [name for name in issues.issues[0].series if signals[name].kind != "price"][:1]
    for name in names:
        for start, stop in pairwise(edges.tolist()):
            if (missing := np.isnan(issues.known(name, time, start, slice(start, stop)))).any():
                first = time.label(start + int(missing.argmax()))
                raise CoverageError(
                    f"{issues.name} has no forecast for {first} "
                    f"that was issued by {time.label(start)}, when the controller decides on it"
                )
    return issues
