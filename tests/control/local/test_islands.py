import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import (
    IDLE,
    RURAL,
    SELF_CONSUMPTION,
    battery,
    diesel,
    island,
    load,
    lossy,
    period,
    schedule,
)

from gridloom.control.dispatch.solvers.highs import Highs
from gridloom.control.dispatch.solvers.solution import Solution


def test_a_generator_takes_the_imbalance_and_beyond_it_the_plant_curtails_or_sheds(simulate):
    results = simulate(
        connection=island("g"),
        loads=load([30, 70, 20]),
        pv={"roof": {"available_kw": [0, 5, 40]}},
        generators={"g": diesel()},
        batteries={"bess": battery()},
        controller=IDLE,
    )
    series = results.series.iloc[:3]
    assert series["g.p_kw"].tolist() == approx([30, 50, 10])
    assert series["site.unserved_kw"].tolist() == approx([0, 15, 0])
    assert series["roof.p_kw"].tolist() == approx([0, 5, 10])
    assert results.series["meter.p_kw"].to_numpy() == approx(0)
    assert (results.summary["unserved_kwh"], results.summary["curtailed_kwh"]) == approx((120, 240))


def test_a_battery_forms_the_grid_until_it_is_empty(simulate):
    series = simulate(
        connection=island("b"), loads=load(20), batteries={"b": battery()}, controller=IDLE
    ).series
    assert series["site.unserved_kw"].iloc[:4].tolist() == approx([0, 0, 10, 20])


def test_a_scheduled_battery_charges_from_the_former_as_far_as_that_can(simulate):
    first = simulate(
        connection=island("g"),
        loads=load(30),
        generators={"g": diesel()},
        batteries={"bess": battery()},
        controller=schedule(bess=-40),
    ).series.iloc[0]
    assert first[["g.p_kw", "bess.p_kw", "site.unserved_kw"]].tolist() == approx([50, -20, 0])


@pytest.mark.parametrize(
    ("controller", "generator_kw", "battery_kw"),
    [
        ({"forecast": "persistence"}, [20, 40, 50], [0, 0, 15]),
        (SELF_CONSUMPTION, [10, 10, 50], [10, 30, 10]),
    ],
)
def test_who_takes_an_unforeseen_load(simulate, controller, generator_kw, battery_kw):
    series = simulate(
        time=period(0.125),
        connection=island("g"),
        loads=load([20, 40, 65]),
        generators={"g": diesel()},
        batteries={"bess": battery(charge_efficiency=0.9)},
        controller=controller,
    ).series
    assert series["g.p_kw"].tolist() == approx(generator_kw)
    assert series["bess.p_kw"].tolist() == approx(battery_kw)


def test_a_minimum_output_that_nothing_can_take_is_a_violation(simulate, optimiser):
    summary = simulate(
        connection=island("g"),
        loads=load([4, 20]),
        generators={"g": diesel()},
        controller=optimiser,
    ).summary
    assert (summary["violations"]["connection"], summary["failed_solves"]) == (12, 0)


def test_the_former_covers_the_losses_from_its_own_bus(simulate):
    def losses_kw(bus):
        results = simulate(
            grid=RURAL,
            connection=island("g"),
            generators={"g": diesel(bus=bus, max_kw=5000)},
            controller=IDLE,
        )
        first = results.series.iloc[0]
        assert results.bus_vm_pu[str(bus)].iloc[0] == approx(1)
        assert first["g.p_kw"] == approx(first["grid.demand_kw"] + first["grid.losses_kw"])
        return first["grid.losses_kw"]

    assert losses_kw(1) == approx(59.458, abs=5e-4)
    assert losses_kw(10) > 200


def test_reserve_starts_a_second_set(simulate, optimiser):
    site = {
        "time": period(0.125),
        "connection": island("a"),
        "loads": load([20, 45, 95]),
        "generators": {"a": diesel(), "b": diesel(cost_per_h=1)},
    }
    assert simulate(**site, controller=optimiser).series["b.running"].tolist() == [0, 0, 1]
    results = simulate(**site, controller=optimiser | {"reserve": {"kw": 2, "demand_share": 0.1}})
    assert results.series["b.running"].tolist() == [0, 1, 1]
    assert (results.summary["plans_short_of_reserve"], results.summary["unserved_kwh"]) == (
        1,
        approx(0),
    )


def test_a_battery_holds_the_energy_behind_its_reserve(simulate, optimiser):
    series = simulate(
        tariff={"import_price": 0.3},
        loads=load(10),
        batteries={"bess": battery(soc_initial=1, discharge_efficiency=0.8)},
        controller=optimiser | {"reserve": {"kw": 10, "duration": "2h"}, "final_soc": "free"},
    ).series
    assert series["bess.soc"].min() == approx(0.25)


@pytest.mark.parametrize("controller", [SELF_CONSUMPTION, {"final_soc": "free"}])
def test_backup_energy_is_only_used_to_avoid_shedding(simulate, controller):
    results = simulate(
        tariff={"import_price": 0.3},
        connection={"import_limit_kw": 20},
        loads=load([20] * 23 + [45]),
        batteries={"bess": battery(backup_soc=0.4)},
        controller=controller,
    )
    assert results.series["bess.soc"].iloc[:23].min() >= 0.4 - 1e-9
    assert results.series["bess.soc"].iloc[23] < 0.3
    assert results.summary["unserved_kwh"] == approx(0)


def test_after_a_failed_solve_the_island_keeps_its_load(simulate, monkeypatch):
    monkeypatch.setattr(Highs, "solve", lambda *_: Solution("failed", "no licence"))
    summary = simulate(
        connection=island("bess"),
        loads=load(70),
        generators={"a": diesel(), "b": diesel()},
        batteries={"bess": battery()},
    ).summary
    assert (summary["failed_solves"], summary["unserved_kwh"]) == (1, approx(0))


@pytest.mark.parametrize("former", ["a", "big", None])
@pytest.mark.parametrize(
    "controller", [IDLE, SELF_CONSUMPTION, {"forecast": "persistence", "mip_gap": 0}], ids=range(3)
)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
def test_a_site_with_everything_balances_alike_in_blocks_and_lock_step(
    simulate, former, controller, seed
):
    random = np.random.default_rng(seed)
    restrictions = {} if former else {"grid_charging": False, "grid_export": False}
    site = {
        "time": period(1, "2h"),
        "grid": RURAL | {"load_scale": random.uniform(0.1, 0.4, 12)},
        "connection": island(former) if former else {"import_limit_kw": 600, "export_limit_kw": 50},
        "loads": load(random.uniform(0, 300, 12), bus=9, power_factor=0.9, shed_cost_per_kwh=2),
        "flexible_loads": {"pump": {"bus": 5, "energy_kwh": 900, "max_kw": 200, "window": "6-20"}},
        "pv": {"field": {"bus": 19, "available_kw": random.uniform(0, 1500, 12)}},
        "wind": {"mast": {"bus": 8, "available_kw": random.uniform(0, 900, 12), "rating_kva": 900}},
        "generators": {
            "a": diesel(bus=1, min_kw=50, max_kw=700, ramp_kw_per_h=250),
            "b": diesel(bus=3, min_kw=50, max_kw=300, cost_per_kwh=0.35, min_up="4h"),
        },
        "batteries": {
            "big": lossy(bus=2, capacity_kwh=2000, power_kw=500, backup_soc=0.3, ageing="lfp"),
            "dc": lossy(
                0.95,
                bus=19,
                capacity_kwh=900,
                power_kw=300,
                shared_inverter={"pv": "field", "limit_kw": 800},
                **restrictions,
            ),
        },
        "controller": controller,
    }
    blocks, steps = (simulate(**site, exchange=way) for way in ("block", "lockstep"))
    series = blocks.series
    pd.testing.assert_frame_equal(series, steps.series, rtol=1e-6, atol=1e-3)
    assert (blocks.summary["violations"]["connection"], blocks.summary["failed_solves"]) == (0, 0)
    assert (series["field.p_kw"] + series["dc.p_kw"]).abs().max() <= 800 + 1e-4
    assert series["pump.demand_kw"].sum() * 2 == approx(900)
    if not former:
        assert (series["dc.p_kw"].clip(lower=0) * series["meter.p_kw"]).min() > -1e-2


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"connection": {"island": True}}, "an island needs `formed_by`"),
        ({"connection": {"formed_by": "g"}}, "needs `island: true`"),
        ({"connection": island("site")}, "'site' is not a generator or battery"),
        (
            {"connection": island("g") | {"import_limit_kw": 5}},
            "import_limit_kw cannot be used with island",
        ),
        ({"connection": island("g"), "tariff": {"import_price": 1}}, "cannot be used in an island"),
        ({"batteries": {"b": battery(backup_soc=0.9, soc_max=0.8)}}, "is above soc_max"),
    ],
)
def test_impossible_islands(refusal, sections, message):
    assert message in refusal(loads=load(1), generators={"g": diesel()}, **sections)


def test_no_valued_load_is_shed_for_a_final_charge(simulate, optimiser):
    summary = simulate(
        connection=island("b"),
        loads=load(2, shed_cost_per_kwh=10),
        batteries={"b": lossy(capacity_kwh=200)},
        controller=optimiser,
    ).summary
    assert summary["unserved_kwh"] == approx(0, abs=1e-6)


@pytest.mark.parametrize(("soc", "evening_kw"), [(0.1, 20), (0.5, 45)])
def test_no_valued_load_is_shed_to_refill_or_to_spare_the_backup(
    simulate, optimiser, soc, evening_kw
):
    results = simulate(
        tariff={"import_price": 0.1},
        connection={"import_limit_kw": 30},
        loads=load([20] * 12 + [evening_kw] * 4 + [20] * 8, shed_cost_per_kwh=5),
        batteries={"b": lossy(soc_initial=soc, backup_soc=0.5)},
        controller=optimiser,
    )
    assert results.summary["unserved_kwh"] == approx(0, abs=1e-6)
    assert results.series["b.soc"].iloc[-1] == approx(0.5)


def test_persistence_does_not_count_on_sun_that_it_has_not_seen(simulate):
    summary = simulate(
        connection=island("b"),
        loads=load(20),
        pv={"roof": {"available_kw": [0] * 8 + [90] * 8 + [0] * 8}},
        generators={"g": diesel(start_cost=1)},
        batteries={"b": battery()},
        controller={"forecast": "persistence", "every": "12h"},
    ).summary
    assert summary["unserved_kwh"] == approx(0, abs=1e-6)


def test_must_run_surplus_is_tripped_and_not_burnt_between_batteries(simulate, optimiser):
    series = simulate(
        time=period(0.25),
        connection=island("g"),
        loads=load(20),
        pv={"roof": {"available_kw": 25, "must_run": True}},
        generators={"g": diesel()},
        batteries={"a": lossy(soc_initial=1), "b": lossy(soc_initial=1)},
        controller=optimiser,
    ).series
    assert series["roof.p_kw"].to_numpy() == approx(10)
    assert series[["a.setpoint_kw", "b.setpoint_kw"]].to_numpy() == approx(0)
