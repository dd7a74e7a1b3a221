"""Forecasts of a whole site, from the forecaster that its scenario names."""

import numpy as np

from gridloom.control.forecasts.base import Forecast, Forecaster, ForecastErrors
from gridloom.control.forecasts.experience import measured
from gridloom.control.forecasts.fitted import Fitted
from gridloom.control.forecasts.given import Issued, UserForecaster
from gridloom.control.forecasts.simple import Noisy, Persistence, perfect
from gridloom.control.forecasts.spec import FileForecastSpec, ForecastSpec, NoisyForecastSpec
from gridloom.core.arrays import Floats
from gridloom.core.signals import Signal, known_signals, signals_of
from gridloom.core.site import Site
from gridloom.scenario.loading import Scenario
from gridloom.tariff.model import Prices

NET_DEMAND = "meter.net_demand_kw"


class SiteForecaster:
    """Forecasts every uncertain series of a site, and records the errors.

    Its steps count from the run's start, and its `forecaster`'s from the start of the history.
    """

    def __init__(self, site: Site, forecaster: Forecaster = perfect) -> None:
        self.forecaster = forecaster
        self.errors = ForecastErrors()
        self._site = site
        self._signals = signals_of(site) if forecaster is perfect else known_signals(site)
        self._shift = 0 if forecaster is perfect else site.history_steps

    def predict(self, start: int, stop: int) -> Forecast:
        """The forecast that is made at `start`. Its errors are noted."""
        steps = self._shifted(slice(start, stop))
        values = self._values(self._signals, steps)
        if self.forecaster is not perfect:
            self._note_errors(values, steps)
        return self._forecast(values, slice(start, stop), self._prices(slice(start, stop)))

    def hindcast(self, start: int, stop: int) -> Forecast | None:
        """The forecast that would have been made at `start`, without prices. No errors are noted.

        `start` is negative in the history, and `stop` is at most the run's end. None if no data
        precede `start`, or if a file of forecasts had issued nothing for it by then.
        """
        site, first = self._site, start + self._site.history_steps
        if stop > site.time.steps:
            raise IndexError(f"step {stop} is after the run's {site.time.steps} steps")
        if first <= 0:
            return None
        if isinstance(self.forecaster, Issued) and not all(
            self.forecaster.covers(signal, first)
            for signal in self._signals.values()
            if signal.kind != "price"
        ):
            return None
        signals = known_signals(site) if self.forecaster is perfect else self._signals
        values = self._values(signals, slice(first, first + stop - start))
        return self._forecast(values, slice(start, stop), None)

    def observe(self, name: str, steps: slice, demand_kw: Floats) -> None:
        """What a meter has read of a load, in the place of what was expected."""
        (load,) = (load for load in self._site.loads if load.name == name)
        load.set_demand(steps, demand_kw)
        self._signals[f"{name}.demand_kw"].truth[self._shifted(steps)] = demand_kw

    def _shifted(self, steps: slice) -> slice:
        return slice(steps.start + self._shift, steps.stop + self._shift)

    def _values(self, signals: dict[str, Signal], steps: slice) -> dict[str, Floats]:
        return {
            name: self.forecaster(signal, steps, steps.start)
            for name, signal in signals.items()
            if signal.kind != "price"
        }

    def _forecast(self, values: dict[str, Floats], steps: slice, prices: Prices | None) -> Forecast:
        site, count = self._site, steps.stop - steps.start

        def rows(series: list[Floats]) -> Floats:
            return np.array(series).reshape(len(series), count)

        demand_kw = rows([values[f"{load.name}.demand_kw"] for load in site.loads])
        demand_kvar = [
            values[f"{load.name}.demand_kvar"]
            if load.kvar_per_kw is None
            else kw * load.kvar_per_kw
            for load, kw in zip(site.loads, demand_kw, strict=True)
        ]
        return Forecast(
            demand_kw,
            rows(demand_kvar),
            rows([values[f"{unit.name}.available_kw"] for unit in site.renewables]),
            values["grid.load_scale"] if site.network else _load_scale(site, steps),
            prices,
        )

    def _note_errors(self, values: dict[str, Floats], steps: slice) -> None:
        network = self._site.network
        net_error_kw = np.zeros(steps.stop - steps.start)
        for name, predicted in values.items():
            error = predicted - self._signals[name].truth[steps]
            if name == "grid.load_scale" and network is not None:
                name, error = "grid.demand_kw", error * network.own_demand_kw
            self.errors.add(name, error)
            if name.endswith("_kw"):
                net_error_kw += error if name.endswith(".demand_kw") else -error
        self.errors.add(NET_DEMAND, net_error_kw)

    def _prices(self, window: slice) -> Prices | None:
        tariff, time = self._site.tariff, self._site.time
        if tariff.market is None or self.forecaster is perfect:
            return None
        steps = time.with_next_day(window)
        unknown = slice(min(tariff.market.known_until(window.start, time), steps.stop), steps.stop)
        prices = tariff.prices(steps)._asdict()
        for key in tariff.market.series:
            truth = prices[key]
            prices[key] = believed = truth.copy()
            if unknown.start < unknown.stop:
                signal, now = self._signals[f"meter.{key}"], window.start + self._shift
                predicted = self.forecaster(signal, self._shifted(unknown), now)
                believed[unknown.start - steps.start :] = (
                    tariff.market.fixed[key][unknown] + tariff.market.factors[key] * predicted
                )
            error = believed - truth
            self.errors.add(f"meter.{key}", error[: window.stop - window.start])
        return Prices(**prices)


def _load_scale(site: Site, steps: slice) -> Floats:
    return site.load_scale[steps] if steps.start >= 0 else measured(site, steps).load_scale


def make_forecaster(scenario: Scenario, spec: ForecastSpec) -> SiteForecaster:
    time, inputs = scenario.site.known_time, scenario.control
    plain: dict[str, Forecaster] = {
        "perfect": perfect,
        "persistence": Persistence(time),
        "fitted": Fitted(time),
    }
    forecaster: Forecaster
    if isinstance(spec, NoisyForecastSpec):
        forecaster = Noisy(time, spec, scenario.spec.seed)
    elif isinstance(spec, FileForecastSpec) and inputs.issues is not None:
        forecaster = Issued(time, inputs.issues, plain[spec.otherwise])
    elif inputs.forecaster is not None:
        forecaster = UserForecaster(time, inputs.forecaster.create())
    else:
        forecaster = plain[spec.type]
    return SiteForecaster(scenario.site, forecaster)
