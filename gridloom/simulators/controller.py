"""The controller's link to the plant: measurements in, one exchange late, and setpoints out."""

from typing import Any, ClassVar

import numpy as np

from gridloom.control.base import Controller, Setpoints, upgraded, wake_steps
from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.core.measurement import Measurement
from gridloom.core.sensors import Sensors
from gridloom.core.site import Site
from gridloom.devices.generator.model import GeneratorState
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs
from gridloom.tariff.model import Bill


class ControllerSimulator(BlockSimulator):
    """Every device has a `Link` for its setpoint, and those with a state a sensor for it."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Link": {"outputs": ["setpoint_kw"]},
        "InverterLink": {"outputs": ["setpoint_kvar"]},
        "BatterySensor": {
            "inputs": ["soc", "soh", "end_c"],
            "outputs": ["policy", "schedule_kw"],
        },
        "LoadSensor": {"inputs": ["remaining_kwh"], "outputs": ["owed_kwh"]},
        "GeneratorLink": {"inputs": GeneratorState._fields, "outputs": ["run"]},
        "MeterLink": {
            "inputs": ["p_kw", "turn", "series"],
            "outputs": ["min_kw", "max_kw", "demand_limit_kw", "commitment", "plan", "turn"],
        },
    }

    def __init__(self, site: Site, blocks: Blocks, controller: Controller) -> None:
        super().__init__(site, blocks)
        self._controller = controller
        self._decisions = Blocks(controller.edges, lockstep=False)
        self._decided = slice(0, 0)
        self._bill = Bill(site.tariff, site.time)
        self._unbilled_kw: list[Floats] = []
        self._wakes = wake_steps(controller, site)
        self._sensors = Sensors(site.events)
        self._scheduled = [row for row, each in enumerate(site.batteries) if each.plans_shares]

    def begin(self, inputs: Inputs) -> None:
        start = self.block.start
        if start > self.blocks.first_step:
            meter_kw = self.receive(inputs, "MeterLink", "p_kw")[0]
            self._unbilled_kw.append(self._sensors.read("meter.p_kw", start, meter_kw))
            if (history := self._controller.history) is not None:
                (series,) = inputs[self.entities["MeterLink"][0]]["series"].values()
                history.add(series)
        plan, decides = None, start == self._decided.stop or start in self._wakes
        if decides or self._sensors:
            self._sensed = {key: self._sense(inputs, key) for key in ("soc", "soh")}
        if decides:
            self._decided = slice(start, self._decisions.after(start))
            self._setpoints = self._controller.decide(self._measure(inputs), self._decided.stop)
            plan = self._setpoints.plan

        setpoints = self._setpoints
        now = np.s_[..., start - self._decided.start : self.block.stop - self._decided.start]
        self.send("Link", "setpoint_kw", setpoints.power_kw[now])
        self.send("InverterLink", "setpoint_kvar", setpoints.q_kvar[now])
        if self._controller.has_policy:
            self._send_policy(setpoints, now)
        if self.site.local.throttles:
            self.announce("LoadSensor", "owed_kwh", *setpoints.owed_kwh[now].swapaxes(0, 1))
        if self.site.local.commits:
            self.announce("MeterLink", "commitment", setpoints.commitment[now])
        for row in self._scheduled:
            schedule_kw = setpoints.power_kw[self.site.rows.batteries][row]
            self._outputs[self.entities["BatterySensor"][row]]["schedule_kw"] = (
                schedule_kw[: self._decided.stop - start] if decides else None
            )
        self.send("GeneratorLink", "run", setpoints.run[now])
        self.send("MeterLink", "min_kw", setpoints.meter_min_kw[None][now])
        self.send("MeterLink", "max_kw", setpoints.meter_max_kw[None][now])
        self.announce("MeterLink", "plan", plan)
        self.announce("MeterLink", "turn", start)

    def _send_policy(self, setpoints: Setpoints, now: Any) -> None:
        """The meter's limit is None without a policy, and has no rows if it limits nothing."""
        policies, limit_kw = [None] * len(self.site.batteries), None
        if setpoints.policy is not None:
            policies, limit_kw = list(setpoints.policy[now].swapaxes(0, 1)), np.empty(0)
            if setpoints.demand_limit_kw is not None:
                limit_kw = setpoints.demand_limit_kw[now]
        self.announce("BatterySensor", "policy", *policies)
        self.announce("MeterLink", "demand_limit_kw", limit_kw)

    def state_after(self, meter_kw: Floats) -> dict[str, Any]:
        """`meter_kw` is that of the block just settled, which has not reached it yet."""
        decided = self._decided
        meter_kw = self._sensors.read("meter.p_kw", self.block.stop, meter_kw)
        return {
            "readings": dict(self._sensors.last),
            "bill": self._bill.state(),
            "unbilled_kw": [np.concatenate([*self._unbilled_kw, meter_kw])],
            "decided": [int(decided.start), int(decided.stop)],
            "setpoints": vars(self._setpoints) | {"plan": None},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._bill.restore(state["bill"])
        self._sensors.last = state["readings"]
        self._unbilled_kw, self._decided = state["unbilled_kw"], slice(*state["decided"])
        self._setpoints = Setpoints(**upgraded(self.site, state["setpoints"]))

    def _sense(self, inputs: Inputs, quantity: str) -> Floats:
        latest, stop = (
            self.receive(inputs, "BatterySensor", quantity)[:, -1],
            max(self.block.start, 1),
        )
        for row, battery in enumerate(self.site.batteries if self._sensors else ()):
            latest[row] = self._sensors.read(f"{battery.name}.{quantity}", stop, latest[[row]])[0]
        return latest

    def _measure(self, inputs: Inputs) -> Measurement:
        def latest(model: str, attribute: str) -> Floats:
            return self.receive(inputs, model, attribute)[:, -1]

        if self._unbilled_kw:
            self._bill.add(np.concatenate(self._unbilled_kw))
            self._unbilled_kw = []
        events = self.site.events
        return Measurement(
            step=self.block.start,
            soc=self._sensed["soc"],
            soh=self._sensed["soh"],
            generators=[_state_of(inputs[eid]) for eid in self.entities["GeneratorLink"]],
            remaining_kwh=latest("LoadSensor", "remaining_kwh"),
            bill=self._bill,
            faults=events.faults_at(max(self.block.start - 1, 0)) if events else Faults(),
            cell_c={
                row: float(np.ravel(end_c)[-1])
                for row, eid in enumerate(self.entities["BatterySensor"])
                for end_c in inputs[eid].get("end_c", {}).values()
            },
        )


def _state_of(readings: dict[str, dict[str, Any]]) -> GeneratorState:
    return GeneratorState(
        **{
            field: GeneratorState.__annotations__[field](np.ravel(values)[-1])
            for field, sources in readings.items()
            for values in sources.values()
        }
    )
