"""Wind turbine output from wind speed in m/s."""

import math
from collections.abc import Sequence

import numpy as np

from gridloom.core.arrays import Floats

BETZ_LIMIT = 16 / 27


def hub_speed_m_s(
    speed_m_s: Floats, measured_at_m: float, hub_height_m: float, shear_exponent: float
) -> Floats:
    """The power law v · (hub / measured)^exponent. 1/7 suits open land in neutral air."""
    return speed_m_s * math.pow(hub_height_m / measured_at_m, shear_exponent)


def rotor_kw(
    speed_m_s: Floats, radius_m: float, power_coefficient: float, air_density_kg_m3: float
) -> Floats:
    """P = ½ · density · π R² · v³ · Cp, before any limit."""
    swept_m2 = math.pi * radius_m**2
    return 0.5 * air_density_kg_m3 * swept_m2 * speed_m_s**3 * power_coefficient / 1000


def curve_kw(speed_m_s: Floats, curve: Sequence[tuple[float, float]]) -> Floats:
    """Interpolate (m/s, kW) points: nothing below the first, the last one's power above it."""
    speeds_m_s, powers_kw = zip(*curve, strict=True)
    return np.asarray(np.interp(speed_m_s, speeds_m_s, powers_kw, left=0.0))


def within_limits_kw(
    power_kw: Floats, speed_m_s: Floats, rated_kw: float, cut_in_m_s: float, cut_out_m_s: float
) -> Floats:
    """The turbine runs from cut-in to cut-out, both included, at no more than its rating."""
    running = (speed_m_s >= cut_in_m_s) & (speed_m_s <= cut_out_m_s)
    return np.where(running, np.minimum(power_kw, rated_kw), 0.0)
