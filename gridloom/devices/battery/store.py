"""What a battery remembers from block to block: its charge, heat and wear."""

from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.model import Damage, age
from gridloom.devices.battery.ageing.vintages import Vintage, mixed
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.pack.model import PackState


class Store:
    """Wear is only booked on request, so that blocks of any length age a battery alike."""

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self._unbooked_soc: list[Floats] = []
        self._unbooked_c: list[Floats] = []
        self.pack_state: PackState
        self._vintages = list(battery.vintages)
        self._days: list[list[list[float]]] = []
        """Each vintage's `means` at the end of each day."""
        self._take(battery.start)

    @property
    def soc(self) -> float:
        return self.battery.mean_soc(self.pack_state)

    def advance(
        self, soc: Floats, cell_c: Floats | None = None, end_c: Floats | None = None
    ) -> None:
        """Take a settled block, step by module. Temperatures are those of a pack."""
        before = self.pack_state
        if self.battery.ageing is not None:
            self._unbooked_soc += [soc] if self._unbooked_soc else [before.soc[None], soc]
            self._unbooked_c += [] if cell_c is None else [cell_c]
        self.pack_state = PackState(
            soc[-1], before.cell_c if end_c is None else end_c, before.damage
        )

    def book_wear(self, step_h: float) -> None:
        if self._vintages:
            self._vintages = [
                Vintage(kwh, self._aged(damage, step_h)) for kwh, damage in self._vintages
            ]
            self._days.append([each.means for each in self._vintages])
        damage = mixed(self._vintages) if self._vintages else self.damage_so_far(step_h)
        self._take(self.pack_state._replace(damage=damage))
        self._unbooked_soc, self._unbooked_c = [], []

    def damage_so_far(self, step_h: float) -> Damage:
        """With the steps that are not booked yet."""
        return self._aged(self.pack_state.damage, step_h)

    def replace_if_worn(self) -> None:
        """The new cells have the same state of charge and temperature."""
        for at, (kwh, damage) in enumerate(self._vintages):
            if damage.soh.mean() <= self.battery.end_of_life_soh:
                self._vintages[at] = Vintage(kwh, Damage.none(len(damage.soh)))
                self._take(self.pack_state._replace(damage=mixed(self._vintages)))

    def state(self) -> dict[str, Any]:
        soc, cell_c, damage = self.pack_state
        unbooked = [
            [np.concatenate(blocks)] if blocks else []
            for blocks in (self._unbooked_soc, self._unbooked_c)
        ]
        state = {"soc": soc, "cell_c": cell_c, "damage": damage.state(), "unbooked": unbooked}
        if self._vintages:  # for the next year, since a lifetime study resumes by whole years
            state["vintages"] = [each.state() for _, each in self._vintages]
            state["days"] = np.array(self._days)
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self._take(PackState(state["soc"], state["cell_c"], Damage.from_state(*state["damage"])))
        self._unbooked_soc, self._unbooked_c = state["unbooked"]

    def _aged(self, damage: Damage, step_h: float) -> Damage:
        battery = self.battery
        if battery.ageing is None or not self._unbooked_soc:
            return damage
        law, pace = battery.drawn_law or (battery.ageing, 1.0)
        soc = np.concatenate(self._unbooked_soc).T
        if battery.pack is None:
            return age(law, damage, soc, step_h, battery.temperature_c, pace)
        cell_c = np.concatenate(self._unbooked_c).T
        return age(law, damage, soc, step_h, cell_c, pace * battery.pack.spread.pace)

    def _take(self, pack_state: PackState) -> None:
        self.pack_state, damage = pack_state, pack_state.damage
        means = np.mean([damage.soh, damage.resistance_growth, damage.calendar[0]], axis=1)
        self.health: list[float] = means.tolist()
        """The modules' mean `soh`, resistance growth and calendar fade."""
        self.soh = self.health[0]
