"""Batteries as energy stores with fixed efficiencies. Discharge is positive, at the AC side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloom.models.ageing import AgeingLaw
from gridloom.models.arrays import Floats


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

    def ageing_cost(self, soh: float) -> float:
        """The price of a replacement, times the share of the battery's life that is used."""
        life_used = (1 - soh) / (1 - self.end_of_life_soh)
        return life_used * self.replacement_cost_per_kwh * self.capacity_kwh


def operate(
    batteries: Sequence[Battery],
    soc: Sequence[float],
    soh: Sequence[float],
    setpoint_kw: Floats,
    step_h: float,
    total_min_kw: Floats | None = None,
    total_max_kw: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Follow setpoints (battery by step) as far as power and charge allow.

    Where the batteries' total would leave its bounds, each moves in proportion to the room it
    has left. Returns delivered power and the state of charge at each step's end. A charge that
    starts outside its limits is never moved by anything but power.
    """
    steps = setpoint_kw.shape[1]
    floors_kw = [-math.inf] * steps if total_min_kw is None else total_min_kw.tolist()
    ceilings_kw = [math.inf] * steps if total_max_kw is None else total_max_kw.tolist()
    # The last two are the powers that would empty, or fill, the whole capacity in one step.
    ratings = [
        (
            battery.power_kw,
            battery.soc_min,
            battery.soc_max,
            battery.capacity_kwh * health * battery.discharge_efficiency / step_h,
            battery.capacity_kwh * health / battery.charge_efficiency / step_h,
        )
        for battery, health in zip(batteries, soh, strict=True)
    ]
    levels = list(soc)
    powers_kw, trace = [], []
    # Each step depends on the last, and plain floats are ten times as fast as NumPy scalars.
    for wanted_kw, floor_kw, ceiling_kw in zip(
        setpoint_kw.T.tolist(), floors_kw, ceilings_kw, strict=True
    ):
        if any(wanted_kw) or not floor_kw <= 0.0 <= ceiling_kw:
            wanted_kw, levels = _step(ratings, levels, wanted_kw, floor_kw, ceiling_kw)
        powers_kw.append(wanted_kw)
        trace.append(levels)
    return np.array(powers_kw).T, np.array(trace).T


def _step(
    ratings: list[tuple[float, float, float, float, float]],
    levels: list[float],
    wanted_kw: list[float],
    floor_kw: float,
    ceiling_kw: float,
) -> tuple[list[float], list[float]]:
    most_kw, least_kw, p_kw = [], [], []
    for (rated_kw, low, high, empty_kw, fill_kw), level, wish_kw in zip(
        ratings, levels, wanted_kw, strict=True
    ):
        up_kw = min(rated_kw, (level - low) * empty_kw) if level > low else 0.0
        down_kw = max(-rated_kw, (level - high) * fill_kw) if level < high else 0.0
        most_kw.append(up_kw)
        least_kw.append(down_kw)
        p_kw.append(up_kw if wish_kw > up_kw else down_kw if wish_kw < down_kw else wish_kw)

    total_kw = sum(p_kw)
    if total_kw < floor_kw:
        p_kw = _move_towards(p_kw, most_kw, floor_kw - total_kw)
    elif total_kw > ceiling_kw:
        p_kw = _move_towards(p_kw, least_kw, ceiling_kw - total_kw)

    after = []
    for (_, low, high, empty_kw, fill_kw), level, power_kw in zip(
        ratings, levels, p_kw, strict=True
    ):
        # The bounds only absorb rounding: the power above already respects them.
        if power_kw > 0.0:
            level = max(level - power_kw / empty_kw, low)
        elif power_kw < 0.0:
            level = min(level - power_kw / fill_kw, high)
        after.append(level)
    return p_kw, after


def _move_towards(p_kw: list[float], limits_kw: list[float], change_kw: float) -> list[float]:
    room_kw = sum(limits_kw) - sum(p_kw)
    if abs(room_kw) <= abs(change_kw):
        return limits_kw
    share = change_kw / room_kw
    return [now + share * (limit - now) for now, limit in zip(p_kw, limits_kw, strict=True)]
