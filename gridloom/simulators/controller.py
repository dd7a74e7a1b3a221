"""The controller's link to the plant: measurements in, one exchange late, and setpoints out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridloom.control.base import Controller, Setpoints, wake_steps
from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.core.measurement import Measurement, Sensors
from gridloom.core.site import Site
from gridloom.devices.base import Readings
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs
from gridloom.simulators.closed_loop import ClosedLoop
from gridloom.tariff.bill import Bill


class ControllerSimulator(BlockSimulator):
    """Every device has a `Link`, which sends its commands and takes in its state."""

    MODELS = {
        "Link": {
            "any_inputs": True,
            "outputs": ["setpoint_kw", "run", "owed_kwh", "policy", "schedule_kw"],
        },
        "InverterLink": {"outputs": ["setpoint_kvar"]},
        "MeterLink": {
            "inputs": ["p_kw", "turn", "series"],
            "outputs": ["min_kw", "max_kw", "demand_limit_kw", "commitment", "plan", "turn"],
        },
    }

    def __init__(
        self, site: Site, blocks: Blocks, controller: Controller, loop: ClosedLoop | None
    ) -> None:
        super().__init__(site, blocks)
        self._controller, self._loop = controller, loop
        self._decisions = Blocks(controller.edges, lockstep=False)
        self._decided = slice(0, 0)
        self._bill = Bill(site.tariff, site.time)
        self._unbilled_kw: list[Floats] = []
        self._wakes = wake_steps(controller, site)
        self._sensors = Sensors(site.events)
        batteries = enumerate(site.batteries, site.rows.batteries.start)
        self._scheduled = [row for row, each in batteries if each.plans_shares]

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
            readings = self._readings(inputs)
        if decides:
            measured, stop = self._measurement(readings), self._decisions.after(start)
            if self._loop is None:
                self._setpoints = self._controller.decide(measured, stop)
            else:
                self._setpoints, stop = self._loop.decide(measured, self.block.stop)
            self._decided, plan = slice(start, stop), self._setpoints.plan
        if self._loop is not None:
            self.block = self.blocks.cut(self.block, self._decided.stop)

        setpoints, rows = self._setpoints, self.site.rows
        now = np.s_[..., start - self._decided.start : self.block.stop - self._decided.start]
        self.send("Link", "setpoint_kw", setpoints.power_kw[now])
        self.send("InverterLink", "setpoint_kvar", setpoints.q_kvar[now])
        if self._controller.has_policy:
            self._send_policy(setpoints, now)
        if self.site.local.throttles:
            self._command(rows.flexible, "owed_kwh", setpoints.owed_kwh[now].swapaxes(0, 1))
        if self.site.local.commits:
            self.announce("MeterLink", "commitment", setpoints.commitment[now])
        for row in self._scheduled:
            schedule_kw = setpoints.power_kw[row, : self._decided.stop - start] if decides else None
            self._command(slice(row, row + 1), "schedule_kw", [schedule_kw])
        self._command(rows.generators, "run", setpoints.run[now])
        self.send("MeterLink", "min_kw", setpoints.meter_min_kw[None][now])
        self.send("MeterLink", "max_kw", setpoints.meter_max_kw[None][now])
        self.announce("MeterLink", "plan", plan)
        self.announce("MeterLink", "turn", start)

    def _command(self, rows: slice, attribute: str, values: Iterable[Any]) -> None:
        """One value for each device of a role."""
        for eid, value in zip(self.entities["Link"][rows], values, strict=True):
            self._outputs[eid][attribute] = value

    def _send_policy(self, setpoints: Setpoints, now: Any) -> None:
        """The meter's limit is None without a policy, and has no rows if it limits nothing."""
        policies, limit_kw = [None] * len(self.site.batteries), None
        if setpoints.policy is not None:
            policies, limit_kw = list(setpoints.policy[now].swapaxes(0, 1)), np.empty(0)
            if setpoints.demand_limit_kw is not None:
                limit_kw = setpoints.demand_limit_kw[now]
        self._command(self.site.rows.batteries, "policy", policies)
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
            "setpoints": self._setpoints.arrays(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._bill.restore(state["bill"])
        self._sensors.last = state["readings"]
        self._unbilled_kw, self._decided = state["unbilled_kw"], slice(*state["decided"])
        self._setpoints = Setpoints.from_arrays(self.site, state["setpoints"])

    def _readings(self, inputs: Inputs) -> dict[str, Readings]:
        """Each device's latest state. Faulty sensors distort its charge and health."""
        found: dict[str, Readings] = {}
        for device, eid in zip(self.site.devices, self.entities["Link"], strict=True):
            found[device.name] = latest = {
                key: float(values[-1] if isinstance(values, np.ndarray) else values)
                for key, sources in inputs.get(eid, {}).items()
                for values in sources.values()
            }
            for key in latest.keys() & {"soc", "soh"} if self._sensors else ():
                name, stop = f"{device.name}.{key}", max(self.block.start, 1)
                (latest[key],) = self._sensors.read(name, stop, np.array([latest[key]]))
        return found

    def _measurement(self, readings: Mapping[str, Readings]) -> Measurement:
        if self._unbilled_kw:
            self._bill.add(np.concatenate(self._unbilled_kw))
            self._unbilled_kw = []
        events, step = self.site.events, self.block.start
        faults = events.faults_at(max(step - 1, 0)) if events else Faults()
        return Measurement(self.site, step, readings, self._bill, faults=faults)
