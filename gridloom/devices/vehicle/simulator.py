"""Vehicles in the mosaik world. Their wear is booked at the end of each day, as a battery's is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gridloom.core.site import Site
from gridloom.devices.battery.store import Store
from gridloom.devices.vehicle.model import Vehicle
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.flexible import FlexibleSimulator


class VehicleSimulator(FlexibleSimulator):
    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Vehicle]) -> None:
        super().__init__(site, blocks, devices)
        self._stores = {
            row: Store(replace(each.battery, soc_initial=float(each.driving_soc[0])))
            for row, each in enumerate(devices)
            if each.ages
        }
        self._unbooked_step: int | None = None
        """The first step of the latest block, until the stores have its charge."""

    def begin(self, inputs: Inputs) -> None:
        self._commit()
        if self.now.connection.is_down:
            self.working = [vehicle.during_outage() for vehicle in self.working]
        super().begin(inputs)
        self._unbooked_step = int(self.block.start)

    def revise(self, inputs: Inputs) -> None:
        if not self.day_is_settled(inputs):
            super().revise(inputs)
            return
        self._commit()
        soh = self.series["soh"].copy()
        for row, store in self._stores.items():
            store.book_wear(self.site.time.step_h)
            soh[row, -1] = store.soh
            self.states[row] = {**self.states[row], "soh": store.soh}
        self.send("Device", "soh", soh)

    def state(self) -> dict[str, Any]:
        self._commit()
        return {
            "states": super().state(),
            "stores": [store.state() for store in self._stores.values()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state["states"])
        for store, stored in zip(self._stores.values(), state["stores"], strict=True):
            store.restore(stored)

    def _commit(self) -> None:
        if (first := self._unbooked_step) is not None:
            for row, store in self._stores.items():
                store.advance(self.devices[row].soc_trace(first, self.series["soc"][row])[:, None])
        self._unbooked_step = None
