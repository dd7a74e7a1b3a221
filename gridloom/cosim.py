"""Gridloom's simulators for a mosaik script of your own. They exchange single steps.

Both take `scenario` and `overrides` when they are started, as for `load_scenario`. mosaik's time 0
is the scenario's first step, and its `time_resolution` must divide the step.
"""

import math
from collections.abc import Mapping
from typing import Any

import mosaik_api_v3
import numpy as np

from gridloom.errors import InputError, RunError, suggest
from gridloom.inputs.networks.checks import find_bus
from gridloom.network.powerflow import PowerFlow
from gridloom.scenario.loading import load_scenario
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs
from gridloom.simulators.device import simulator_of

__all__ = ["Devices", "Grid"]

# Each model's devices, its inputs with their values at rest, and its outputs.
_DEVICES: dict[str, tuple[str, dict[str, float], list[str]]] = {
    "Load": ("loads", {"max_kw": math.inf}, ["p_kw", "q_kvar", "demand_kw"]),
    "Plant": ("renewables", {"max_kw": math.inf}, ["p_kw", "available_kw"]),
    "Battery": ("batteries", {"setpoint_kw": 0.0}, ["p_kw", "soc", "soh"]),
    "Generator": ("generators", {"setpoint_kw": 0.0}, ["p_kw", "running"]),
}


class _OfScenario(mosaik_api_v3.Simulator):
    def __init__(self, models: Mapping[str, tuple[list[str], list[str]]]) -> None:
        described: Any = {
            name: {"public": True, "params": params, "attrs": attrs}
            for name, (params, attrs) in models.items()
        }
        super().__init__({"type": "time-based", "models": described})
        self._outputs: dict[str, Any] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **keys: Any) -> Any:
        self._scenario = scenario = load_scenario(**keys)
        self._site = site = scenario.site
        self._ticks = round(site.time.step_s / time_resolution)
        if not math.isclose(self._ticks * time_resolution, site.time.step_s):
            raise InputError(f"time_resolution must divide the step, {site.time.step_s} s")
        if site.events or site.foreign or any(each.shared_inverter for each in site.batteries):
            raise InputError("events, simulators and shared inverters need `gridloom run`")
        return self.meta

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        if (step := time // self._ticks) >= self._site.time.steps:
            raise RunError(f"the scenario ends after {self._site.time.steps} steps")
        sums = {
            eid: {
                key: sum(given)
                for key, values in attributes.items()
                if (given := [value for value in values.values() if value is not None])
            }
            for eid, attributes in inputs.items()
        }
        self._advance(step, sums)
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        return {
            eid: {key: self._outputs[eid][key] for key in keys} for eid, keys in outputs.items()
        }

    def _advance(self, step: int, inputs: Mapping[str, Mapping[str, float]]) -> None:
        raise NotImplementedError


class Devices(_OfScenario):
    """A scenario's devices, as a time-based mosaik simulator for your own world.

    `world.start` takes `scenario` and optional `overrides`, as `load_scenario` does. The world's
    `time_resolution` must divide the scenario's step. Each entity is created by its `name` in the
    scenario. Power into the microgrid is positive.

    | Model | Inputs | Outputs |
    | --- | --- | --- |
    | `Load` | `max_kw`, if it is sheddable | `p_kw`, `q_kvar`, `demand_kw` |
    | `Plant`, a PV or wind unit | `max_kw` | `p_kw`, `available_kw` |
    | `Battery` | `setpoint_kw` | `p_kw`, `soc`, `soh` |
    | `Generator` | `setpoint_kw`; 0 stops it | `p_kw`, `running` |

    Raises
    ------
    InputError
        If a name is unknown or created twice, or if the scenario has events, foreign simulators or
        shared inverters.
    RunError
        If the world runs past the scenario's end.

    Examples
    --------
    >>> import mosaik
    >>> config = {name: {"python": f"gridloom.cosim:{name}"} for name in ("Devices", "Grid")}
    >>> with mosaik.World(config, skip_greetings=True) as world:
    ...     office = world.start("Devices", scenario="quickstart").Load(name="office")
    ...     world.connect(office, world.start("Grid", scenario="quickstart").Bus(), "p_kw")
    ...     world.run(until=3600, print_progress=False)
    """

    def __init__(self) -> None:
        super().__init__(
            {name: (["name"], [*ins, *outs]) for name, (_, ins, outs) in _DEVICES.items()}
        )
        self._simulators: dict[str, tuple[str, BlockSimulator]] = {}

    def create(self, num: int, model: str, name: str = "", **_: Any) -> Any:
        known = {device.name: device for device in getattr(self._site, _DEVICES[model][0])}
        if name not in known:
            raise InputError(f"the scenario has no {model} '{name}'; {suggest(name, known)}")
        if num != 1 or name in self._simulators:
            raise InputError(f"'{name}' can only be created once")
        simulator = simulator_of(known[name])(self._site, Blocks([], lockstep=True), [known[name]])
        for each in {"Device", "Fleet"} & simulator.MODELS.keys():
            simulator.create(1, each)
        self._simulators[name] = model, simulator
        return [{"eid": name, "type": model}]

    def _advance(self, step: int, inputs: Mapping[str, Mapping[str, float]]) -> None:
        for name, (model, simulator) in self._simulators.items():
            values = _DEVICES[model][1] | dict(inputs.get(name, {}))
            (eid,) = simulator.entities["Device"]
            values["run"] = values.get("setpoint_kw", 0.0) > 0
            given: Inputs = {eid: {key: {"": value} for key, value in values.items()}}
            simulator.step(step, given, 0)
            self._outputs[name] = dict(simulator.get_data({})[eid])
            if model == "Battery" and step + 1 in self._site.time.day_edges:
                simulator.step(step, {simulator.entities["Fleet"][0]: {"day_settled": {}}}, 0)
                self._outputs[name] |= simulator.get_data({})[eid]


class Grid(_OfScenario):
    """A scenario's network, as a time-based mosaik simulator that solves its AC power flow.

    It is started like `Devices`, whose example uses both. A `Bus` is created by its `name` in the
    network, and sums the powers that are fed into it. The `Meter` is the slack, with import
    positive. A scenario without a network has one bus, without losses.

    | Model | Inputs | Outputs |
    | --- | --- | --- |
    | `Bus` | `p_kw`, `q_kvar` | `vm_pu` |
    | `Meter` | | `p_kw`, `losses_kw`, `loading_max_pct` |

    Raises
    ------
    InputError
        If a bus is unknown, or if a bus or the meter is created twice.
    RunError
        If the power flow has no solution, or if the world runs past the scenario's end.
    """

    def __init__(self) -> None:
        bus, meter = ["p_kw", "q_kvar", "vm_pu"], ["p_kw", "losses_kw", "loading_max_pct"]
        super().__init__({"Bus": (["name"], bus), "Meter": ([], meter)})
        self._buses: dict[str, int] = {}

    def create(self, num: int, model: str, name: int | str = 0, **_: Any) -> Any:
        eid, network, spec = f"{model} {name}", self._site.network, self._scenario.spec.grid
        if num != 1 or eid in self._outputs:
            raise InputError(f"{eid} can only be created once")
        if model == "Bus":
            self._buses[eid] = (
                find_bus(network, name, spec.lines is None) if network and spec else 0
            )
        self._outputs[eid] = {}
        return [{"eid": eid, "type": model}]

    def setup_done(self) -> None:
        self._power_flow = PowerFlow(self._site.network, list(self._buses.values()))

    def _advance(self, step: int, inputs: Mapping[str, Mapping[str, float]]) -> None:
        site = self._site
        p_kw, q_kvar = (
            np.array([inputs.get(eid, {}).get(key, 0.0) for eid in self._buses], float)[:, None]
            for key in ("p_kw", "q_kvar")
        )
        flow = self._power_flow.solve(p_kw, q_kvar, site.load_scale[step : step + 1])
        if flow.diverged[0]:
            raise RunError(f"the power flow has no solution at {site.time.label(step)}")
        vm_pu = (
            dict(zip(site.network.supplied_buses, flow.vm_pu[0], strict=True))
            if site.network
            else {}
        )
        for row, (eid, bus) in enumerate(self._buses.items()):
            values = {"p_kw": p_kw[row, 0], "q_kvar": q_kvar[row, 0], "vm_pu": vm_pu.get(bus, 1.0)}
            self._outputs[eid] = {key: float(value) for key, value in values.items()}
        self._outputs["Meter 0"] = {
            "p_kw": float(flow.meter_kw[0]),
            "losses_kw": float(flow.losses_kw[0]),
            "loading_max_pct": float(flow.loading_pct.max(initial=0.0)),
        }
