"""The series of a site whose future is uncertain."""

from dataclasses import dataclass
from typing import Literal

from gridloom.models.arrays import Floats
from gridloom.models.site import Site

Kind = Literal["demand", "pv", "wind", "price"]


@dataclass(frozen=True)
class Signal:
    name: str
    kind: Kind
    truth: Floats


def signals_of(site: Site) -> dict[str, Signal]:
    found = [Signal(f"{load.name}.demand_kw", "demand", load.demand_kw) for load in site.loads]
    found += [
        Signal(f"{load.name}.demand_kvar", "demand", load.demand_kvar)
        for load in site.loads
        if load.kvar_per_kw is None
    ]
    found += [
        Signal(f"{plant.name}.available_kw", plant.kind, plant.available_kw)
        for plant in site.renewables
    ]
    if site.network is not None:
        found.append(Signal("grid.load_scale", "demand", site.load_scale))
    if (market := site.tariff.market) is not None:
        found += [Signal(f"meter.{key}", "price", truth) for key, truth in market.series.items()]
    return {signal.name: signal for signal in found}
