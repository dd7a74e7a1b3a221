"""What the meter's readings cost. The plan and the bill both take their rates from here."""

from dataclasses import dataclass

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.timegrid import TimeGrid


@dataclass(frozen=True)
class Tariff:
    """Prices per kWh for each step, and a charge on each calendar month's highest import."""

    import_price: Floats
    export_price: Floats
    demand_charge_per_kw: float = 0.0
    prorate: bool = False
    import_co2_kg_per_kwh: float = 0.0

    def demand_rates_per_kw(self, time: TimeGrid) -> Floats:
        """The demand charge of each month that the run touches."""
        share = time.month_coverage if self.prorate else np.ones(len(time.months))
        return self.demand_charge_per_kw * share


class Bill:
    """The bill so far, with one entry a month in each array."""

    def __init__(self, tariff: Tariff, time: TimeGrid) -> None:
        self._tariff = tariff
        self._time = time
        months = len(time.months)
        self.import_kwh = np.zeros(months)
        self.export_kwh = np.zeros(months)
        self.energy_cost = np.zeros(months)
        self.export_revenue = np.zeros(months)
        self.peak_import_kw = np.zeros(months)

    def add(self, start: int, meter_kw: Floats) -> None:
        """Book the meter's readings from step `start` on. Import is positive."""
        steps = slice(start, start + len(meter_kw))
        month = self._time.month[steps]
        import_kwh = np.maximum(meter_kw, 0.0) * self._time.step_h
        export_kwh = np.maximum(-meter_kw, 0.0) * self._time.step_h
        np.add.at(self.import_kwh, month, import_kwh)
        np.add.at(self.export_kwh, month, export_kwh)
        np.add.at(self.energy_cost, month, import_kwh * self._tariff.import_price[steps])
        np.add.at(self.export_revenue, month, export_kwh * self._tariff.export_price[steps])
        np.maximum.at(self.peak_import_kw, month, meter_kw)

    @property
    def demand_cost(self) -> Floats:
        return self.peak_import_kw * self._tariff.demand_rates_per_kw(self._time)

    @property
    def total_cost(self) -> Floats:
        return self.energy_cost - self.export_revenue + self.demand_cost
