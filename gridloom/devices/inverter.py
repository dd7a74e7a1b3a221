"""An inverter's own control: volt-var and volt-watt curves, or a fixed power factor."""

import math
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats

VoltageCurve = tuple[tuple[float, float], ...]
"""Points of a voltage in pu and a share of the rating. Beyond its ends, a curve is flat."""

# The default settings of IEEE 1547-2018, tables 8 and 10.
VOLT_VAR: dict[str, VoltageCurve] = {
    "ieee1547": ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)),
    "ieee1547_a": ((0.9, 0.25), (1.0, 0.0), (1.1, -0.25)),
}
VOLT_WATT: dict[str, VoltageCurve] = {"ieee1547": ((1.06, 1.0), (1.1, 0.2))}


class InverterControl(NamedTuple):
    """Delivered reactive power is positive."""

    volt_var: VoltageCurve | None = None
    volt_watt: VoltageCurve | None = None
    kvar_per_kw: float | None = None

    @property
    def sets_kvar(self) -> bool:
        return self.volt_var is not None or self.kvar_per_kw is not None

    def output(
        self, rating_kva: float, wanted_kw: Floats, wanted_kvar: Floats, vm_pu: Floats
    ) -> tuple[Floats, Floats]:
        """The two powers at this voltage. Reactive power comes first, as IEEE 1547 asks."""
        p_kw = wanted_kw
        if self.volt_watt is not None:
            p_kw = np.minimum(p_kw, rating_kva * np.interp(vm_pu, *np.transpose(self.volt_watt)))
        if self.kvar_per_kw is not None:
            p_max_kw = rating_kva / np.hypot(1.0, self.kvar_per_kw)
            p_kw = p_kw.clip(-p_max_kw, p_max_kw)
            return p_kw, self.kvar_per_kw * p_kw
        if self.volt_var is None:
            return p_kw, within_rating(wanted_kvar, rating_kva, p_kw)
        q_kvar = rating_kva * np.interp(vm_pu, *np.transpose(self.volt_var))
        return within_rating(p_kw, rating_kva, q_kvar), q_kvar


def headroom(rating_kva: Floats | float, used: Floats) -> Floats:
    """What a rating leaves for one of the two powers beside the other."""
    return np.asarray(np.sqrt(np.maximum(rating_kva**2 - used**2, 0.0)))


def within_rating(wanted: Floats, rating_kva: Floats | float, used: Floats) -> Floats:
    """One of the two powers, clipped to the room that the other leaves."""
    room = headroom(rating_kva, used)
    return wanted.clip(-room, room)


def kvar_per_kw_at(power_factor: float) -> float:
    """It has the power factor's sign."""
    return math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
