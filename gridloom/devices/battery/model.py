"""A battery's ratings and costs. Discharge is positive, at the AC side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.base import Device, Readings, Role, SeriesByName
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.life import damage_at
from gridloom.devices.battery.ageing.vintages import DrawnLaw, Vintage
from gridloom.devices.battery.pack.cell import RATED_C
from gridloom.devices.battery.pack.model import Pack, PackState
from gridloom.devices.budget import BudgetRates

REMOTE_FLEET = "remote batteries"
SOUND_CHARGE_RATIOS = (0.6, 1.6)
"""Of the energy by a battery's charge to that by its power. Losses, ageing and a hidden reserve
stay within these."""
COMPARED_AFTER = 0.3
"""The share of the capacity that must have flowed before that ratio tells anything."""


class SharedInverter(NamedTuple):
    """|battery + PV| ≤ limit. `pv_row` is the PV unit's position among the site's renewables."""

    pv_row: int
    limit_kw: float


@dataclass(frozen=True)
class Battery(Device):
    ROLE = Role.STORAGE
    MEASURED = ("setpoint_kw", "p_kw", "soc", "soh")
    OBSERVED = ("soc",)
    RATINGS = (
        *("capacity_kwh", "power_kw", "charge_efficiency", "discharge_efficiency"),
        *("soc_min", "soc_max", "charge_kw", "discharge_kw"),
    )

    capacity_kwh: float
    power_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    soc_initial: float
    soh_initial: float = 1.0
    ageing: AgeingLaw | None = None
    temperature_c: float = 25.0
    end_of_life_soh: float = 0.8
    replacement_cost_per_kwh: float = 0.0
    cost_per_kwh: float = 0.0
    bid_per_kwh: float = 0.0
    backup_soc: float = 0.0
    backup_refill_kw: float | None = None
    """How fast the backup is bought back, if the owner says."""
    grid_charging: bool = True
    grid_export: bool = True
    pv_charging_only: bool = False
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf
    """Each may be below `power_kw`, the inverter's rating."""
    grid_forming: bool = True
    shared_inverter: SharedInverter | None = None
    remote: bool = False
    """It is a device outside the simulation."""
    pack: Pack | None = None
    """Without one, it is a single store with the fixed efficiencies. Plans always assume those."""
    vintages: tuple[Vintage, ...] = ()
    """In a lifetime study. Each is replaced at the end of its life."""
    drawn_law: DrawnLaw | None = None
    """What the cells follow in one draw of such a study, while plans only know `ageing`."""
    inherited: PackState | None = None
    """What earlier years have left of it."""

    @property
    def group(self) -> str:
        if self.remote:
            return REMOTE_FLEET
        no_charging, no_export = not self.grid_charging, not self.grid_export
        name = (
            "external batteries" if self.external else "slow batteries" if self.lag else "batteries"
        )
        return name + ", no grid charging" * no_charging + ", no export" * no_export

    @property
    def group_rank(self) -> int:
        """Batteries under grid-charging or export restrictions must see what the others did."""
        restricted = 2 * (not self.grid_charging) + (not self.grid_export)
        return -1 if self.remote else 2 * restricted + (not self.lag)  # the quick cover the slow

    def derated(self, share: float) -> Self:
        return replace(
            self,
            power_kw=self.power_kw * share,
            max_charge_kw=self.charge_kw * share,
            max_discharge_kw=self.discharge_kw * share,
            rating_kva=self._derated_kva(share),
        )

    def initial_readings(self) -> dict[str, float]:
        budget = {"budget_left": 1.0} if self.budget else {}
        return {"soc": self.start_soc, "soh": self.start_soh, **budget}

    @property
    def budget_rates(self) -> BudgetRates:
        """A cycle draws the capacity that the battery had when new."""
        in_cycles = self.budget is not None and self.budget.quantity == "cycles"
        unit_kwh = self.capacity_kwh * self.discharge_efficiency if in_cycles else 1.0
        return BudgetRates(1 / unit_kwh, 0.0, self.discharge_kw)

    def paying(self, budget_price: float) -> Self:
        half = budget_price * self.budget_rates.per_kwh / 2  # the halves cancel while it charges
        return replace(
            self, cost_per_kwh=self.cost_per_kwh + half, bid_per_kwh=self.bid_per_kwh + half
        )

    @property
    def ages(self) -> bool:
        return self.ageing is not None

    @property
    def two_way(self) -> bool:
        return True

    @property
    def is_replaced(self) -> bool:
        return bool(self.vintages)

    def action_range_kw(self) -> tuple[float, float, float, float]:
        return -self.charge_kw, 0.0, self.discharge_kw, 0.0

    def highest_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        return self.cost_per_kwh + abs(self.bid_per_kwh)

    def operating_cost(self, series: SeriesByName, before: Readings, step_h: float) -> Floats:
        return self.cost_per_h(inverter_kw(self, series)) * step_h

    @cached_property
    def start(self) -> PackState:
        if self.inherited is not None:
            return self.inherited
        cell_c = np.full(1, self.temperature_c)
        if self.pack is not None:
            heat = self.pack.heat
            cell_c = self.pack.spread.warmer_k + (heat.ambient_c[0] if heat else cell_c)
            cell_c = np.minimum(cell_c, heat.cooling.above_c if heat and heat.cooling else np.inf)
        damage = damage_at(self.ageing, self.soh_initial, len(cell_c))
        return PackState(np.full(len(cell_c), self.soc_initial), cell_c, damage)

    @property
    def start_soc(self) -> float:
        return self.soc_initial if self.inherited is None else self.mean_soc(self.inherited)

    @property
    def start_soh(self) -> float:
        return float(self.start.damage.soh.mean())

    def mean_soc(self, pack_state: PackState) -> float:
        if self.pack is None:
            return float(pack_state.soc[0])
        weights = self.pack.spread.capacity * pack_state.damage.soh
        return float(weights @ pack_state.soc / weights.sum())

    @property
    def charge_kw(self) -> float:
        return min(self.power_kw, self.max_charge_kw)

    @property
    def discharge_kw(self) -> float:
        return min(self.power_kw, self.max_discharge_kw)

    @property
    def soc_floor(self) -> float:
        """The lowest charge of everyday operation."""
        return max(self.soc_min, self.backup_soc)

    @property
    def has_backup(self) -> bool:
        return self.backup_soc > self.soc_min

    @property
    def is_cooled(self) -> bool:
        return bool(self.pack and self.pack.heat and self.pack.heat.cooling)

    @property
    def feels_temperature(self) -> bool:
        """Whether it may cause cooling, or limit the power by more than the ratings tell."""
        pack = self.pack
        return bool(pack and (pack.heat or (pack.cell and self.temperature_c != RATED_C)))

    def usual_c(self, ambient_c: float | None = None) -> float:
        """The cells' temperature as a plan takes it: the ambient one, as far as cooling allows.

        One that varies must be given, since nobody knows a run's mean beforehand.
        """
        heat = self.pack.heat if self.pack else None
        if heat is None:
            return self.temperature_c
        if ambient_c is None:
            ambient_c = self.temperature_c if heat.varies else float(heat.ambient_c[0])
        return min(ambient_c, heat.cooling.above_c if heat.cooling else math.inf)

    @property
    def plans_shares(self) -> bool:
        """Whether it needs the controller's whole schedule, to share it among its modules."""
        return self.pack is not None and self.pack.sharing.rule == "genetic"

    @property
    def round_trip_efficiency(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def charge_cost_per_kwh(self) -> float:
        return self.cost_per_kwh - self.bid_per_kwh

    @property
    def discharge_cost_per_kwh(self) -> float:
        return self.cost_per_kwh + self.bid_per_kwh

    def cost_per_h(self, p_kw: Floats) -> Floats:
        return p_kw * np.where(p_kw > 0, self.discharge_cost_per_kwh, -self.charge_cost_per_kwh)

    def life_used(self, soh: float) -> float:
        return (1 - soh) / (1 - self.end_of_life_soh)

    def ageing_cost(self, soh: float) -> float:
        """The price of a replacement, times the share of the battery's life that is used."""
        return self.life_used(soh) * self.replacement_cost_per_kwh * self.capacity_kwh


def inverter_kw(battery: Battery, series: Mapping[str, np.ndarray]) -> Floats:
    """The battery's power, without what standby and cooling take from it."""
    return series[f"{battery.name}.p_kw"] + series.get(f"{battery.name}.auxiliary_kw", 0.0)
