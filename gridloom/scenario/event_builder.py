"""From the events' keys to what they do to a site."""

from gridloom.core.events import (
    Derating,
    Effect,
    Event,
    Events,
    LineOut,
    LinkFault,
    Outage,
    Random,
    Scheduled,
    SensorFault,
)
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.errors import InputError, suggest
from gridloom.network.model import Network, label
from gridloom.scenario.events import EventSpec
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Checking

_MAX_EPISODES = 100_000


def build_events(scenario: ScenarioSpec, site: Site, checking: Checking) -> Events | None:
    events = []
    for name, spec in scenario.events.items():
        with checking("events", name):
            timing = _timing(spec, scenario, site)
            events.append(Event(name, spec.type, _effect(spec, scenario, site), timing))
    return Events(events, site.time, (scenario.seed,)) if events else None


def _timing(spec: EventSpec, scenario: ScenarioSpec, site: Site) -> Scheduled | Random:
    time, length_s = site.time, site.time.end_s - site.time.start_s
    if spec.mean_time_to_failure and spec.mean_time_to_repair:
        timing = Random(
            spec.mean_time_to_failure.total_seconds(), spec.mean_time_to_repair.total_seconds()
        )
        if min(timing) < time.step_s:
            raise InputError("a mean time is shorter than a step, so rounding would distort it")
        if length_s / sum(timing) > _MAX_EPISODES:
            raise InputError(f"would happen more than {_MAX_EPISODES:,} times")
        return timing
    after_s = scenario.time.instant(spec.at).timestamp() - time.start_s if spec.at else 0
    duration_s = spec.duration.total_seconds() if spec.duration else length_s
    if not 0 <= after_s < length_s:
        raise InputError(f"`at` is outside the run, {time.label(0)} to {time.label(time.steps)}")
    if after_s % time.step_s or duration_s % time.step_s:
        raise InputError("must begin and end on the boundaries of steps")
    return Scheduled(after_s, duration_s)


def _effect(spec: EventSpec, scenario: ScenarioSpec, site: Site) -> Effect:
    formers = [device.name for device in (*site.batteries, *site.generators)]
    if spec.type in ("outage", "line_out") and any(battery.remote for battery in site.batteries):
        raise InputError("a remote battery is on a real grid, which no event can cut")
    if spec.type == "outage":
        if site.connection.former is not None:
            raise InputError("an island has no grid to lose; trip its former instead")
        if spec.formed_by is None:
            return Outage(site.formers())
        if _known(spec.formed_by, formers, "a battery or generator") not in site.formers():
            raise InputError(f"'{spec.formed_by}' has `grid_forming: false`")
        return Outage(site.formers(spec.formed_by))
    if spec.device is not None:
        names = [device.name for device in site.devices]
        if any(battery.remote for battery in site.batteries if battery.name == spec.device):
            raise InputError(f"'{spec.device}' is a remote device, which no event can trip")
        return Derating(_known(spec.device, names, "a device"), spec.to or 0.0)
    if spec.line is not None:
        return LineOut(_line(site.network, spec.line))
    if spec.series is not None:
        _check_is_read(_known(spec.series, list(at_start(site)), "a measured series"), scenario)
        return SensorFault(spec.series, spec.noise, spec.bias, spec.frozen)
    fault = LinkFault(spec.delay.total_seconds(), spec.jitter.total_seconds(), spec.loss)
    if 0 < fault.delay_s + fault.jitter_s < site.time.step_s / 2:
        raise InputError("a delay of less than half a step has no effect; use a shorter step")
    return fault


def _known(name: str, names: list[str], kind: str) -> str:
    if name not in names:
        raise InputError(f"'{name}' is not {kind}; {suggest(name, names)}")
    return name


def _check_is_read(series: str, scenario: ScenarioSpec) -> None:
    controller = scenario.controller
    reads_all = controller.type == "python" or getattr(controller, "extension", None)
    basic = series == "meter.p_kw" or series.endswith((".soc", ".soh"))
    if controller.type == "rolling_horizon" and not (basic or reads_all or scenario.realtime):
        raise InputError("the optimiser only measures meter.p_kw, and batteries' soc and soh")


def _line(network: Network | None, name: str) -> int:
    """By its name or index, else by its two buses."""
    if network is None:
        raise InputError("a line can only fail in a scenario with a `grid`")
    lines, buses = network.net.line, network.net.bus["name"]
    ends = {
        index: [label(buses[bus], bus) for bus in pair]
        for index, *pair in lines[["from_bus", "to_bus"]].itertuples()
    }
    names = {index: [label(given, index)] for index, given in lines["name"].items()}
    by_ends = {index: ["-".join(pair), "-".join(pair[::-1])] for index, pair in ends.items()}
    for spellings in (names, by_ends):
        found = [index for index, spelt in spellings.items() if name.removeprefix("line ") in spelt]
        if len(found) > 1:
            raise InputError(
                f"{len(found)} lines are called '{name}'; give them names of their own"
            )
        if found:
            return int(found[0])
    raise InputError(
        f"'{name}' is not a line; {suggest(name, [each for (each,) in names.values()])}"
    )
