"""What a user's code is told when it decides: measurements, their history, and a forecast."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np
import pandas as pd

from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import measured, net_demand_kw
from gridloom.control.forecasts.scenarios import ErrorScenarios
from gridloom.control.forecasts.site import NET_DEMAND
from gridloom.core.arrays import Floats
from gridloom.core.measurement import Sensors
from gridloom.core.signals import at_start
from gridloom.core.site import Site
from gridloom.devices import KINDS
from gridloom.devices.base import Device
from gridloom.errors import Named, RunError
from gridloom.outputs.series import completed


class History:
    """Every series of the results so far, after what the site's history has of them."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._at_start = at_start(site)
        self.columns = pd.Index(list(self._at_start))
        self._rows = np.empty((site.known_time.steps, len(self.columns)))
        earlier, self._values = np.split(self._rows, [site.history_steps])
        if site.past is not None:
            known = _inputs(site.past)
            for column, name in zip(earlier.T, self._at_start, strict=True):
                column[:] = known.get(name, np.nan)
        self._steps = 0
        self.known_steps = 0
        """Those that the plant has settled, and those that were stepped ahead of it."""
        self._sensors = Sensors(site.events)
        self.ratings = {
            next(iter(kind.sections)): MappingProxyType(
                Named((each.name, _ratings(each.in_service())) for each in site.of(kind.model))
            )
            for kind in KINDS
            if kind.model.RATINGS
        }

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        span = slice(self._steps, self._steps + len(series["meter.p_kw"]))
        series = completed(self._site, span, series)
        if self._sensors:
            series = {
                key: self._sensors.read(key, span.stop, series[key]) for key in self._at_start
            }
        values = np.array([series[name] for name in self._at_start]).T
        if (ahead := self.known_steps - span.start) > 0 and not series["meter.unsettled"].any():
            self._confirm(span.start, values[:ahead])
        self._values[span] = values
        self._steps = self.known_steps = span.stop

    def add_ahead(self, row: Sequence[float]) -> None:
        """A step that the plant has yet to settle, in the order of `columns`."""
        self._values[self.known_steps] = row
        self.known_steps += 1

    def since(self, step: int) -> dict[str, Floats]:
        return dict(zip(self._at_start, self._values[step : self.known_steps].T, strict=True))

    def _confirm(self, first: int, settled: Floats) -> None:
        told = self._values[first : first + len(settled)]
        if (wrong := np.abs(told - settled) > 1e-4 + 1e-6 * np.abs(settled)).any():
            step, column = np.argwhere(wrong)[0]
            raise RunError(
                f"the controller was told {told[step, column]:g} as {self.columns[column]} for "
                f"{self._site.time.label(first + step)}, but the plant gave "
                f"{settled[step, column]:g}; this is a fault in Gridloom, which "
                "`exchange: lockstep` avoids"
            )

    def before(self, step: int) -> Named:
        values = self._values[step - 1].tolist() if step else self._at_start.values()
        return Named(zip(self._at_start, values, strict=True))

    def until(self, step: int) -> pd.DataFrame:
        rows = self._site.history_steps + step
        values = self._rows[:rows]
        values.flags.writeable = False
        return pd.DataFrame(values, self._site.known_time.index[:rows], self.columns, copy=False)


class Observation:
    """What your controller knows when it decides: the `now` of `decide` and `extend`.

    It holds measurements up to the present, and a forecast. Tables are only computed when they
    are first used.

    Examples
    --------
    >>> import gridloom
    >>> class ChargeWhenCheap:
    ...     every = "24h"
    ...
    ...     def decide(self, now):
    ...         price = now.forecast["meter.import_price"].to_numpy()
    ...         rated_kw = now.batteries["bess"]["power_kw"]
    ...         return {"bess": -rated_kw * (price == price.min())}
    >>> gridloom.run("quickstart", controller=ChargeWhenCheap()).summary["controller"]
    'ChargeWhenCheap'
    """

    # Every kind that states `RATINGS` is here, by its section's name.
    batteries: Mapping[str, Mapping[str, float]]
    """Ratings by name: `capacity_kwh`, `power_kw`, `charge_kw`, `discharge_kw`, `soc_min`,
    `soc_max`, `charge_efficiency` and `discharge_efficiency`.
    """
    generators: Mapping[str, Mapping[str, float]]
    """Ratings and costs by name: `min_kw`, `max_kw`, `cost_per_kwh` and `start_cost`."""
    flexible_loads: Mapping[str, Mapping[str, float]]
    """Ratings by name: `max_kw`."""

    def __init__(
        self,
        site: Site,
        history: History,
        steps: slice,
        peak_import_kw: float,
        predict: Callable[[], Forecast],
        scenarios_of: Callable[[Forecast], ErrorScenarios],
    ) -> None:
        self._site, self._history, self._steps, self._predict = site, history, steps, predict
        self._scenarios_of = scenarios_of
        self.step_h: float = site.time.step_h
        """The length of a step, in hours."""
        self.steps: int = steps.stop - steps.start
        """The number of steps that are to be decided."""
        self.peak_import_kw: float = peak_import_kw
        """The highest import so far in this month, in kW."""
        vars(self).update(history.ratings)

    @cached_property
    def time(self) -> pd.Timestamp:
        """The present time, in the scenario's zone. The first step to decide begins now."""
        time = self._site.time
        instant_s = time.start_s + self._steps.start * time.step_s
        return pd.Timestamp(instant_s, unit="s", tz=time.timezone)

    @property
    def events(self) -> tuple[str, ...]:
        """The names of the events that were active in the step before, such as an outage."""
        events = self._site.events
        return events.faults_at(max(self._steps.start - 1, 0)).names if events else ()

    @property
    def outage(self) -> bool:
        """Whether the grid was down in the step before."""
        events, step = self._site.events, self._steps.start
        return bool(events and step and events.faults_at(step - 1).outage)

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step that is to be decided."""
        return self._site.time.index[self._steps]

    @cached_property
    def measured(self) -> Mapping[str, float]:
        """The last step's values by series, such as `bess.soc` and `meter.p_kw`.

        Before the first step, all powers are 0.
        """
        return self._history.before(self._steps.start)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The same series as `measured` for all earlier steps, read-only.

        It begins with the scenario's `time.history`, in which only the inputs are known.
        """
        return self._history.until(self._steps.start)

    @cached_property
    def _predicted(self) -> Forecast:
        return self._predict()

    @cached_property
    def _errors(self) -> ErrorScenarios:
        return self._scenarios_of(self._predicted)

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """Forecast-error scenarios of net demand in kW, one column each, indexed as `forecast`."""
        expected_kw = net_demand_kw(self._site, self._predicted)
        times = self._site.time.index[self._steps.start :][: len(expected_kw)]
        return pd.DataFrame((expected_kw + self._errors.net_error_kw).T, times)

    @cached_property
    def scenario_weights(self) -> "pd.Series[float]":
        """The probability of each column of `scenarios`. They add up to 1."""
        return pd.Series(self._errors.weights, copy=True)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """One row for each step of the horizon, with powers in kW and prices per kWh.

        The columns are `<load>.demand_kw`, `<unit>.available_kw`, `meter.net_demand_kw`,
        `meter.import_price`, `meter.export_price`, `meter.import_co2_kg_per_kwh`, and with a
        network `grid.demand_kw`.
        """
        series = forecast_columns(self)
        values = np.array(list(series.values())).T
        times = self._site.time.index[self._steps.start : self._steps.start + len(values)]
        return pd.DataFrame(values, times, list(series))


def forecast_columns(now: Observation) -> dict[str, Floats]:
    """Those of `now.forecast`, without the cost of a table."""
    site, forecast, start = now._site, now._predicted, now._steps.start
    prices = forecast.prices or site.tariff.prices(slice(start, start + len(forecast.load_scale)))
    series = forecast_series(site, forecast) | {NET_DEMAND: net_demand_kw(site, forecast)}
    for key, values in prices._asdict().items():
        series[f"meter.{key}"] = values[: len(forecast.load_scale)]
    return series


def _inputs(site: Site) -> dict[str, Floats]:
    """The series of the results that no control changes."""
    return forecast_series(site, measured(site, slice(0, site.time.steps))) | {
        "meter.import_price": site.tariff.import_price,
        "meter.export_price": site.tariff.export_price,
    }


def forecast_series(site: Site, forecast: Forecast) -> dict[str, Floats]:
    """Demand and available power, named as in the results."""
    names = [f"{load.name}.demand_kw" for load in site.loads]
    names += [f"{unit.name}.available_kw" for unit in site.renewables]
    series = dict(zip(names, [*forecast.demand_kw, *forecast.available_kw], strict=True))
    if site.network is not None:
        series["grid.demand_kw"] = site.network.own_demand_kw * forecast.load_scale
    return series


def _ratings(device: Device) -> Mapping[str, float]:
    return MappingProxyType(Named((key, getattr(device, key)) for key in device.RATINGS))
