"""Batteries, and how a fleet follows its setpoints. Discharge is positive, at the AC side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridloom.models.ageing import Damage
from gridloom.models.arrays import Floats
from gridloom.models.fleet import Bounds, Response, each_step, share
from gridloom.models.laws import AgeingLaw
from gridloom.models.pack import Condition, Pack, PackRun


class SharedInverter(NamedTuple):
    """|battery + PV| ≤ limit. `plant` is the PV plant's position among the site's renewables."""

    plant: int
    limit_kw: float


@dataclass(frozen=True)
class Battery:
    name: str
    capacity_kwh: float
    power_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    soc_min: float
    soc_max: float
    soc_initial: float
    bus: int = 0
    ageing: AgeingLaw | None = None
    temperature_c: float = 25.0
    end_of_life_soh: float = 0.8
    replacement_cost_per_kwh: float = 0.0
    cost_per_kwh: float = 0.0
    bid_per_kwh: float = 0.0
    backup_soc: float = 0.0
    backup_refill_kw: float | None = None
    """How fast plans restore the backup. None is the rated power."""
    grid_charging: bool = True
    grid_export: bool = True
    rating_kva: float | None = None
    shared_inverter: SharedInverter | None = None
    remote: bool = False
    """It is a device outside the simulation."""
    pack: Pack | None = None
    """Without one, it is a single store with the fixed efficiencies. Plans always assume those."""
    is_replaced: bool = False
    """At the end of its life."""
    inherited: Condition | None = None
    """What earlier years have left of it."""

    @cached_property
    def start(self) -> Condition:
        if self.inherited is not None:
            return self.inherited
        cell_c = np.full(1, self.temperature_c)
        if self.pack is not None:
            heat = self.pack.heat
            cell_c = self.pack.spread.warmer_k + (heat.ambient_c[0] if heat else cell_c)
            cell_c = np.minimum(cell_c, heat.cooling.above_c if heat and heat.cooling else np.inf)
        return Condition(np.full(len(cell_c), self.soc_initial), cell_c, Damage.none(len(cell_c)))

    @property
    def start_soc(self) -> float:
        return self.soc_initial if self.inherited is None else self.mean_soc(self.inherited)

    @property
    def start_soh(self) -> float:
        return float(self.start.damage.soh.mean())

    def mean_soc(self, condition: Condition) -> float:
        if self.pack is None:
            return float(condition.soc[0])
        weights = self.pack.spread.capacity * condition.damage.soh
        return float(weights @ condition.soc / weights.sum())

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


class Operation(NamedTuple):
    """The first three are battery by step, and `soc` is at each step's end."""

    p_kw: Floats
    soc: Floats
    captured_kw: Floats
    """The part of the charging that is PV power beyond a shared inverter's limit."""
    response: Response


def operate(
    batteries: Sequence[Battery],
    soc: Sequence[float],
    soh: Sequence[float],
    setpoint_kw: Floats,
    step_h: float,
    bounds: Bounds | None = None,
    pv_kw: Floats | None = None,
    captures_all: bool = False,
    reserve_soc: Floats | None = None,
    packs: Mapping[int, PackRun] | None = None,
) -> Operation:
    """Follow setpoints (battery by step) as far as power and charge allow, within `bounds`.

    `pv_kw` is the PV power at each battery's shared inverter. What exceeds its limit never reaches
    the AC side, so charging with it does not count in the fleet's total. With `captures_all` a
    battery takes all of it that fits, even beyond its setpoint.

    A setpoint gives way to keep or regain `reserve_soc`, and that gives way to `bounds`.

    `packs` are moved along, by row.

    A charge that starts outside its limits is never moved by anything but power.
    """
    steps = setpoint_kw.shape[1]
    # With the powers that would empty, or fill, the whole capacity in one step.
    ratings = [
        (
            battery.power_kw,
            battery.soc_floor,
            battery.soc_max,
            battery.capacity_kwh * health * battery.discharge_efficiency / step_h,
            battery.capacity_kwh * health / battery.charge_efficiency / step_h,
        )
        for battery, health in zip(batteries, soh, strict=True)
    ]
    floors = [battery.soc_min for battery in batteries]
    with_backup = [row for row, battery in enumerate(batteries) if battery.has_backup]
    coupled = [
        (row, battery.shared_inverter.limit_kw, pv_kw[row].tolist())
        for row, battery in enumerate(batteries)
        if battery.shared_inverter is not None and pv_kw is not None
    ]
    captured_kw = np.zeros_like(setpoint_kw)
    levels = list(soc)
    reserves = None if reserve_soc is None else reserve_soc.T.tolist()
    packs, backup_kw = packs or {}, {}
    powers_kw, trace, responses = [], [], []
    # Each step depends on the last, and plain floats are ten times as fast as NumPy scalars.
    for step, (wanted_kw, (min_kw, max_kw, urgent_kw)) in enumerate(
        zip(setpoint_kw.T.tolist(), each_step(bounds, steps), strict=True)
    ):
        most_kw, least_kw, free_kw = [], [], []
        for row, (rated_kw, low, high, empty_kw, fill_kw) in enumerate(ratings):
            level, wish_kw = levels[row], wanted_kw[row]
            if reserves and (kept := reserves[step][row]):
                spare_kw = (level - kept) * (empty_kw if level > kept else fill_kw)
                if wish_kw > 0.0 > spare_kw:  # a discharge stops, and is not turned round
                    spare_kw = 0.0
                wish_kw = spare_kw if wish_kw > spare_kw else wish_kw
            if packs and row in packs:
                down_kw, up_kw, deepest_kw = packs[row].limits()
            else:
                up_kw, down_kw = (level - low) * empty_kw, (level - high) * fill_kw
                deepest_kw = (level - floors[row]) * empty_kw if with_backup else 0.0
            if with_backup:
                backup_kw[row] = min(max(deepest_kw, 0.0), rated_kw)
            up_kw = rated_kw if up_kw > rated_kw else up_kw if up_kw > 0.0 else 0.0
            down_kw = -rated_kw if down_kw < -rated_kw else down_kw if down_kw < 0.0 else 0.0
            most_kw.append(up_kw)
            least_kw.append(down_kw)
            free_kw.append(up_kw if wish_kw > up_kw else down_kw if wish_kw < down_kw else wish_kw)
        utmost_kw = most_kw.copy()
        for row in with_backup:
            utmost_kw[row] = backup_kw[row]
        for row, limit_kw, plant_kw in coupled:
            headroom_kw = limit_kw - plant_kw[step]
            excess_kw = max(-headroom_kw, 0.0)
            taken_kw = min(excess_kw, -least_kw[row] if captures_all else max(-free_kw[row], 0.0))
            captured_kw[row, step] = taken_kw
            ceiling_kw = max(headroom_kw, 0.0)
            most_kw[row], utmost_kw[row] = (
                min(most_kw[row], ceiling_kw),
                min(utmost_kw[row], ceiling_kw),
            )
            least_kw[row] = max(least_kw[row], -limit_kw - plant_kw[step]) + taken_kw
            free_kw[row] = max(min(free_kw[row] + taken_kw, most_kw[row]), least_kw[row])

        p_kw = share(free_kw, least_kw, most_kw, min_kw, max_kw)
        if with_backup:
            p_kw = share(p_kw, least_kw, utmost_kw, urgent_kw, np.inf)
        responses.append((sum(p_kw), sum(free_kw), sum(least_kw), sum(most_kw), sum(utmost_kw)))
        for row, _, _ in coupled:
            p_kw[row] -= float(captured_kw[row, step])

        levels = levels.copy()
        for row, power_kw in enumerate(p_kw):
            # The bounds only absorb rounding: the power above already respects them.
            if power_kw > 0.0:
                levels[row] = max(levels[row] - power_kw / ratings[row][3], floors[row])
            elif power_kw < 0.0:
                levels[row] = min(levels[row] - power_kw / ratings[row][4], ratings[row][2])
        for row, pack in packs.items():
            pack.move(p_kw[row])
            levels[row] = pack.mean_soc
        powers_kw.append(p_kw)
        trace.append(levels)
    response = Response(*np.array(responses).T)
    return Operation(np.array(powers_kw).T, np.array(trace).T, captured_kw, response)
