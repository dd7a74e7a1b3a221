"""From a battery's keys to its law and its pack."""

import math
import zlib

import numpy as np

from gridloom.control.inputs import load_code
from gridloom.core.arrays import Floats
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.spec import LawSpec, law_keys
from gridloom.devices.battery.ageing.user_law import UserLaw
from gridloom.devices.battery.pack.cell import Inverter
from gridloom.devices.battery.pack.heat import Cooling, Heat
from gridloom.devices.battery.pack.model import Pack, Sharing, Spread
from gridloom.devices.battery.spec import BatterySpec, HeatSpec, SpreadSpec
from gridloom.scenario.sources import Sources


def build_law(ageing: str | LawSpec, end_of_life_soh: float, sources: Sources) -> AgeingLaw | None:
    spec = law_keys(ageing)
    if spec.type == "python":
        return UserLaw(load_code(spec, "calendar", sources), spec.tested_ranges)
    return spec.built_in(end_of_life_soh)


def build_pack(name: str, spec: BatterySpec, ambient_c: Floats, seed: int) -> Pack:
    """The name is part of the seed, so that no two batteries have the same modules."""
    own_seed, rule = (seed, zlib.crc32(name.encode())), spec.sharing
    if spec.cell is None:
        curve = np.array([[1.0], [spec.discharge_efficiency], [spec.charge_efficiency]])
    else:
        curve = np.array(spec.cell.inverter_curve())[[0, 1, 1]]
    return Pack(
        _spread(spec.spread or SpreadSpec(), spec.modules, own_seed),
        Sharing(
            "string" if spec.wiring == "string" else rule.type,
            rule.population,
            rule.generations,
            own_seed,
        ),
        Inverter.of(spec.power_kw, *curve),
        spec.cell.cell() if spec.cell else None,
        _heat(spec.heat, ambient_c) if spec.heat else None,
        spec.standby_kw,
        spec.self_discharge_per_month,
    )


def _spread(spec: SpreadSpec, modules: int, seed: tuple[int, int]) -> Spread:
    """Normal up to three deviations, with a mean of exactly 1. Position adds an even gradient."""
    draws = np.random.default_rng(seed).standard_normal((3, modules)).clip(-3, 3)
    factors = 1 + draws * [[spec.capacity], [spec.resistance], [spec.ageing]]
    capacity, resistance, pace = factors / factors.mean(axis=1, keepdims=True)
    return Spread(capacity, resistance, pace, spec.temperature_c * np.linspace(-0.5, 0.5, modules))


def _heat(spec: HeatSpec, ambient_c: Floats) -> Heat:
    cooling = spec.cooling
    return Heat(
        ambient_c,
        spec.capacity_wh_per_k_kwh,
        spec.time_constant.total_seconds() / HOUR_S,
        spec.loss_share,
        Cooling(cooling.above_c, cooling.cop, cooling.max_kw or math.inf) if cooling else None,
    )
