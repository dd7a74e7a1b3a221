"""The years that a scenario's data give, and how they change as they are replayed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridloom.core.site import Site
from gridloom.core.timegrid import DAY_S, HOUR_S, local_index
from gridloom.devices.generator.model import Generator
from gridloom.errors import InputError
from gridloom.scenario.loading import Scenario, build_scenario, draft_scenario
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.tariff.model import Factors, Tariff

_YEAR_S = 365 * DAY_S - HOUR_S  # a clock change may take an hour of it
_GENERATOR_COSTS = ("cost_per_h", "cost_per_kwh", "cost_per_kw2h", "start_cost", "stop_cost")


def data_years(
    scenario: Scenario, max_years: int, shipped: dict[str, bytes] | None = None
) -> list[Scenario]:
    """Each whole year of its period. A shorter period is extended to one."""
    time = scenario.site.time
    length_s = time.end_s - time.start_s
    if _YEAR_S <= length_s <= _YEAR_S + DAY_S + 2 * HOUR_S:
        return [scenario]
    start, end = local_index(np.array([time.start_s, time.end_s]), time.timezone).tz_localize(None)
    years, files, draft = [], dict(shipped or scenario.kept_files), draft_scenario(scenario)
    for number in range(min(max(length_s // _YEAR_S, 1), max_years)):
        first, last = (start + pd.DateOffset(years=number + later) for later in (0, 1))
        last = min(last, end) if length_s >= _YEAR_S else last
        dates = {"time.start": first.isoformat(), "time.end": last.isoformat()}
        try:
            years.append(build_scenario(draft.changed(dates), files, shipped is None, time))
        except InputError as error:
            raise InputError(
                *(f"for the year from {first:%Y-%m-%d}: {cause}" for cause in error.problems)
            ) from None
    return years


def after_years(site: Site, trends: LifetimeSpec, years: int) -> Site:
    demand, prices = (1 + trends.load_growth) ** years, (1 + trends.price_escalation) ** years
    output = {"pv": (1 - trends.pv_degradation) ** years, "wind": 1.0}
    return replace(
        site,
        past=site.past and after_years(site.past, trends, max(years - 1, 0)),
        events=site.events
        and replace(site.events, seed=(*site.events.seed, *[years] * bool(years))),
        expectations=(),
        tariff=_escalated(site.tariff, prices),
        load_scale=site.load_scale * demand,
    ).with_devices(
        *(
            replace(load, demand_kw=load.demand_kw * demand, demand_kvar=load.demand_kvar * demand)
            for load in site.loads
        ),
        *(
            replace(unit, available_kw=unit.available_kw * output[unit.kind])
            for unit in site.renewables
        ),
        *(_with_costs_scaled(unit, prices) for unit in site.generators),
    )


def _with_costs_scaled(unit: Generator, factor: float) -> Generator:
    costs = {key: getattr(unit, key) * factor for key in _GENERATOR_COSTS}
    return replace(
        unit, in_outage=unit.in_outage and _with_costs_scaled(unit.in_outage, factor), **costs
    )


def _escalated(tariff: Tariff, factor: float) -> Tariff:
    scaled = tariff.scaled(Factors(factor, factor, factor, factor))
    return replace(scaled, co2_price_per_kg=tariff.co2_price_per_kg * factor)
