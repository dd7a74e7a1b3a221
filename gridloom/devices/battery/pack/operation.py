"""How a pack's modules follow the battery's power, step by step."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.laws import Throughput
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.pack import series, sharing
from gridloom.devices.battery.pack.cell import current_kw
from gridloom.devices.battery.pack.heat import warm
from gridloom.devices.battery.pack.model import PackState


class Trajectory(NamedTuple):
    """What a pack did. The first three are step by module."""

    p_kw: Floats
    """Each module's share of the inverter's AC power."""
    soc: Floats
    cell_c: Floats
    """The step's mean."""
    end_c: Floats
    lost_kw: Floats
    """In conversion and by self-discharge."""
    auxiliary_kw: Floats
    """For standby and cooling, from the AC side."""


class _Reach(NamedTuple):
    ac_kw: float
    dc_kw: Floats
    """For each module."""


class PackRun:
    """One pass over a block. Each step calls `limits`, and then `move` with a power within them."""

    def __init__(
        self, battery: Battery, start: PackState, step_h: float, shares: Floats | None = None
    ) -> None:
        """`shares` is a plan, step by module: each one's share of the total, with its sign."""
        assert battery.pack is not None
        self._battery, self._pack, self._start = battery, battery.pack, start
        self._step_h, self._shares, pack = step_h, shares, battery.pack
        self._module_kwh = battery.capacity_kwh / pack.modules
        self.full_kw = self._module_kwh * pack.spread.capacity * start.damage.soh / step_h
        """The power that would fill each module's store in one step."""
        self.weights = self.full_kw / self.full_kw.sum()
        self.soc = start.soc
        self.rated_kw = {
            sign: pack.inverter.to_dc(sign, ac_kw) / pack.modules
            for sign, ac_kw in ((1, battery.discharge_kw), (-1, battery.charge_kw))
        }
        self._kept = pack.kept(step_h)
        if pack.cell is not None:
            aged = pack.spread.resistance * (1 + start.damage.resistance_growth)
            self._resistance = pack.cell.drop_at_1_c / self._module_kwh * aged
        law = battery.ageing
        gentle_c = law.stress_c_rate if isinstance(law, Throughput) else math.inf
        self._gentle_kw = gentle_c * step_h * self.full_kw
        self._rest_kw = np.zeros(pack.modules)
        self._ac_kw: list[float] = []
        self._dc_kw: list[Floats] = []
        self._drawn_kw: list[Floats] = []
        self._trace: list[Floats] = []

    @property
    def mean_soc(self) -> float:
        return float(self.weights @ self.soc)

    def limits(self) -> tuple[float, float, float]:
        """The AC power's minimum, its maximum, and its maximum with the backup energy."""
        battery = self._battery
        if self._pack.cell is not None:
            self._voltage = self._pack.cell.voltage(self.soc)
        self._inward = self._reach(-1, battery.soc_max)
        self._outward = self._with_backup = self._reach(1, battery.soc_floor)
        if battery.has_backup:
            self._with_backup = self._reach(1, battery.soc_min)
        return -self._inward.ac_kw, self._outward.ac_kw, self._with_backup.ac_kw

    def move(self, p_kw: float) -> None:
        dc_kw = drawn_kw = self._rest_kw
        if p_kw:
            sign, battery = 1 if p_kw > 0 else -1, self._battery
            dc_kw, drawn_kw = self._split(sign, abs(p_kw))
            # The bounds only absorb rounding: the powers already respect them.
            if sign > 0:
                floor = np.minimum(self.soc, battery.soc_min)
                self.soc = np.maximum(self.soc - drawn_kw / self.full_kw, floor)
            else:
                ceiling = np.maximum(self.soc, battery.soc_max)
                self.soc = np.minimum(self.soc + drawn_kw / self.full_kw, ceiling)
        if self._kept < 1:
            self.soc = self.soc * self._kept
        self._ac_kw.append(p_kw)
        self._dc_kw.append(dc_kw)
        self._drawn_kw.append(drawn_kw)
        self._trace.append(self.soc)

    def trajectory(self, span: slice, powered: bool = True) -> Trajectory:
        """Of all the moves, which were these steps of the run."""
        pack, heat = self._pack, self._pack.heat
        ac_kw, dc_kw, soc = np.array(self._ac_kw), np.array(self._dc_kw), np.array(self._trace)
        total_kw = dc_kw.sum(axis=1)
        p_kw = dc_kw * (ac_kw / np.where(total_kw > 0, total_kw, np.inf))[:, None]
        sign = np.sign(ac_kw)[:, None]
        drawn_kw = sign * (dc_kw if pack.cell is None else np.array(self._drawn_kw))
        leaked_kw = (soc @ self.full_kw) * (1 / self._kept - 1)
        lost_kw = drawn_kw.sum(axis=1) - ac_kw + leaked_kw
        auxiliary_kw = np.full(len(ac_kw), pack.standby_kw * powered)
        if heat is None:
            cell_c = np.broadcast_to(self._start.cell_c, soc.shape)
            return Trajectory(p_kw, soc, cell_c, self._start.cell_c, lost_kw, auxiliary_kw)
        heat_kw = drawn_kw - sign * dc_kw if pack.cell else heat.loss_share * (drawn_kw - p_kw)
        heat = heat if powered else replace(heat, cooling=None)
        ambient_c = heat.ambient_c[span, None] + pack.spread.warmer_k
        cell_c, end_c, cooling_kw = warm(
            heat, self._start.cell_c, ambient_c, heat_kw, self._module_kwh, self._step_h
        )
        return Trajectory(p_kw, soc, cell_c, end_c, lost_kw, auxiliary_kw + cooling_kw)

    def _reach(self, sign: int, end_soc: float) -> _Reach:
        pack, cell = self._pack, self._pack.cell
        in_string = pack.sharing.rule == "string"
        if in_string and cell is not None:
            total_kw = series.reach_kw(cell, self.soc, self.full_kw, sign, end_soc)
            limit_kw = total_kw * self._voltage / self._voltage.sum()
        else:
            limit_kw = np.maximum(sign * (self.soc - end_soc), 0.0) * self.full_kw
        if cell is not None:
            allowed_kw = cell.max_current_kw(
                sign, self._voltage, self._resistance, self._module_kwh
            )
            limit_kw = np.minimum(limit_kw / self._voltage, allowed_kw)
        if in_string:
            limit_kw = np.full(pack.modules, limit_kw.min())
        if cell is not None:
            limit_kw = self._terminal_kw(sign, limit_kw)
        if not in_string:
            limit_kw = np.minimum(limit_kw, self.rated_kw[sign])
        return _Reach(pack.inverter.to_ac(sign, float(limit_kw.sum())), limit_kw)

    def _split(self, sign: int, ac_kw: float) -> tuple[Floats, Floats]:
        """Each module's power at its terminals, and at its store."""
        pack, rule = self._pack, self._pack.sharing.rule
        total_kw, step = pack.inverter.to_dc(sign, ac_kw), len(self._trace)
        outward = self._outward if ac_kw <= self._outward.ac_kw + 1e-9 else self._with_backup
        limits_kw = (outward if sign > 0 else self._inward).dc_kw
        if rule == "string" and pack.cell is not None:
            current = current_kw(sign, total_kw, self._voltage.sum(), self._resistance.sum())
            stores_kw = float(self._voltage.sum() * current)
            drawn_kw = series.split_kw(pack.cell, self.soc, self.full_kw, sign, stores_kw)
            return drawn_kw - sign * self._resistance * current**2, drawn_kw
        if rule == "greedy":
            dc_kw = sharing.greedy(total_kw, limits_kw, self._gentle_kw, sign * self.soc)
        elif self._shares is not None and sign * self._shares[step].sum() > 0:
            dc_kw = sharing.as_planned(total_kw, limits_kw, sign * self._shares[step])
        else:
            dc_kw = sharing.equal(total_kw, limits_kw)
        if pack.cell is None:
            return dc_kw, dc_kw
        return dc_kw, self._voltage * current_kw(sign, dc_kw, self._voltage, self._resistance)

    def _terminal_kw(self, sign: int, current: Floats) -> Floats:
        return current * (self._voltage - sign * self._resistance * current)
