"""A scenario's `sizing`, in the terms of the sizing model."""

from dataclasses import dataclass, replace

import numpy as np

from gridloom.control.dispatch.window import Reserve
from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.scenario.loading import Draft, Scenario, build_scenario
from gridloom.studies.sizing.model.candidates import Candidate, Catalogue
from gridloom.studies.sizing.model.days import typical_days
from gridloom.studies.sizing.model.operation import SizingSettings
from gridloom.studies.sizing.model.period import Period, of_days, whole
from gridloom.studies.sizing.spec import SizingSpec

MAX_DEVICE_STEPS = 3_000_000
_EXAMPLE = (
    "{years: 8, interest: 0.06, batteries: {NAME: {max_kwh: 1000, cost_per_kwh: 400, c_rate: 0.5}}}"
)


@dataclass(frozen=True)
class SizingCase:
    draft: Draft
    files: dict[str, bytes]
    """Every input, by its name in the scenario."""
    scenario: Scenario
    spec: SizingSpec
    catalogue: Catalogue
    site: Site
    """With each candidate at its largest."""
    settings: SizingSettings

    def by_highs(self) -> "SizingCase":
        """For dispatching given sizes over a long series."""
        return replace(self, settings=self.settings._replace(solver="highs"))

    def period(self) -> Period:
        spec = self.spec
        if spec.period == "whole":
            return whole(self.site)
        per_month = spec.days_per_month if spec.period == "picked" else None
        return of_days(self.site, typical_days(self.site, spec.pv, per_month))


def load_case(draft: Draft) -> SizingCase:
    files: dict[str, bytes] = {}
    return case_of(draft, files, build_scenario(draft, files))


def case_of(draft: Draft, files: dict[str, bytes], scenario: Scenario) -> SizingCase:
    spec, site = scenario.spec.sizing, scenario.site
    if spec is None:
        raise InputError(draft.document.message(("sizing",), f"is required, such as {_EXAMPLE}"))
    site.refuse_other_kinds("sizing", Load, FlexibleLoad, Renewable, Battery, Generator)
    site.refuse_budgets("sizing")
    if site.foreign:
        cause = "a foreign simulator cannot be foreseen for sizing; save its output to a file"
        raise InputError(draft.document.message(("simulators",), cause))
    if site.time.steps * (len(site.devices) - len(site.loads)) > MAX_DEVICE_STEPS:
        cause = (
            f"its steps times its controllable devices exceed {MAX_DEVICE_STEPS:,}; size on a "
            "shorter period or a longer step"
        )
        raise InputError(draft.document.message(("time",), cause))
    candidates = (*_batteries(scenario, spec), *_pv_units(scenario, spec))
    catalogue = Catalogue(candidates, spec.years, spec.interest, spec.max_sites)

    # Standby, cooling and self-discharge are stated for one size, and count only with `verify`.
    batteries = [replace(battery, pack=None) for battery in site.batteries]
    renewables = list(site.renewables)
    for each in candidates:
        if each.kind == "battery":
            kwh, kw = each.max_size
            batteries[each.row] = _resized(batteries[each.row], kwh, kw)
        else:
            pv = renewables[each.row]
            available_kw = pv.available_kw * each.max_size[0] / stated_kw(scenario, each)
            renewables[each.row] = replace(pv, available_kw=available_kw, must_run=False)
    # A period that ends as it begins has no place for a tank, so each plan is checked against it.
    units = tuple(replace(unit, fuel=None) for unit in site.generators)
    largest = site.with_devices(*batteries, *renewables, *units)
    return SizingCase(draft, files, scenario, spec, catalogue, largest, _settings(scenario, spec))


def _resized(battery: Battery, capacity_kwh: float, power_kw: float) -> Battery:
    factor = power_kw / (battery.power_kw or power_kw)
    return replace(
        battery,
        capacity_kwh=capacity_kwh,
        power_kw=power_kw,
        max_charge_kw=battery.max_charge_kw * factor,
        max_discharge_kw=battery.max_discharge_kw * factor,
    )


def stated_kw(scenario: Scenario, unit: Candidate) -> float:
    """The rating that a candidate PV unit's output in the scenario belongs to."""
    assert scenario.spec.sizing is not None
    given_kw = scenario.spec.sizing.pv[unit.name].series_peak_kw
    return given_kw or scenario.spec.pv[unit.name].rated_kw


def _whole_units(max_size: float, unit: float | None) -> float:
    return max_size if unit is None else (max_size / unit + 1e-9) // 1 * unit


def _batteries(scenario: Scenario, spec: SizingSpec) -> list[Candidate]:
    site, candidates = scenario.site, []
    for name, keys in spec.batteries.items():
        row = [battery.name for battery in site.batteries].index(name)
        kwh = _whole_units(keys.max_kwh, keys.unit_kwh)
        filling_kw = kwh / site.time.step_h / site.batteries[row].charge_efficiency
        candidates.append(
            Candidate(
                *(name, "battery", row),
                max_size=(kwh, keys.c_rate * kwh if keys.c_rate else keys.max_kw or filling_kw),
                min_size=keys.min_kwh,
                unit=keys.unit_kwh,
                c_rate=keys.c_rate,
                price=(keys.cost_per_kwh, keys.cost_per_kw or 0.0),
                fixed_cost=keys.fixed_cost,
                fixed_om_per_year=(keys.om_per_kwh_year, keys.om_per_kw_year),
                years=spec.years,
            )
        )
    return candidates


def _pv_units(scenario: Scenario, spec: SizingSpec) -> list[Candidate]:
    return [
        Candidate(
            *(name, "pv", [unit.name for unit in scenario.site.renewables].index(name)),
            max_size=(_whole_units(keys.max_kw, keys.unit_kw), 0.0),
            min_size=keys.min_kw,
            unit=keys.unit_kw,
            c_rate=None,
            price=(keys.cost_per_kw, 0.0),
            fixed_cost=keys.fixed_cost,
            fixed_om_per_year=(keys.om_per_kw_year, 0.0),
            years=keys.years or spec.years,
        )
        for name, keys in spec.pv.items()
    ]


def _settings(scenario: Scenario, spec: SizingSpec) -> SizingSettings:
    """The network's limits and the reserve are as the scenario's optimiser holds them."""
    controller, site = scenario.spec.controller, scenario.site
    if not isinstance(controller, RollingHorizonSpec):
        controller = RollingHorizonSpec()
    reserve = None
    if asked := controller.reserve:
        reserve = Reserve(asked.kw, asked.demand_share, asked.duration.total_seconds() / HOUR_S)
    # An export limit or a shared inverter cuts even a unit that must run.
    must_run = frozenset(
        unit.name
        for unit, inverter_kw in zip(site.renewables, site.shared_inverter_kw, strict=True)
        if unit.must_run
        and np.isinf(np.minimum(inverter_kw, site.connection.export_limit_kw)).all()
    )
    limit_s = spec.time_limit.total_seconds()
    return SizingSettings(
        spec.solver, limit_s, spec.mip_gap, controller.network_limits, reserve, must_run
    )
