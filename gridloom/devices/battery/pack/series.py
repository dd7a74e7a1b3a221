"""Modules in series pass the same ampere-hours, and each gives energy at its own voltage.

A state of charge is a share of energy. Holding each module's voltage through a step would let the
modules drift apart a little in every cycle, so the voltage curve is integrated instead.
"""

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.pack.cell import Cell

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-12


def reach_kw(cell: Cell, soc: Floats, full_kw: Floats, sign: int, end_soc: float) -> float:
    """What all stores give or take until the first module is at `end_soc`."""
    charge = cell.charge_at(soc)
    current = max(float((sign * (charge - cell.charge_at(end_soc)) * full_kw).min()), 0.0)
    if not current:
        return 0.0
    return max(float(sign * (soc - cell.soc_at(charge - sign * current / full_kw)) @ full_kw), 0.0)


def split_kw(cell: Cell, soc: Floats, full_kw: Floats, sign: int, total_kw: float) -> Floats:
    """Each store's part of `total_kw`, by Newton's method on their common current."""
    charge, current = cell.charge_at(soc), total_kw / cell.voltage(soc).sum()
    for _ in range(_MAX_ITERATIONS):
        end_soc = cell.soc_at(charge - sign * current / full_kw)
        parts_kw = sign * (soc - end_soc) * full_kw
        missing_kw = total_kw - parts_kw.sum()
        if abs(missing_kw) <= _TOLERANCE * full_kw.sum():
            break
        current += missing_kw / cell.voltage(end_soc).sum()
    return np.asarray(parts_kw + missing_kw / len(soc))
