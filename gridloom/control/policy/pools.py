"""Batteries that are alike count as one store."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.model import Battery

_LIKE_DURATIONS = 1.3


@dataclass(frozen=True)
class Pool:
    """Batteries as one store. Its energy counts from their floor, and so excludes any backup."""

    rows: list[int]
    batteries: list[Battery]
    soc: Floats
    capacity_kwh: Floats
    """For each battery, as it has faded."""

    @property
    def floor_soc(self) -> Floats:
        return np.array([battery.soc_floor for battery in self.batteries])

    @property
    def span_soc(self) -> Floats:
        return np.array([battery.soc_max for battery in self.batteries]) - self.floor_soc

    @property
    def usable_kwh(self) -> float:
        return float(self.span_soc @ self.capacity_kwh)

    @property
    def stored_kwh(self) -> float:
        return float((self.soc - self.floor_soc).clip(0.0, self.span_soc) @ self.capacity_kwh)

    @property
    def discharge_kw(self) -> float:
        return sum(battery.discharge_kw for battery in self.batteries)

    @property
    def refill_kw(self) -> float:
        """At the pace of the slowest, so that all of them reach a level in time."""
        powers_kw = np.array([battery.charge_kw for battery in self.batteries])
        return float((powers_kw / (self.span_soc * self.capacity_kwh)).min()) * self.usable_kwh

    def mean(self, key: str) -> float:
        values = [getattr(battery, key) for battery in self.batteries]
        return float(np.average(values, weights=self.capacity_kwh))


def pool_of(batteries: Sequence[Battery], rows: list[int], soc: Floats, soh: Floats) -> Pool:
    members = [batteries[row] for row in rows]
    capacity_kwh = np.array([battery.capacity_kwh for battery in members]) * soh[rows]
    return Pool(rows, members, soc[rows], capacity_kwh)


def like_rows(batteries: Sequence[Battery]) -> list[list[int]]:
    """The batteries that can move, in groups so alike that the same levels suit them."""
    usable = [
        row for row, each in enumerate(batteries) if each.power_kw and each.soc_max > each.soc_floor
    ]
    groups: list[list[int]] = []
    for row in sorted(usable, key=lambda row: _duration_h(batteries[row])):
        for group in groups:
            first, battery = batteries[group[0]], batteries[row]
            near = _duration_h(battery) <= _LIKE_DURATIONS * _duration_h(first)
            if near and _traits(first) == _traits(battery):
                group.append(row)
                break
        else:
            groups.append([row])
    return groups


def _duration_h(battery: Battery) -> float:
    return battery.capacity_kwh * (battery.soc_max - battery.soc_floor) / battery.discharge_kw


def _traits(battery: Battery) -> tuple[object, ...]:
    priced = battery.ageing is not None and battery.replacement_cost_per_kwh
    return (
        *(battery.charge_efficiency, battery.discharge_efficiency),
        *(battery.cost_per_kwh, battery.bid_per_kwh, battery.grid_charging, battery.grid_export),
        *(battery.soc_floor, battery.soc_max, battery.soc_initial),
        *(battery.pv_charging_only, round(battery.charge_kw / battery.discharge_kw, 1)),
        battery.name if priced else None,
    )
