"""Who gives way at the meter: flexible loads, plants that would export at a loss, and firm loads."""

import numpy as np
import pytest
from pytest import approx
from support import IDLE, SELF_CONSUMPTION, battery, diesel, load, period

FITTED = {"forecast": "fitted"}
CUT = {"cut": {"type": "outage", "at": "2024-01-01 06:00", "duration": "14h"}}


@pytest.mark.parametrize("controller", [IDLE, SELF_CONSUMPTION, {}, FITTED])
def test_cars_go_short_before_a_ward_does(simulate, controller):
    results = simulate(
        tariff={"import_price": 0.12},
        loads=load(100),
        flexible_loads={"cars": {"energy_kwh": 600, "max_kw": 100, "window": "08:00-18:00"}},
        generators={"set": diesel(min_kw=0, max_kw=120)},
        events=CUT,
        controller=controller,
    )
    assert results.series["site.unserved_kw"].sum() == approx(0, abs=1e-6)
    # Without a plan they wait for as long as their deadline allows, which is four hours.
    hours = 6 if "type" in controller else 10
    assert results.series["cars.unserved_kw"].sum() == approx(600 - hours * 20)
    assert results.summary["events"][0]["survived_h"] == 14


def test_loads_are_shed_by_their_value_and_firm_ones_last(simulate):
    def car(**keys):
        return {"energy_kwh": 240, "max_kw": 10, **keys}

    results = simulate(
        connection={"import_limit_kw": [55, 45, 35, 25, 15, 5]},
        loads={
            "ward": {"demand_kw": 10},
            "office": {"demand_kw": 10, "lost_load_cost_per_kwh": 3},
            "pool": {"demand_kw": 10, "shed_cost_per_kwh": 1},
        },
        flexible_loads={
            "toy": car(lost_load_cost_per_kwh=0.5),
            "bus": car(lost_load_cost_per_kwh=9),
            "van": car(),
        },
        controller=IDLE,
    )
    order = ["toy", "pool", "bus", "van", "office", "ward"]
    shed_kw = results.series[[f"{name}.unserved_kw" for name in order]].to_numpy()[:6]
    assert shed_kw == approx(10 * np.tri(6) - 5 * np.eye(6))
    costs = {"toy": 220 * 0.5, "pool": 180 * 1, "bus": 140 * 9, "office": 60 * 3}
    assert results.summary["operating_costs"] == approx(costs)


def test_a_flexible_load_throttles_to_a_users_bound_until_its_deadline(simulate):
    class Bound:
        every = "24h"

        def decide(self, now):
            return {"meter.max_kw": 30}

    results = simulate(
        loads=load([20, 25, 30, 10, *[0] * 20]),
        flexible_loads={"car": {"energy_kwh": 45, "max_kw": 20, "window": "00:00-04:00"}},
        controller={"object": Bound()},
    )
    assert results.series["car.demand_kw"].tolist()[:4] == approx([10, 5, 10, 20])
    assert results.series["car.deferred_kw"].tolist()[:4] == approx([10, 15, 10, 0])


def depot(seed):
    random = np.random.default_rng(seed)
    return {
        "time": period(20, history="7d"),
        "tariff": {
            "import_price": [0.08] * 6 + [0.16] * 16 + [0.08] * 2,
            "demand_charge_per_kw": 18,
        },
        "loads": load((30 + random.uniform(0, 30, 20 * 24)).tolist()),
        "flexible_loads": {"buses": {"energy_kwh": 1200, "max_kw": 500, "window": "18:00-06:00"}},
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("batteries", [{}, {"bess": battery(capacity_kwh=40, power_kw=20)}])
def test_a_depots_peak_does_not_creep(simulate, seed, batteries):
    # A night needs 100 kW on top of 45 on average, and never more than 160.
    summary = simulate(**depot(seed), batteries=batteries, controller=FITTED).summary
    assert summary["peak_import_kw"] < 175
    assert summary["unserved_kwh"] == approx(0, abs=1e-6)


def test_before_the_first_decision_arrives_flexible_loads_draw_evenly(simulate):
    series = simulate(**depot(0), events={"radio": {"type": "link", "delay": "2h"}}).series
    assert series["buses.demand_kw"].tolist()[:2] == approx([100, 100])


def sunny(seed, days=6):
    random = np.random.default_rng(seed)
    sun = np.maximum(np.sin((np.arange(24 * days) % 24 - 6) / 12 * np.pi), 0)
    return random.uniform(5, 30, 24 * days), 60 * sun * random.uniform(0, 1, 24 * days)


@pytest.mark.parametrize("forecast", ["perfect", "fitted", "persistence"])
@pytest.mark.parametrize("hedge", [True, False])
def test_nothing_is_exported_at_a_negative_price_and_nothing_else_is_curtailed(
    simulate, forecast, hedge
):
    demand_kw, pv_kw = sunny(0)
    price = np.resize([0.1] * 10 + [-0.2] * 5 + [0.1] * 9, len(pv_kw))
    summary = simulate(
        time=period(6),
        tariff={"import_price": 0.3, "export_price": price.tolist()},
        loads=load(demand_kw.tolist()),
        pv={"roof": {"available_kw": pv_kw.tolist()}},
        controller={"forecast": forecast, "hedge": hedge},
    ).summary
    net_kw = demand_kw - pv_kw
    assert summary["total_cost"] == approx(np.where(net_kw > 0, 0.3, price.clip(0)) @ net_kw)


def test_only_the_plant_that_would_export_at_a_loss_is_curtailed(simulate):
    series = simulate(
        tariff={"import_price": 0.3, "export_price": 0.05},
        loads=load([10, 30, 50]),
        pv={"free": {"available_kw": 20}, "leased": {"available_kw": 20, "cost_per_kwh": 0.1}},
        controller=FITTED,
    ).series
    assert series["leased.p_kw"].tolist()[:3] == approx([0, 10, 20])
    assert series["free.p_kw"].tolist()[:3] == approx([20, 20, 20])
    assert series["meter.curtailed_kw"].tolist()[:3] == approx([20, 10, 0])


def test_a_plant_stops_while_importing_pays(simulate):
    series = simulate(
        tariff={"import_price": [-0.1, 0.1], "export_price": [-0.1, 0.1]},
        loads=load(10),
        pv={"roof": {"available_kw": 20}},
        controller=FITTED,
    ).series
    assert series["roof.p_kw"].tolist() == approx([0, 20] * 12)


@pytest.mark.parametrize("controller", [IDLE, {}, FITTED])
def test_limits_that_vary_hold_in_their_steps(simulate, controller):
    export_kw, (demand_kw, pv_kw) = np.resize([10] * 10 + [1.5] * 5 + [10] * 9, 144), sunny(1)
    results = simulate(
        time=period(6),
        connection={"export_limit_kw": export_kw[:24].tolist()},
        tariff={"import_price": 0.32, "export_price": 0.08},
        loads=load(demand_kw.tolist()),
        pv={name: {"available_kw": (pv_kw / 2).tolist()} for name in "ab"},
        controller=controller,
    )
    assert results.series["meter.p_kw"].to_numpy() == approx(
        np.maximum(demand_kw - pv_kw, -export_kw)
    )
    assert results.summary["violation_steps"] == 0
