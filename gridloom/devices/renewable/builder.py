"""From the keys of PV and wind units to their models, and those that come with a network."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.renewable.model import Renewable
from gridloom.devices.renewable.spec import PvSpec, WindSpec
from gridloom.devices.renewable.weather import Generation
from gridloom.scenario.context import OR_AS_LOAD, Context
from gridloom.scenario.document import Place
from gridloom.scenario.foreign import FeedSpec


def build(context: Context) -> Iterator[Renewable]:
    # A history only needs the weather if a unit does.
    generation = cache(lambda: Generation(context.weather, context) if context.weather else None)
    for kind in ("pv", "wind"):
        for name, spec in context.specs(kind).items():
            yield Renewable(
                name,
                kind,
                _available_kw(context, (kind, name), spec, generation),
                spec.must_run,
                spec.cost_per_kwh,
                bus=context.bus((kind, name), spec.bus),
                rating_kva=spec.rating_kva,
                control=context.inverter_control((kind, name), spec),
                lag=spec.lag(),
            )
        for each in context.profiles:
            if each.kind == kind:  # it is not the site's to curtail
                yield Renewable(
                    each.name, kind, np.abs(each.demand_kw), must_run=True, bus=each.bus
                )


def _available_kw(
    context: Context,
    place: Place,
    spec: PvSpec | WindSpec,
    generation: Callable[[], Generation | None],
) -> Floats:
    available_kw = context.nothing
    if isinstance(spec, PvSpec) and spec.available_kw is not None:
        available_kw = _measured_pv_kw(context, (*place, "available_kw"), spec)
    elif spec.available_kw is not None:
        available_kw = context.series((*place, "available_kw"), spec.available_kw, "power", False)
    elif (models := generation()) is not None:
        with context.checking("weather", "file"):
            available_kw = models.available_kw(spec)
    elif context.lacks("weather"):
        context.problems.add(place, "needs the scenario's `weather`, or its own `available_kw`")
    if spec.rating_kva is None or isinstance(spec.available_kw, FeedSpec):
        return available_kw
    return np.minimum(available_kw, spec.rating_kva)


def _measured_pv_kw(context: Context, place: Place, spec: PvSpec) -> Floats:
    series = spec.available_kw
    assert series is not None
    if spec.night_draw:
        return np.maximum(context.pv_with_draw_kw[str(place[1])], 0.0)
    if isinstance(series, list) and 0 < -min(series) < max(series):
        context.problems.add(
            place,
            f"must not be negative, but has {min(series):g}; write such values as 0 (in a file, "
            f"by `clean: negatives`){OR_AS_LOAD}",
        )
        return context.nothing
    return context.series(place, series, "power", signed=False)
