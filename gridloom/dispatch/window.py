"""One planning window, and the values that it gives the dispatch model's parameters."""

from dataclasses import dataclass

import numpy as np

from gridloom.dispatch.model import Shape
from gridloom.models.arrays import Floats
from gridloom.models.site import Site
from gridloom.models.timegrid import DAY_S

# The objective is scaled so that the window's highest price is _PRICE_UNITS. The costs that
# break ties are a millionth of that, and still well above the solvers' tolerance of 1e-7.
_PRICE_UNITS = 1e3
_TIE_UNITS = 1e-3
_HOURS_A_MONTH = 730
_HOLDING_DISCOUNT = 0.99  # at equal prices, energy is used now rather than kept for a maybe


@dataclass(frozen=True)
class Window:
    """All that a plan depends on, apart from the site's fixed data."""

    start: int
    net_demand_kw: Floats
    """Demand and losses, less all available renewable power."""
    available_kw: Floats
    """Plant by step."""
    soc: Floats
    soh: Floats
    month_peak_kw: float
    final_soc_free: bool

    @property
    def steps(self) -> int:
        return len(self.net_demand_kw)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.steps)


def ratings(site: Site, name: str) -> Floats:
    """One field of every battery."""
    return np.array([getattr(battery, name) for battery in site.batteries], dtype=float)


def stored_energy_value(
    prices: Floats, charge_efficiency: float, discharge_efficiency: float
) -> float:
    """What a stored kWh is worth, given the import prices that follow.

    It can displace import in any step, but is never worth more than the cheapest recharge
    before that step: v = max over t of min(η_d · price[t], min over s ≤ t of price[s] / η_c).
    """
    recharge = np.minimum.accumulate(prices) / charge_efficiency
    best = np.minimum(discharge_efficiency * prices, recharge).max()
    return _HOLDING_DISCOUNT * max(float(best), 0.0)


class Inputs:
    """`values` has each parameter of the model. Costs in it are money times `units_per_money`."""

    def __init__(self, site: Site, shape: Shape, window: Window) -> None:
        self._site, self._shape, self._window = site, shape, window
        self._import_price = site.tariff.import_price[window.span]
        self._export_price = site.tariff.export_price[window.span]
        self._month = site.time.month[window.span] - site.time.month[window.start]
        self._demand_rates = site.tariff.demand_rates_per_kw(site.time)[
            site.time.month[window.start] :
        ]
        highest_rate = site.tariff.demand_charge_per_kw
        highest_price = (
            max(
                np.abs(self._import_price).max(),
                np.abs(self._export_price).max(),
                highest_rate / _HOURS_A_MONTH,
            )
            or 1.0
        )
        self.units_per_money = _PRICE_UNITS / (highest_price * shape.step_h)
        # Above anything that a stored kWh can cost or earn, a new monthly peak included.
        self._dearest_kwh = (
            2 * (highest_price + highest_rate / shape.step_h) * self.units_per_money
        ) / ratings(site, "charge_efficiency").min(initial=1.0)
        self._power_kw = ratings(site, "power_kw")
        self._lateness = np.arange(window.steps) / shape.steps

        by_step = self._meter_and_renewables() | self._battery_power()
        self.values = {name: self._padded(values) for name, values in by_step.items()}
        self.values |= self._battery_energy() | self._demand_charge()

    def _padded(self, values: Floats) -> Floats:
        padded = np.zeros((*values.shape[:-1], self._shape.steps))
        padded[..., : values.shape[-1]] = values
        return padded

    def _meter_and_renewables(self) -> dict[str, Floats]:
        site, window = self._site, self._window
        per_kw = self.units_per_money * self._shape.step_h
        curtailable = np.array([not plant.must_run for plant in site.renewables])
        curtailable_kw = window.available_kw * curtailable.reshape(-1, 1)
        net_kw, storage_kw = window.net_demand_kw, self._power_kw.sum()
        curtailed_net_kw = net_kw + curtailable_kw.sum(axis=0)
        import_limit_kw, export_limit_kw = (
            site.connection.import_limit_kw,
            site.connection.export_limit_kw,
        )
        unserved_max_kw = np.maximum(net_kw - import_limit_kw, 0.0)
        unserved_cost = (
            2
            * self._dearest_kwh
            * self._shape.step_h
            / ratings(site, "discharge_efficiency").min(initial=1.0)
        )
        # Dearer than charging, and dearer early, so that a battery fills before a plant is cut.
        curtailed_cost = _TIE_UNITS * (
            2.1 + 0.4 * np.outer(_ranks(len(curtailable)), 1 - self._lateness)
        )
        paid_to_consume = np.maximum(-np.minimum(self._import_price, self._export_price), 0.0)
        return {
            "net_demand_kw": net_kw,
            "import_cost": self._import_price * per_kw,
            "export_cost": -self._export_price * per_kw,
            "import_max_kw": (curtailed_net_kw + storage_kw).clip(0.0, import_limit_kw),
            "export_max_kw": (storage_kw - net_kw).clip(0.0, export_limit_kw),
            "curtailable_kw": curtailable_kw,
            "curtailed_cost": curtailed_cost,
            "unserved_max_kw": unserved_max_kw,
            "unserved_cost": np.where(unserved_max_kw > 0, unserved_cost, 0.0),
            "spilled_max_kw": np.maximum(-curtailed_net_kw - export_limit_kw, 0.0),
            "spilled_cost": _TIE_UNITS * (3 - 0.4 * self._lateness) + paid_to_consume * per_kw,
        }

    def _battery_power(self) -> dict[str, Floats]:
        """Among equal plans: move the least energy, charge early and discharge late."""
        ranks = _ranks(len(self._power_kw))
        each_step = np.ones(self._window.steps)
        round_trip = ratings(self._site, "charge_efficiency") * ratings(
            self._site, "discharge_efficiency"
        )
        return {
            "power_kw": np.outer(self._power_kw, each_step),
            "charge_cost": _TIE_UNITS * (1 + np.outer(ranks, self._lateness)),
            "discharge_cost": _TIE_UNITS * (1 + np.outer(ranks, 1 - self._lateness)),
            "outside_cost": np.outer(3 * _PRICE_UNITS / self._shape.step_h / round_trip, each_step),
        }

    def _battery_energy(self) -> dict[str, Floats]:
        site, window = self._site, self._window
        capacity_kwh = ratings(site, "capacity_kwh") * window.soh
        soc_min, soc_max = ratings(site, "soc_min"), ratings(site, "soc_max")
        target_soc, value, shortfall_cost = np.zeros((3, len(capacity_kwh)))
        stop = window.span.stop
        if stop < site.time.steps:
            next_day = site.tariff.import_price[stop : stop + DAY_S // site.time.step_s]
            value[:] = [
                stored_energy_value(
                    next_day, battery.charge_efficiency, battery.discharge_efficiency
                )
                for battery in site.batteries
            ]
        elif not window.final_soc_free:
            target_soc = ratings(site, "soc_initial").clip(soc_min, soc_max)
            shortfall_cost[:] = self._dearest_kwh
        return {
            "initial_kwh": capacity_kwh * window.soc,
            "min_kwh": capacity_kwh * soc_min,
            "max_kwh": capacity_kwh * soc_max,
            "floor_kwh": capacity_kwh * np.minimum(soc_min, window.soc),
            "ceiling_kwh": capacity_kwh * np.maximum(soc_max, window.soc),
            "final_value": value * self.units_per_money,
            "target_kwh": capacity_kwh * target_soc,
            "shortfall_cost": shortfall_cost,
        }

    def _demand_charge(self) -> dict[str, Floats]:
        months = self._shape.months
        if not months:
            return {}
        touched = self._month[-1] + 1
        peak_so_far_kw, peak_cost = np.zeros((2, months))
        peak_so_far_kw[0] = self._window.month_peak_kw
        peak_cost[:touched] = self._demand_rates[:touched] * self.units_per_money
        in_month = self._padded((self._month == np.arange(months)[:, None]).astype(float))
        return {"peak_so_far_kw": peak_so_far_kw, "peak_cost": peak_cost, "in_month": in_month}


def _ranks(devices: int) -> Floats:
    """Weights from 1 down to ½, unevenly spaced so that no exchange of turns is a tie."""
    return 0.5 ** (np.arange(devices) / max(devices, 1))
