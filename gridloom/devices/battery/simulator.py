"""Batteries that share the corrections which the grid asks of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.battery.lag import FleetLag
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.operation import operate
from gridloom.devices.battery.pack.genetic import plan_shares
from gridloom.devices.battery.pack.operation import PackRun, Trajectory
from gridloom.devices.battery.policy import Policies
from gridloom.devices.battery.store import Store
from gridloom.devices.budget import BudgetMeter
from gridloom.devices.fleet import Bounds, Response
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.device import FleetSimulator
from gridloom.simulators.links import Links

HEALTH_OUTPUTS = ("soh", "resistance_growth", "calendar_fade")
PACK_OUTPUTS = ("temperature_c", "lost_kw", "auxiliary_kw")
MODULE_OUTPUTS = ("module_p_kw", "module_soc", "module_soh", "module_temperature_c")


class BatterySimulator(FleetSimulator):
    """Wear is booked when a local day or the run ends, which the grid says with `day_settled`.

    `schedule_kw` is the controller's whole decision, for a battery that plans its modules' shares.
    If a battery only charges from PV, each of the site's renewables feeds a `Pv`.
    """

    MODELS = {
        "Device": {
            "inputs": ["setpoint_kw", "policy", "schedule_kw"],
            "outputs": [
                *("p_kw", "captured_kw", "soc", "end_c", "budget_left"),
                *(*HEALTH_OUTPUTS, *PACK_OUTPUTS, *MODULE_OUTPUTS),
            ],
        },
        "SharedInverter": {"inputs": ["pv_kw"]},
        "Pv": {"inputs": ["pv_kw"]},
        "Fleet": FleetSimulator.FLEET,
    }

    def __init__(
        self, site: Site, blocks: Blocks, devices: Sequence[Battery], captures_all: bool = False
    ) -> None:
        super().__init__(site, blocks, devices)
        self._captures_all = captures_all
        self._coupled = [row for row, battery in enumerate(devices) if battery.shared_inverter]
        self._packs = [row for row, battery in enumerate(devices) if battery.pack]
        self._pv_kw: Floats | None = None
        self._solar = np.array([battery.pv_charging_only for battery in devices])
        names = [battery.name for battery in site.batteries]
        self._rows = [names.index(battery.name) for battery in devices]
        self._intake_max_kw: Floats | None = None
        self._stores = [Store(battery) for battery in devices]
        self._proposal: tuple[Floats, dict[int, Trajectory]] | None = None
        self._shares: dict[int, tuple[int, Floats]] = {}
        """By row: the step at which a plan of the modules' shares begins, and that plan."""
        self._lag: FleetLag | None = None
        self._lag_states: list[list[float]] | None = None
        self._budget_left = {each.name: 1.0 for each in devices if each.budget}

    @classmethod
    def arguments(cls, links: Links, devices: Sequence[Battery]) -> tuple[bool]:
        return (links.controller.bounds_meter or devices[0].name == links.site.connection.former,)

    @classmethod
    async def connect_group(cls, links: Links, models: Any, devices: Sequence[Battery]) -> None:
        renewables = [links.entity[each.name] for each in links.site.renewables]
        for entity in renewables if any(each.pv_charging_only for each in devices) else ():
            links.connect(entity, await models.Pv(), ("setpoint_kw", "pv_kw"))
        for shared in filter(None, (each.shared_inverter for each in devices)):
            inverter = await models.SharedInverter()
            links.connect(renewables[shared.pv_row], inverter, ("setpoint_kw", "pv_kw"))

    @classmethod
    async def connect(cls, links: Links, device: Battery, link: Entity) -> None:
        entity = links.entity[device.name]
        await links.to_source_terminal(device.name, link)
        commands = ["policy"] * links.controller.has_policy + ["schedule_kw"] * device.plans_shares
        if commands:
            links.connect(link, entity, *commands)
        links.record(entity, device.name, "soc", *HEALTH_OUTPUTS if device.ageing else ["soh"])
        if device.budget:
            links.record(entity, device.name, "budget_left")
        if (pack := device.pack) is not None:
            links.record(entity, device.name, *PACK_OUTPUTS, *MODULE_OUTPUTS * (pack.modules > 1))
        if device.shared_inverter:
            links.connect(entity, await links.grid.SharedInverter(), "captured_kw")

    def begin(self, inputs: Inputs) -> None:
        self._commit()
        for store in self._stores:
            store.replace_if_worn()
        self._start_soc = [store.soc for store in self._stores]
        self._start_left = dict(self._budget_left)
        self._setpoint_kw = self.receive(inputs, "Device", "setpoint_kw")
        self._policies = policies_in(self, inputs)
        if self._coupled:
            self._pv_kw = np.zeros_like(self._setpoint_kw)
            self._pv_kw[self._coupled] = self.receive(inputs, "SharedInverter", "pv_kw")
        if self.entities["Pv"]:
            solar_kw = self.now.pv_shares[self._rows] @ self.receive(inputs, "Pv", "pv_kw")
            self._intake_max_kw = np.where(self._solar[:, None], solar_kw, np.inf)
        for row in self._packs:
            for schedule_kw in inputs[self.entities["Device"][row]].get("schedule_kw", {}).values():
                if schedule_kw is not None:
                    self._plan_shares(row, schedule_kw)
        self._propose(None)
        self._send_health(*self._health())

    def revise(self, inputs: Inputs) -> None:
        if self.day_is_settled(inputs):
            self._book_wear()
        else:
            self._propose(self.bounds(inputs))

    def state(self) -> dict[str, Any]:
        self._commit()
        stores = {store.battery.name: store.state() for store in self._stores}
        lag = {"lag": list(map(np.array, self._lag_states))} if self._lag_states else {}
        budgets = dict(self._budget_left)
        return {"stores": stores, "shares": dict(self._shares), "budgets": budgets, **lag}

    def restore(self, state: dict[str, Any]) -> None:
        self._shares, self._lag_states = state["shares"], state.get("lag")
        self._budget_left = dict(state.get("budgets", {}))
        for store in self._stores:
            store.restore(state["stores"][store.battery.name])

    def readings(self, device: int) -> dict[str, float]:
        store = self._stores[device]
        pack, cell_c = store.battery.pack, store.pack_state.cell_c
        heated = {"end_c": float(cell_c.mean())} if pack and pack.heat else {}
        left = self._budget_left.get(store.battery.name)
        budget = {} if left is None else {"budget_left": left}
        return {"soc": store.soc, "soh": store.soh, **heated, **budget}

    def _plan_shares(self, row: int, schedule_kw: Floats) -> None:
        store, time, step = self._stores[row], self.site.time, int(self.block.start)
        start, damage = store.pack_state, store.pack_state.damage
        headings = store.damage_so_far(time.step_h).residues
        start = start._replace(damage=replace(damage, residues=headings))
        free_end = step + len(schedule_kw) == time.steps and not store.battery.is_replaced
        shares = plan_shares(store.battery, start, schedule_kw, time.step_h, step, free_end)
        self._shares[row] = step, shares

    def _propose(self, bounds: Bounds | None) -> None:
        runs = {row: self._pack_run(row) for row in self._packs}
        if self.devices[0].lag is not None:
            forms = any(each.name == self.now.connection.former for each in self.devices)
            self._lag = FleetLag(self.devices, self.site.time.step_s, self._lag_states, forms)
        meters = {
            row: BudgetMeter(
                each.budget, each.budget_rates, self._start_left[each.name], self.block.start
            )
            for row, each in enumerate(self.devices)
            if each.budget
        }
        p_kw, soc, captured_kw, response = operate(
            self.working,
            self._start_soc,
            [store.soh for store in self._stores],
            self._setpoint_kw,
            self.site.time.step_h,
            bounds,
            self._pv_kw,
            self._captures_all,
            self._policies,
            runs,
            self._intake_max_kw,
            self._lag,
            meters=meters,
        )
        for row, meter in meters.items():
            self._budget_left[self.devices[row].name] = meter.shares[-1]
            self._send_own(row, budget_left=np.array(meter.shares[1:]))
        trajectories = {row: run.trajectory() for row, run in runs.items()}
        self._proposal = soc, trajectories
        for row, trajectory in trajectories.items():
            p_kw[row] -= trajectory.auxiliary_kw  # outside the fleet's total, like any other load
            self._send_own(
                row,
                temperature_c=trajectory.cell_c.mean(axis=1),
                end_c=np.full(self.steps, trajectory.end_c.mean()),
                lost_kw=trajectory.lost_kw,
                auxiliary_kw=trajectory.auxiliary_kw,
                module_p_kw=trajectory.p_kw,
                module_soc=trajectory.soc,
                module_temperature_c=trajectory.cell_c,
            )
        self.send("Device", "p_kw", p_kw)
        self.send("Device", "soc", soc)
        if self._coupled:
            self.send("Device", "captured_kw", captured_kw)
        if self.site.local.recharge_soc is not None or self.site.local.commits:
            response = self._with_charge(response, soc)
        self.respond(response)

    def _with_charge(self, response: Response, soc: Floats) -> Response:
        """As the generators' rules need it."""
        capacity_kwh = [
            battery.capacity_kwh * store.soh * (battery.power_kw > 0)
            for battery, store in zip(self.working, self._stores, strict=True)
        ]
        floor, top = np.array(
            [[[each.soc_floor], [each.soc_max]] for each in self.working]
        ).swapaxes(0, 1)
        before = np.column_stack([self._start_soc, soc[:, :-1]])
        if (goal := self.site.local.recharge_soc) is not None:
            return response._replace(uncharged_kwh=capacity_kwh @ (np.minimum(goal, top) - before))
        shares = np.broadcast_arrays(before.clip(floor, top) - floor, top - floor)
        return response._replace(stored_kwh=capacity_kwh @ np.array(shares))

    def _pack_run(self, row: int) -> PackRun:
        store, shares = self._stores[row], None
        if row in self._shares:
            first, planned = self._shares[row]
            shares = planned[self.block.start - first :]
        step_h, powered = self.site.time.step_h, store.battery.name not in self.now.dead
        return PackRun(store.battery, store.pack_state, step_h, self.block, powered, shares)

    def _commit(self) -> None:
        if self._proposal is None:
            return
        (soc, trajectories), self._proposal = self._proposal, None
        if self._lag is not None:
            self._lag_states = self._lag.states()
        for row, store in enumerate(self._stores):
            if trajectory := trajectories.get(row):
                store.advance(trajectory.soc, trajectory.cell_c, trajectory.end_c)
            else:
                store.advance(soc[row, :, None])

    def _book_wear(self) -> None:
        means, modules = self._health()
        self._commit()
        for store in self._stores:
            store.book_wear(self.site.time.step_h)
        means[..., -1] = np.transpose([store.health for store in self._stores])
        for row, soh in modules.items():
            soh[-1] = self._stores[row].pack_state.damage.soh
        self._send_health(means, modules)

    def _health(self) -> tuple[Floats, dict[int, Floats]]:
        """As it stands, in every step: output by battery, and the modules' of each pack."""
        stores = self._stores
        means = np.array([store.health for store in stores]).T[..., None].repeat(self.steps, axis=2)
        soh = {row: stores[row].pack_state.damage.soh[None] for row in self._packs}
        return means, {row: each.repeat(self.steps, axis=0) for row, each in soh.items()}

    def _send_health(self, means: Floats, modules: dict[int, Floats]) -> None:
        for attribute, rows in zip(HEALTH_OUTPUTS, means, strict=True):
            self.send("Device", attribute, rows)
        for row, soh in modules.items():
            self._send_own(row, module_soh=soh)

    def _send_own(self, row: int, **series: Floats) -> None:
        outputs = self._outputs[self.entities["Device"][row]]
        for attribute, values in series.items():
            outputs[attribute] = values[0].tolist() if self.blocks.lockstep else values


def policies_in(simulator: FleetSimulator, inputs: Inputs) -> Policies | None:
    told = simulator.told(inputs, "Device", "policy")
    return np.stack(told, axis=1).T.tolist() if told and told[0] is not None else None
