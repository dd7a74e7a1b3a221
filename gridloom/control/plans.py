"""A plan as setpoints for the plant, and as a record for the results."""

from dataclasses import replace

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.dispatch.part import parts_of
from gridloom.control.dispatch.planner import NEGLIGIBLE_KW, Dispatch, Plan
from gridloom.control.forecasts.base import Forecast
from gridloom.control.observation import forecast_series
from gridloom.core.arrays import Bools, Floats
from gridloom.core.site import Site
from gridloom.devices.base import Role, by_device
from gridloom.devices.battery.policy import LEVELS
from gridloom.devices.generator.dispatch.units import is_committed
from gridloom.outputs.storage.plans import PlanRecord


def setpoints_of(
    site: Site, span: slice, forecast: Forecast, dispatch: Dispatch, hedged: bool = False
) -> Setpoints:
    rows = site.rows
    power_kw = dispatch.move_kw.copy()
    power_kw[rows.flexible] *= -1
    shed_kw, curtailed_kw = power_kw[rows.loads].copy(), -power_kw[rows.renewables]
    power_kw[rows.loads] = np.where(shed_kw > NEGLIGIBLE_KW, forecast.demand_kw - shed_kw, np.inf)
    capped = (curtailed_kw > NEGLIGIBLE_KW) & ~_local_control_curtails(site, span, dispatch, hedged)
    planned_kw = np.maximum(forecast.available_kw - curtailed_kw, 0.0)
    power_kw[rows.renewables] = np.where(capped, planned_kw, np.inf)

    meter_max_kw = np.full(len(dispatch.meter_kw), np.inf)
    for charge, billed_kw in zip(site.tariff.demand_charges, dispatch.billed_kw, strict=True):
        # A step may exceed the billed demand if its interval's mean does not.
        allowed_kw = np.maximum(billed_kw, dispatch.meter_kw)
        meter_max_kw = np.where(
            charge.counted[span], np.minimum(meter_max_kw, allowed_kw), meter_max_kw
        )
    run = dispatch.running
    if not site.connection.limits_import:  # nothing calls for standing by
        free_to_stop = np.array([not is_committed(unit) for unit in site.generators], dtype=bool)
        run = run & ~(free_to_stop[:, None] & (power_kw[rows.generators] <= NEGLIGIBLE_KW))
    at_rest = Setpoints.at_rest(site, len(meter_max_kw))
    return replace(
        at_rest, power_kw=power_kw, run=run, q_kvar=dispatch.q_kvar, meter_max_kw=meter_max_kw
    )


def without_needless_caps(
    site: Site, span: slice, forecast: Forecast, setpoints: Setpoints
) -> Setpoints:
    """Lift the plan's caps on PV and wind, since local control curtails only what it must.

    A cap wastes whatever the forecast missed. Caps stay where a unit costs more than the supply
    that it displaces, and on a network without protection.
    """
    rows, power_kw = site.rows.renewables, setpoints.power_kw.copy()
    if site.connection.former is None:
        prices = forecast.prices or site.tariff.prices(span)
        displaced = site.tariff.import_cost_per_kwh(prices)[: span.stop - span.start]
    else:
        displaced = by_device(site.generators, "cost_per_kwh").clip(0.0).min(initial=np.inf)
    too_dear = (by_device(site.renewables, "cost_per_kwh") > displaced) & (
        by_device(site.renewables, "must_run") == 0
    )
    unexpected = too_dear & (forecast.available_kw <= NEGLIGIBLE_KW)
    caps_kw = np.where(too_dear, np.where(unexpected, 0.0, power_kw[rows]), np.inf)
    if site.network is not None and not site.local.protects:
        caps_kw = np.minimum(caps_kw, power_kw[rows])
    power_kw[rows] = caps_kw
    return replace(setpoints, power_kw=power_kw)


def _local_control_curtails(site: Site, span: slice, dispatch: Dispatch, hedged: bool) -> Bools:
    """The steps in which the export limit forces the planned curtailment.

    Local control would curtail the same units there, and it sees the true surplus, so they need
    no cap. Batteries that are `hedged` follow a policy, and decide for themselves what they take.
    """
    move_kw = dispatch.move_kw
    full = dispatch.soc >= by_device(site.batteries, "soc_max") - 1e-9
    full &= move_kw[site.rows.batteries] <= NEGLIGIBLE_KW
    flat_out = move_kw[site.rows.batteries] <= NEGLIGIBLE_KW - by_device(
        site.batteries, "charge_kw"
    )
    p_min_kw = by_device(site.generators, "min_kw") * dispatch.running
    return (
        (dispatch.meter_kw <= NEGLIGIBLE_KW - site.connection.during(span).export_limit_kw)
        & (full | flat_out | hedged).all(axis=0)
        & (move_kw[site.rows.generators] <= p_min_kw + NEGLIGIBLE_KW).all(axis=0)
        & ~dispatch.has_cut
        & (len({unit.cost_per_kwh for unit in site.renewables if not unit.must_run}) <= 1)
    )


def record_of(
    site: Site, acted: slice, forecast: Forecast, plan: Plan, setpoints: Setpoints
) -> PlanRecord:
    steps, dispatch = len(forecast.load_scale), plan.dispatch
    unknown = np.full((len(site.devices) + 1, steps), np.nan)
    move_kw = dispatch.move_kw if dispatch else unknown
    series: dict[str, Floats] = {
        "meter.net_demand_kw": plan.net_demand_kw,
        "meter.p_kw": dispatch.meter_kw if dispatch else unknown[0],
        "meter.min_kw": setpoints.meter_min_kw,
        "meter.max_kw": setpoints.meter_max_kw,
        **forecast_series(site, forecast),
    }
    if setpoints.demand_limit_kw is not None and setpoints.policy is not None:
        series["meter.max_kw"] = np.vstack([setpoints.meter_max_kw, setpoints.demand_limit_kw]).min(
            axis=0
        )
        for name, levels in zip(LEVELS, setpoints.policy, strict=False):
            series |= {
                f"{each.name}.{name}": soc for each, soc in zip(site.batteries, levels, strict=True)
            }
    if forecast.prices is not None:
        series["meter.import_price"] = forecast.prices.import_price[:steps]
        series["meter.export_price"] = forecast.prices.export_price[:steps]
    for part in parts_of(site):
        planned = part.planned(forecast, move_kw[part.rows])
        if part.role is Role.STORAGE:
            planned["soc"] = dispatch.soc if dispatch else unknown[part.rows]
        for quantity, values in planned.items():
            series |= {
                f"{each.name}.{quantity}": row
                for each, row in zip(part.devices, values, strict=True)
            }
    short = (
        dispatch is not None and dispatch.reserve_short_kw[: acted.stop - acted.start].max() > 1e-3
    )
    facts = {
        key: getattr(plan, key)
        for key in ("status", "message", "objective", "gap", "solve_s", "rounds", "limits_broken")
    }
    return PlanRecord(acted.start, steps, facts | {"reserve_short": bool(short)}, series)
