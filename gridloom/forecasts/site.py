"""Forecasts of a whole site, from the forecaster that its scenario names."""

import numpy as np

from gridloom.forecasts.base import Forecast, Forecaster
from gridloom.forecasts.errors import ForecastErrors
from gridloom.forecasts.fitted import Fitted
from gridloom.forecasts.given import Issued, UserForecaster
from gridloom.forecasts.simple import Noisy, Persistence, perfect
from gridloom.models.arrays import Floats
from gridloom.models.signals import signals_of
from gridloom.models.site import Site
from gridloom.models.tariff import Prices
from gridloom.scenario.forecasts import FileForecastSpec, ForecastSpec, NoisyForecastSpec
from gridloom.scenario.loading import Scenario

NET_DEMAND = "meter.net_demand_kw"


class SiteForecaster:
    def __init__(self, site: Site, forecaster: Forecaster = perfect) -> None:
        self.forecaster = forecaster
        self.errors = ForecastErrors()
        self._site = site
        self._signals = signals_of(site)

    def predict(self, start: int, stop: int) -> Forecast:
        """The forecast that is made at `start`. Its errors are noted."""
        site, steps = self._site, slice(start, stop)
        values = {
            name: self.forecaster(signal, steps, start)
            for name, signal in self._signals.items()
            if signal.kind != "price"
        }
        if self.forecaster is not perfect:
            self._note_errors(values, steps)

        def rows(series: list[Floats]) -> Floats:
            return np.array(series).reshape(len(series), stop - start)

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
            rows([values[f"{plant.name}.available_kw"] for plant in site.renewables]),
            values.get("grid.load_scale", site.load_scale[steps]),
            self._prices(steps),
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
        for key, truth in tariff.market.series.items():
            prices[key] = believed = prices[key].copy()
            if unknown.start < unknown.stop:
                predicted = self.forecaster(self._signals[f"meter.{key}"], unknown, window.start)
                believed[unknown.start - steps.start :] = (
                    tariff.market.fixed[key][unknown] + predicted
                )
            error = believed - (tariff.market.fixed[key][steps] + truth[steps])
            self.errors.add(f"meter.{key}", error[: window.stop - window.start])
        return Prices(**prices)


def make_forecaster(scenario: Scenario, spec: ForecastSpec) -> SiteForecaster:
    time, inputs = scenario.site.time, scenario.control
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
