"""From a tariff as a bill states it to rates for each step."""

from collections.abc import Callable

import numpy as np

from gridloom.core.arrays import Floats, Ints
from gridloom.core.timegrid import HOUR_S, TimeGrid
from gridloom.errors import InputError, suggest
from gridloom.inputs.units import Quantity
from gridloom.scenario.document import Place
from gridloom.scenario.fields import clock_span, clock_time, day_kinds, spell_duration
from gridloom.scenario.series import Series
from gridloom.scenario.validation import Checking
from gridloom.tariff.model import DemandCharge, Market, Tariff
from gridloom.tariff.periods import DAY_KINDS, DAY_MIN, Rule, period_of_each_step
from gridloom.tariff.spec import DemandChargeSpec, TariffSpec, WhenSpec

_SHORTHAND = "demand_charge_per_kw"
_QUANTITIES: dict[str, Quantity] = {
    "import_price": "price",
    "export_price": "price",
    "import_co2_kg_per_kwh": "emissions",
}


def build_tariff(
    spec: TariffSpec,
    time: TimeGrid,
    read: Callable[[Place, Series, Quantity, bool], Floats],
    checking: Checking,
) -> Tariff:
    """`read` resolves a series."""
    series = {
        key: read(("tariff", key), getattr(spec, key), quantity, quantity == "price")
        for key, quantity in _QUANTITIES.items()
    }
    added = np.array([[spec.import_fee_per_kwh], [-spec.export_fee_per_kwh], [0.0]])
    period = np.broadcast_to(0, time.steps)
    if spec.periods:
        with checking("tariff", "periods"):
            rules = {
                name: list(map(_rule, part.when)) if part.when else None
                for name, part in spec.periods.items()
            }
            period = period_of_each_step(rules, spec.holidays, time)
        prices = [(part.import_price, part.export_price, 0.0) for part in spec.periods.values()]
        added = added + np.array(prices)[period].T
    fixed = dict(zip(series, np.broadcast_to(added, (3, time.steps)), strict=True))
    market = None
    if spec.published_at is not None:
        # A plain number is no market's price, and needs no forecast.
        varying = {key: series[key] for key in series if not isinstance(getattr(spec, key), float)}
        market = Market(60 * clock_time(spec.published_at), varying, fixed)

    stated = dict(spec.demand_charges)
    if spec.demand_charge_per_kw:
        stated[_SHORTHAND] = DemandChargeSpec(per_kw=spec.demand_charge_per_kw)
    charges = []
    for name, charge in stated.items():
        with checking("tariff", "demand_charges", name):
            charges.append(_demand_charge(name, charge, list(spec.periods), period, time))
    return Tariff(
        import_price=series["import_price"] + fixed["import_price"],
        export_price=series["export_price"] + fixed["export_price"],
        import_co2_kg_per_kwh=series["import_co2_kg_per_kwh"],
        month_share=time.month_coverage if spec.prorate else np.ones(len(time.months)),
        co2_price_per_kg=spec.co2_price_per_kg,
        fixed_charge_per_month=spec.fixed_charge_per_month,
        fixed_charge_per_day=spec.fixed_charge_per_day,
        demand_charges=tuple(charges),
        market=market,
    )


def _rule(when: WhenSpec) -> Rule:
    return Rule(
        months=when.months or range(1, 13),
        days=day_kinds(list(when.days or DAY_KINDS)),
        hours_min=list(map(clock_span, when.hours)) if when.hours else [(0, DAY_MIN)],
    )


def _demand_charge(
    name: str, spec: DemandChargeSpec, periods: list[str], period: Ints, time: TimeGrid
) -> DemandCharge:
    counted = np.broadcast_to(True, time.steps)
    if spec.periods is not None:
        for unknown in set(spec.periods) - set(periods):
            raise InputError(f"'{unknown}' is not one of the periods; {suggest(unknown, periods)}")
        counted = np.isin(period, [periods.index(part) for part in spec.periods])

    interval_steps, opens = 1, np.broadcast_to(True, time.steps)
    if spec.interval is not None:
        interval_s = int(spec.interval.total_seconds())
        if HOUR_S % interval_s or (interval_s % time.step_s and time.step_s % interval_s):
            raise InputError(
                f"the interval ({spell_duration(spec.interval)}) must divide an hour, and be a "
                "multiple or a divisor of the step"
            )
        if interval_s > time.step_s:
            interval_steps = interval_s // time.step_s
            opens = time.wall_s % interval_s < time.step_s
            if (np.diff(counted) & ~opens[1:]).any():
                raise InputError(
                    "its periods must begin and end on the boundaries of its intervals"
                )
    ratchet = spec.ratchet
    return DemandCharge(
        name,
        spec.per_kw,
        spec.per_kw if spec.excess_per_kw is None else spec.excess_per_kw,
        counted,
        interval_steps,
        opens,
        spec.contracted_kw,
        *((ratchet.share, ratchet.months, ratchet.earlier_peak_kw) if ratchet else (0.0, 0, 0.0)),
    )
