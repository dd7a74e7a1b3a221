import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import IDLE, SELF_CONSUMPTION, URBAN, battery, load, lossy, period, schedule

import gridloom
from gridloom.control.local import balancing as settlement


def test_efficiency_is_lost_inside_the_battery(simulate):
    series = simulate(
        batteries={"bess": lossy()}, controller=schedule(bess=[9, -10] + [0] * 22)
    ).series
    assert series["bess.soc"].iloc[:2].tolist() == approx([0.4, 0.49])
    assert series["meter.p_kw"].iloc[:2].tolist() == [-9, 10]


def test_the_grid_sees_delivered_power_and_not_the_setpoint(simulate):
    series = simulate(
        batteries={"bess": battery(soc_initial=0.6)}, controller=schedule(bess=80)
    ).series
    assert series["bess.setpoint_kw"].iloc[:3].tolist() == [80, 80, 80]
    assert series["meter.p_kw"].iloc[:3].tolist() == approx([-50, -10, 0])


def test_self_consumption_shares_by_room_and_stops_at_the_limits(simulate):
    series = simulate(
        loads=load([0, 0, 90] + [0] * 21),
        pv={"roof": {"available_kw": [30, 100] + [0] * 22}},
        batteries={"big": battery(), "small": battery(power_kw=10)},
        controller=SELF_CONSUMPTION,
    ).series.iloc[:3]
    assert series["big.p_kw"].tolist() == approx([-25, -25, 50])
    assert series["small.p_kw"].tolist() == approx([-5, -10, 10])
    assert series["meter.p_kw"].tolist() == approx([0, -65, 30])


def test_under_idle_the_limits_hold_and_the_battery_rests(simulate):
    results = simulate(
        connection={"import_limit_kw": 30, "export_limit_kw": 5},
        loads={"a": {"demand_kw": [40, 0]}, "b": {"demand_kw": [20, 10]}},
        pv={"roof": {"available_kw": [0, 45]}},
        wind={"mast": {"available_kw": [0, 15]}},
        batteries={"bess": battery()},
        controller=IDLE,
    )
    series = results.series.iloc[:2]
    assert series["meter.p_kw"].tolist() == approx([30, -5])
    assert series[["a.unserved_kw", "b.unserved_kw"]].iloc[0].tolist() == approx([20, 10])
    assert series[["roof.p_kw", "mast.p_kw"]].iloc[1].tolist() == approx([11.25, 3.75])
    assert not results.series["bess.p_kw"].any()
    assert results.summary["unserved_kwh"] == approx(12 * 30)
    assert results.summary["curtailed_kwh"] == approx(12 * 45)
    assert results.summary["violation_steps"] == 0


def test_a_schedule_backs_off_before_load_is_shed_or_pv_curtailed(simulate):
    results = simulate(
        connection={"import_limit_kw": 30, "export_limit_kw": 0},
        loads=load(20),
        pv={"roof": {"available_kw": [0, 10]}},
        batteries={"bess": battery()},
        controller=schedule(bess=[-40, 40]),
    )
    assert results.series["bess.p_kw"].iloc[:2].tolist() == approx([-10, 10])
    assert results.summary["unserved_kwh"] + results.summary["curtailed_kwh"] == approx(0)


def test_a_capped_plant_is_released_before_load_is_shed(simulate):
    first = simulate(
        connection={"import_limit_kw": 10},
        loads=load(40),
        pv={"roof": {"available_kw": 50}},
        controller=schedule(roof=5),
    ).series.iloc[0]
    assert first[["roof.setpoint_kw", "roof.p_kw", "site.unserved_kw"]].tolist() == approx(
        [5, 30, 0]
    )


def test_must_run_plants_are_cut_last(simulate, optimiser):
    series = simulate(
        connection={"export_limit_kw": 0},
        loads=load([30, 10]),
        pv={"free": {"available_kw": 20}, "bound": {"available_kw": 20, "must_run": True}},
        controller=optimiser,
    ).series.iloc[:2]
    assert series["free.p_kw"].tolist() == approx([10, 0])
    assert series["bound.p_kw"].tolist() == approx([20, 10])


def test_an_export_that_nothing_can_stop_is_a_violation(simulate):
    summary = simulate(
        connection={"export_limit_kw": 0}, loads=load([-5, 5]), controller=IDLE
    ).summary
    assert (summary["violation_steps"], summary["violations"]["connection"]) == (12, 12)


def test_limits_hold_at_the_meter_with_the_networks_losses(simulate):
    series = simulate(
        grid=URBAN | {"load_scale": [1, 0.2]},
        connection={"import_limit_kw": 3000, "export_limit_kw": 0},
        pv={"field": {"bus": 18, "available_kw": [0, 3000]}},
        controller=IDLE,
    ).series.iloc[:2]
    assert series["meter.p_kw"].tolist() == approx([3000, 0], abs=1e-4)
    assert series["grid.demand_kw"].tolist() == approx([3715, 743])
    assert (series["grid.losses_kw"] > 10).all()


def test_a_block_that_does_not_settle_is_counted(monkeypatch):
    monkeypatch.setattr(settlement, "_STALLED_PASSES", 2)
    scenario = {"time": period(), "grid": URBAN, "connection": {"import_limit_kw": 3000}}
    assert gridloom.run(scenario | {"controller": IDLE}).summary["unsettled_steps"] == 24


def random_feeder(seed, controller):
    random = np.random.default_rng(seed)
    if controller == "schedule":
        control = schedule(a=random.uniform(-900, 900, 24), field=random.uniform(0, 3000, 24))
    else:
        control = {"type": controller}
    return {
        "time": period(2, "2h", "2024-01-31"),
        "grid": URBAN | {"load_scale": random.uniform(0, 1, 24)},
        "connection": {
            "import_limit_kw": random.uniform(500, 3000),
            "export_limit_kw": random.choice([0, 300]),
        },
        "tariff": {"import_price": random.uniform(0.05, 0.3, 24), "demand_charge_per_kw": 1},
        "loads": load(random.uniform(0, 300, 24), bus=9, power_factor=0.9),
        "pv": {"field": {"bus": 17, "available_kw": random.uniform(0, 3000, 24)}},
        "wind": {"mast": {"bus": 25, "available_kw": random.uniform(0, 500, 24), "must_run": True}},
        "batteries": {
            "a": lossy(bus=33, capacity_kwh=3000, power_kw=700, ageing="lfp"),
            "b": lossy(0.95, bus=6, capacity_kwh=1000, power_kw=500, soc_min=0.2, ageing="nmc"),
        },
        "controller": control,
    }


@pytest.mark.parametrize("controller", ["idle", "self_consumption", "schedule", "rolling_horizon"])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_blocks_and_lock_step_agree_and_hold_the_limits(simulate, controller, seed):
    scenario = random_feeder(seed, controller)
    blocks, steps = (simulate(**scenario, exchange=way).series for way in ("block", "lockstep"))
    pd.testing.assert_frame_equal(blocks, steps, rtol=1e-7, atol=1e-4)
    limits = scenario["connection"]
    assert blocks["meter.p_kw"].max() <= limits["import_limit_kw"] + 1e-4
    assert blocks["meter.p_kw"].min() >= -limits["export_limit_kw"] - 1e-4
    shedding = blocks["grid.unserved_kw"] > 1e-3
    assert (blocks["field.p_kw"] > blocks["field.available_kw"] - 1e-3)[shedding].all()
