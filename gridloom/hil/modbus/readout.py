"""One step of a served device, and the model that shows it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import Command
from gridloom.hil.modbus.ratings import ROOT_3
from gridloom.hil.modbus.served_model import Points, ServedModel


class Reading(NamedTuple):
    """One step of a device."""

    p_w: float
    q_var: float
    line_v: float
    hz: float
    delivered_wh: float
    taken_wh: float
    state: str = "RUNNING"
    """A symbol of model 701's `InvSt`."""
    forms_grid: bool = False
    command: Command = Command()
    available_w: float | None = None
    soc: float = math.nan
    soh: float = math.nan
    charge_state: str | None = None
    """A symbol of `ChaSt`."""
    is_stale: bool = False
    meter_w: float = 0.0
    pv_w: float = 0.0
    """A hybrid inverter's register map has these two as well."""

    @property
    def s_va(self) -> float:
        return math.hypot(self.p_w, self.q_var)

    @property
    def power_factor(self) -> float:
        return self.p_w / self.s_va if self.s_va else 1.0

    @property
    def phase_a(self) -> float:
        return self.s_va / ROOT_3 / self.line_v if self.line_v else 0.0

    @property
    def is_connected(self) -> bool:
        return self.state not in ("OFF", "FAULT")


class Readout(NamedTuple):
    model: ServedModel
    measure: Callable[[Reading], Points] | None = None


def alike(names: str, value: float | None) -> Points:
    return dict.fromkeys(names.split(), value)


def bitfield(model: int, point: str, **flags: object) -> int:
    """Two underscores in a flag's name stand for a hyphen."""
    symbols = sunspec.points_of(model)[point].symbols
    return sum(1 << symbols[name.replace("__", "-")] for name, is_set in flags.items() if is_set)
