"""A live run again, at full speed, from its recorded commands."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.control.base import Controller, Setpoints
from gridloom.control.local.settings import local_control_of
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site
from gridloom.devices.battery.ageing.spec import is_law_file
from gridloom.devices.battery.model import REMOTE_FLEET
from gridloom.errors import InputError
from gridloom.hil.clock import StopRequest
from gridloom.hil.remote import RecordedSimulator, as_measured
from gridloom.hil.served_grid import (
    DISCONNECTED,
    Curves,
    ServedGrid,
    Switched,
    from_recorded,
    recorded_curves,
)
from gridloom.outputs.results import Results
from gridloom.outputs.storage.commands import METER_BOUNDS
from gridloom.outputs.storage.layout import blank
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.outputs.storage.recording import Recording
from gridloom.scenario.document import Document, plain
from gridloom.scenario.loading import Draft, Scenario, build_scenario
from gridloom.scenario.schema import DEVICE_SECTIONS
from gridloom.simulators.recorder import Sink
from gridloom.simulators.wiring import Substitutes
from gridloom.simulators.world import RunMode

_MAX_BLOCK_STEPS = 4096


class Replay(RunMode):
    ends_on_request = True

    def __init__(self, live: Results, overrides: Mapping[str, Any] | None) -> None:
        commands = live.stored_commands()
        if "realtime" not in live.summary:
            raise InputError(
                f"{live.path} holds no commands: only the steps of a run in real time have them"
            )
        self._live, self._steps = live, live.summary["steps"]
        scenario = as_measured(_scenario_of(live, overrides))
        local = local_control_of(scenario.site, live.scenario["controller"], scenario.spec.grid)
        local = local._replace(throttles="owed_kwh" in commands, commits="commitment" in commands)
        scenario = replace(scenario, site=replace(scenario.site, local=local))
        self._curves = recorded_curves(scenario.site, commands)
        super().__init__(scenario, _Recorded(scenario.site, commands, self._steps), lockstep=False)
        if DISCONNECTED in commands:
            self.sites = Switched(self.scenario.site, commands[DISCONNECTED].__getitem__)

    def open(self, stack: ExitStack, recording: Recording) -> Sink:
        self._recording = recording
        remote = [battery.name for battery in self.scenario.site.batteries if battery.remote]
        remote += [load.name for load in self.scenario.site.loads]
        names = [f"{name}.{key}" for name in remote for key in ("stale", "sent_kw", "off_setpoint")]
        series = self._live.series
        self._stale = {name: series[name].to_numpy() for name in names if name in series}
        return self

    def substitutes(self) -> Substitutes:
        return {
            REMOTE_FLEET: lambda site, blocks, devices, *_: RecordedSimulator(
                site, blocks, devices, self._live.series
            ),
            "grid": partial(ServedGrid, self._curves_at),
        }

    def _curves_at(self, step: int) -> Curves:
        curves = {key: from_recorded(values[step]) for key, values in self._curves.items()}
        return {key: curve for key, curve in curves.items() if curve is not None}

    def add(
        self,
        steps: int,
        series: Mapping[str, np.ndarray],
        plan: PlanRecord | None,
        state: Callable[[], dict[str, Any]],
    ) -> None:
        span = slice(self._recording.steps, self._recording.steps + steps)
        stale = {name: values[span] for name, values in self._stale.items()}
        self._recording.add(steps, {**series, **stale}, plan, state)

    def after(self, steps_done: int) -> None:
        if steps_done == self._steps < self.scenario.site.time.steps:
            raise StopRequest  # here the live run was stopped


class _Recorded(Controller):
    def __init__(self, site: Site, commands: Mapping[str, np.ndarray], steps: int) -> None:
        self._site, self._commands = site, dict(commands)
        if "policy" in commands:  # a run that began in format 1 has a reserve, and then a policy
            for key, rest in (("reserve_soc", 0.0), ("demand_limit_kw", np.inf)):
                if (values := commands.get(key)) is not None:
                    values = np.concatenate([values, blank(steps - len(values), values)])
                    self._commands[key] = np.where(np.isnan(values), rest, values)
        if (owed_kwh := commands.get("owed_kwh")) is not None:
            self._commands["owed_kwh"] = np.where(np.isnan(owed_kwh), np.inf, owed_kwh)
        self.bounds_meter = METER_BOUNDS[0] in commands
        self.has_policy = "policy" in commands or "reserve_soc" in commands
        # Modules' shares are planned for each decision, and a live run decides at every step.
        shares = any(each.pack and each.pack.sharing.rule == "genetic" for each in site.batteries)
        cuts = np.arange(0, steps, 1 if shares else _MAX_BLOCK_STEPS)
        for values in (
            *recorded_curves(site, commands).values(),
            commands.get(DISCONNECTED, np.empty((0, 0))),
        ):
            changed = np.diff(np.nan_to_num(values, nan=-9.0), axis=0).any(axis=1)
            cuts = np.union1d(cuts, np.flatnonzero(changed) + 1)
        self.edges = np.union1d(site.time.day_edges, [*cuts, steps])

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        site = self._site
        at_rest = Setpoints.at_rest(site, stop - measured.step)
        like = at_rest.with_policy(site).arrays()
        like["reserve_soc"] = at_rest.power_kw[site.rows.batteries]
        recorded = {
            key: values[measured.step : stop].T.reshape(like[key].shape).astype(like[key].dtype)
            for key, values in self._commands.items()
            if key in like
        }
        return Setpoints.from_arrays(site, at_rest.arrays() | recorded)


def largest_difference(live: Results, replayed: Results) -> tuple[float, str]:
    """Over the series that both have, and the name of the series that has it."""
    names = [name for name in replayed.series if name in live.series]
    ours, theirs = (each.series[names].to_numpy(dtype=float) for each in (replayed, live))
    alike = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    gaps = np.abs(np.subtract(ours, theirs, out=np.zeros_like(ours), where=~alike))
    worst = np.nan_to_num(gaps, nan=np.inf).max(axis=0)
    return float(worst.max()), names[int(worst.argmax())]


def _scenario_of(live: Results, overrides: Mapping[str, Any] | None) -> Scenario:
    """The stored controller and foreign simulators are left out, so that no stored code is run."""
    name, (files, hashes) = live.summary["scenario"], live.stored_inputs()
    controller = {"type": "idle", "name": f"replay of {live.summary['controller']}"}
    draft = Draft(name, Path.cwd(), Document(str(live.path), _without_code(live)))
    draft = draft.changed({"controller": controller})
    was = build_scenario(draft, files)
    if changed := [file for file, now in was.input_hashes.items() if hashes.get(file, now) != now]:
        raise InputError(*(f"{file} has changed since the live run" for file in changed))
    if not overrides:
        return was
    now = build_scenario(draft.changed(overrides), files)
    kept = ("time", "controller")
    if any(getattr(now.spec, key) != getattr(was.spec, key) for key in kept) or (
        _outline(now) != _outline(was)
    ):
        raise InputError(
            "the recorded commands would no longer fit: a replay keeps the time, the controller, "
            "the list of devices, and which of them have `rating_kva` or `remote`"
        )
    return now


def _without_code(live: Results) -> dict[str, Any]:
    """A simulator's recorded series stand in for it. They have the plant's deratings in them."""
    keys = plain(live.scenario)
    for name, battery in keys["batteries"].items():
        law = battery["ageing"] if isinstance(battery["ageing"], dict) else {}
        if law.get("type") == "python" and not is_law_file(law.get("file")):
            raise InputError(f"'{name}' ages by a Python class, and a replay runs no stored code")
        if battery.get("external"):
            raise InputError(f"'{name}' is an external model, and a replay runs no stored code")
    for section, key in (("loads", "demand_kw"), ("pv", "available_kw"), ("wind", "available_kw")):
        for name, device in keys[section].items():
            if device.pop("remote", None):  # a meter's readings
                device[key] = live.series[f"{name}.{key}"].tolist()
            elif isinstance(device.get(key), dict) and "simulator" in device[key]:
                device[key] = live.series[f"{name}.{key}"].tolist()
                events = keys["events"].items()
                keys["events"] = {each: it for each, it in events if it.get("device") != name}
    return {key: value for key, value in keys.items() if key != "simulators"}


def _outline(scenario: Scenario) -> tuple[Any, ...]:
    site = scenario.site
    sections = [list(getattr(scenario.spec, section)) for section in DEVICE_SECTIONS]
    remote = [battery.remote for battery in site.batteries]
    return sections, len(site.devices), list(site.inverter_kva), remote
