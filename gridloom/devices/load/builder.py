"""From a load's keys to its model, and the loads that come with a network's profiles."""

from collections.abc import Iterator

from gridloom.devices.inverter import kvar_per_kw_at
from gridloom.devices.load.model import Load
from gridloom.devices.load.spec import LoadSpec
from gridloom.scenario.context import Context


def build(context: Context) -> Iterator[Load]:
    for name, spec in context.spec.loads.items():
        yield _load(context, name, spec)
    # A network's storage, and its units that are neither PV nor wind, count as signed loads.
    for name, kind, bus, demand_kw, demand_kvar in context.profiles:
        if kind == "load":
            yield Load(
                name, demand_kw * context.load_scale, demand_kvar * context.load_scale, bus=bus
            )
        elif kind == "other":
            yield Load(name, demand_kw, demand_kvar, bus=bus)


def _load(context: Context, name: str, spec: LoadSpec) -> Load:
    place = ("loads", name)
    demand_kw = context.series((*place, "demand_kw"), spec.demand_kw, "power")
    demand_kvar, kvar_per_kw = context.nothing, None
    if spec.demand_kvar is not None:
        demand_kvar = context.series((*place, "demand_kvar"), spec.demand_kvar, "reactive power")
    elif kvar_per_kw := kvar_per_kw_at(spec.power_factor):
        demand_kvar = demand_kw * kvar_per_kw
    values = spec.shed_cost_per_kwh, kvar_per_kw, spec.lost_load_cost_per_kwh
    return Load(name, demand_kw, demand_kvar, *values, bus=context.bus(place, spec.bus))
