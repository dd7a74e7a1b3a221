"""The series of a site: those whose future is uncertain, and those that are measured."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site

SignalKind = Literal["demand", "pv", "wind", "price"]


@dataclass(frozen=True)
class Signal:
    name: str
    kind: SignalKind
    truth: Floats


def signals_of(site: Site) -> dict[str, Signal]:
    found = [Signal(f"{load.name}.demand_kw", "demand", load.demand_kw) for load in site.loads]
    found += [
        Signal(f"{load.name}.demand_kvar", "demand", load.demand_kvar)
        for load in site.loads
        if load.kvar_per_kw is None
    ]
    found += [
        Signal(f"{unit.name}.available_kw", unit.kind, unit.available_kw)
        for unit in site.renewables
    ]
    if site.network is not None:
        found.append(Signal("grid.load_scale", "demand", site.load_scale))
    if (market := site.tariff.market) is not None:
        found += [Signal(f"meter.{key}", "price", truth) for key, truth in market.series.items()]
    return {signal.name: signal for signal in found}


def known_signals(site: Site) -> dict[str, Signal]:
    """Over the site's `known_time`."""
    signals = signals_of(site)
    if site.past is None:
        return signals
    earlier = signals_of(site.past)
    return {
        name: replace(signal, truth=np.concatenate([earlier[name].truth, signal.truth]))
        for name, signal in signals.items()
    }


def at_start(site: Site) -> dict[str, float]:
    """What a controller can measure, as it reads before the first step: no power flows yet."""
    values = {
        "meter.p_kw": 0.0,
        "meter.import_price": float(site.tariff.import_price[0]),
        "meter.export_price": float(site.tariff.export_price[0]),
    }
    for device in site.devices:
        # A generator that is always on has no power before the run.
        state = device.initial_readings() | {"p_kw": 0.0}
        values |= {f"{device.name}.{key}": float(state.get(key, 0.0)) for key in device.MEASURED}
    values |= {f"{site.devices[row].name}.q_kvar": 0.0 for row in site.inverter_kva}
    if site.network is not None:
        idle = ("demand_kw", "unserved_kw", "p_kw", "losses_kw", "loading_max_pct")
        values |= {f"grid.{name}": 0.0 for name in idle}
        values |= {"grid.vm_min_pu": 1.0, "grid.vm_max_pu": 1.0}
    return values
