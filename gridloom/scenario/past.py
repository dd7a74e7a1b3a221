"""A site's uncertain inputs over `time.history`, read as they are for the run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Load, Renewable, Site
from gridloom.core.timegrid import DAY_S, TimeGrid, wall_clock_s
from gridloom.devices.renewable.weather import Generation, load_generation
from gridloom.errors import InputError
from gridloom.inputs.tables.providers import Location
from gridloom.inputs.times.gaps import LateDataError
from gridloom.inputs.units import Quantity
from gridloom.network.builder import profile_loads, profile_plants
from gridloom.network.model import Network
from gridloom.scenario.document import Place
from gridloom.scenario.foreign import FeedSpec
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.series import Series
from gridloom.scenario.sources import Sources
from gridloom.scenario.validation import Problems
from gridloom.tariff.builder import build_tariff


class PastBuilder:
    def __init__(
        self,
        spec: ScenarioSpec,
        time: TimeGrid,
        location: Location | None,
        sources: Sources,
        problems: Problems,
    ) -> None:
        """`time` has the steps before the start."""
        self._spec, self._time, self._location = spec, time, location
        self._sources, self._problems = sources, problems
        self._unknown = np.broadcast_to(np.nan, time.steps)

    def past_of(self, site: Site, network: Network | None) -> Site:
        """`network` has the profiles of the past."""
        grid = self._spec.grid
        scale = self._series(
            ("grid", "load_scale"), grid.load_scale if grid else 1.0, "factor", False
        )
        loads = {load.name: load for load in profile_loads(network, scale)}
        plants = {
            each.name: each for kind in ("pv", "wind") for each in profile_plants(network, kind)
        }
        return Site(
            time=self._time,
            tariff=build_tariff(self._spec.tariff, self._time, self._price, self._checking),
            connection=site.connection,
            network=network,
            load_scale=scale,
            loads=tuple(loads.get(each.name) or self._load(each) for each in site.loads),
            flexible_loads=(),
            renewables=tuple(
                plants.get(each.name) or self._plant(each) for each in site.renewables
            ),
            batteries=(),
            generators=(),
        )

    @contextmanager
    def _checking(self, *place: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not self._problems.has(place):  # the run's own fault is the one to mend first
                for cause in causes_in_history(error, self._time):
                    self._problems.add(place, cause)

    def _series(
        self, place: Place, spec: Series | FeedSpec, quantity: Quantity, signed: bool = True
    ) -> Floats:
        if isinstance(spec, FeedSpec):
            self._problems.add(
                place,
                f"the simulator '{spec.simulator}' has no output before the start; remove "
                "`time.history`, or save its output to a file",
            )
        else:
            with self._checking(*place):
                return self._sources.earlier(spec, quantity, signed, self._time)
        return self._unknown

    def _price(self, place: Place, spec: Series, quantity: Quantity, signed: bool) -> Floats:
        """Prices that are known for the whole run are not forecast, and so need no past."""
        if self._spec.tariff.published_at is not None:
            return self._series(place, spec, quantity, signed)
        with suppress(InputError):
            return self._sources.earlier(spec, quantity, signed, self._time)
        return self._unknown

    def _load(self, load: Load) -> Load:
        place, spec = ("loads", load.name), self._spec.loads[load.name]
        demand_kw = self._series((*place, "demand_kw"), spec.demand_kw, "power")
        if spec.demand_kvar is not None:
            demand_kvar = self._series((*place, "demand_kvar"), spec.demand_kvar, "reactive power")
        else:
            demand_kvar = demand_kw * (load.kvar_per_kw or 0.0)
        return replace(load, demand_kw=demand_kw, demand_kvar=demand_kvar)

    def _plant(self, plant: Renewable) -> Renewable:
        spec, available_kw = getattr(self._spec, plant.kind)[plant.name], self._unknown
        if spec.available_kw is not None:
            place = (plant.kind, plant.name, "available_kw")
            available_kw = self._series(place, spec.available_kw, "power", signed=False)
        elif self._generation is not None:
            with self._checking("weather", "file"):
                available_kw = self._generation.available_kw(spec)
        return replace(plant, available_kw=np.minimum(available_kw, plant.rating_kva or np.inf))

    @cached_property
    def _generation(self) -> Generation | None:
        if (weather := self._spec.weather) is not None:
            with self._checking("weather", "file"):
                return load_generation(weather, self._location, self._sources, self._time)
        return None


def causes_in_history(error: InputError, past: TimeGrid) -> list[str]:
    """A fault of the data before the start, told with the key that asks for them."""
    if not isinstance(error, LateDataError):
        return [
            f"in `time.history`, which begins at {past.label(0)}: {cause}"
            for cause in error.problems
        ]
    first_s, start_s = wall_clock_s(np.array([error.first_s, past.end_s]), past.timezone)
    days = (start_s - first_s) // DAY_S
    way_out = f"set `time.history` to {days}d" if days > 0 else "remove `time.history`"
    return [
        f"{error.name} reaches back to {past.label_instant(error.first_s)}, but `time.history` "
        f"needs it from {past.label(0)}; {way_out}, start later, or extend the data"
    ]
