import pytest
from pytest import approx
from support import IDLE, SELF_CONSUMPTION, battery, diesel, load, period, schedule

CAR = {"energy_kwh": 30, "max_kw": 10, "window": "18:00-07:00"}


def test_the_plant_enforces_restrictions_on_any_schedule(simulate):
    series = simulate(
        loads=load(10),
        pv={"roof": {"available_kw": [0, 25, 0, 25]}},
        batteries={"bess": battery(grid_charging=False, grid_export=False)},
        controller=schedule(bess=[-20, -20, 20, 20]),
    ).series
    assert series["bess.p_kw"].iloc[:4].tolist() == approx([0, -15, 10, 0])


@pytest.mark.parametrize(
    ("restrictions", "cost"),
    [
        ({}, 0.1 * (60 - 25 + 10) - 0.4 * 40),
        ({"grid_charging": False}, 0.1 * 10 - 0.4 * 5),
        ({"grid_export": False}, 0.1 * 10 - 0.05 * 5),
    ],
)
def test_the_plan_keeps_to_restrictions(simulate, optimiser, restrictions, cost):
    results = simulate(
        time=period(0.125),
        tariff={"import_price": [0.1, 0.1, 0.5], "export_price": [0.05, 0.05, 0.4]},
        loads=load(10),
        pv={"roof": {"available_kw": [0, 25, 0]}},
        batteries={"bess": battery(soc_initial=0, **restrictions)},
        controller=optimiser,
    )
    assert results.summary["total_cost"] == approx(cost)
    assert results.series["bess.p_kw"].tolist() == approx(
        results.series["bess.setpoint_kw"].tolist()
    )


def test_a_generator_that_stays_off_does_not_excuse_grid_charging(simulate, optimiser):
    results = simulate(
        time=period(0.125),
        tariff={"import_price": [0.1, 0.1, 0.5]},
        loads=load(10),
        generators={"g": diesel(min_kw=0, cost_per_kwh=0.9)},
        batteries={"bess": battery(soc_initial=0, grid_charging=False)},
        controller=optimiser,
    )
    assert results.series["bess.setpoint_kw"].tolist() == approx([0, 0, 0])


DC_COUPLED = {
    "time": period(0.125),
    "tariff": {"import_price": 0.3},
    "loads": load(100),
    "pv": {"roof": {"available_kw": [55, 30, 0]}},
    "batteries": {"bess": battery(soc_initial=0, shared_inverter={"pv": "roof", "limit_kw": 40})},
}


def test_a_shared_inverter_clips_pv_beside_an_idle_battery(simulate):
    assert simulate(**DC_COUPLED, controller=IDLE).series["roof.p_kw"].tolist() == approx(
        [40, 30, 0]
    )


def test_self_consumption_captures_clipped_pv_and_discharges_within_the_limit(simulate):
    series = simulate(**DC_COUPLED, controller=SELF_CONSUMPTION).series
    assert series["roof.p_kw"].tolist() == approx([55, 30, 0])
    assert series["bess.p_kw"].tolist() == approx([-15, 10, 5])


def test_the_plan_captures_clipped_pv(simulate, optimiser):
    summary = simulate(**DC_COUPLED, controller=optimiser).summary
    assert (summary["total_cost"], summary["curtailed_kwh"]) == approx((0.3 * (300 - 85), 0))


def test_a_flexible_load_draws_at_once_unless_it_is_told_otherwise(simulate):
    time = period(2, start="2024-01-05 12:00")
    series = simulate(
        time=time, flexible_loads={"car": CAR | {"days": "weekdays"}}, controller=IDLE
    ).series
    drawn = series["car.demand_kw"][series["car.demand_kw"] > 0]
    assert drawn.index.strftime("%a %H").tolist() == ["Fri 18", "Fri 19", "Fri 20"]


def test_the_plant_delivers_the_energy_even_if_the_schedule_forgets(simulate):
    series = simulate(
        time=period(1, start="2024-01-01 12:00"),
        flexible_loads={"car": CAR},
        controller=schedule(car=0),
    ).series
    assert series.index[series["car.demand_kw"] == 10].hour.tolist() == [4, 5, 6]


@pytest.mark.parametrize("windows", [{"horizon": "48h"}, {"horizon": "14h", "every": "2h"}])
def test_the_plan_moves_it_to_the_cheap_hours_across_midnight(simulate, optimiser, windows):
    prices = [0.3] * 24
    prices[11], prices[14], prices[15], prices[22] = 0.1, 0.12, 0.2, 0.0  # 23, 2, 3 and 10 o'clock
    summary = simulate(
        time=period(1, start="2024-01-01 12:00"),
        tariff={"import_price": prices},
        flexible_loads={"car": CAR | {"energy_kwh": 25}},
        controller=optimiser | windows,
    ).summary
    assert summary["total_cost"] == approx(1 + 1.2 + 1)


def test_a_window_that_the_run_cuts_asks_for_its_share(simulate):
    series = simulate(flexible_loads={"car": CAR | {"energy_kwh": 13}}, controller=IDLE).series
    assert series["car.demand_kw"].iloc[[0, 18]].tolist() == approx([7, 6])


def test_at_the_import_limit_it_waits_and_only_then_goes_unserved(simulate):
    results = simulate(
        time=period(0.25),
        connection={"import_limit_kw": 20},
        loads=load([20, 15, 0, 20, 20, 20]),
        flexible_loads={"pump": {"energy_kwh": 25, "max_kw": 10, "window": "0-6"}},
        controller=IDLE,
    )
    assert results.series["pump.demand_kw"].tolist() == approx([0, 5, 10, 0, 0, 10])
    assert results.summary["unserved_kwh"] == approx(10)


def test_energy_that_a_short_night_cannot_take_is_unserved(simulate, optimiser):
    summary = simulate(
        time=period(1, start="2024-03-30 12:00", timezone="Europe/Berlin"),
        flexible_loads={"car": CAR | {"energy_kwh": 130}},
        controller=optimiser,
    ).summary
    assert (summary["unserved_kwh"], summary["import_kwh"], summary["failed_solves"]) == approx(
        (10, 120, 0)
    )


def test_a_load_is_shed_when_power_costs_more_than_its_value(simulate, optimiser):
    summary = simulate(
        tariff={"import_price": [0.2, 0.9]},
        loads={"firm": {"demand_kw": 5}, "heater": {"demand_kw": 10, "shed_cost_per_kwh": 0.5}},
        controller=optimiser,
    ).summary
    assert summary["unserved_kwh"] == approx(120)
    assert summary["total_cost"] == approx(180 * 0.2 + 60 * 0.9 + 120 * 0.5)


def test_the_plant_sheds_the_cheapest_load_first(simulate):
    values = {"firm": None, "dear": 2, "cheap": 1}
    first = simulate(
        connection={"import_limit_kw": 16},
        loads={
            name: {"demand_kw": 10, "shed_cost_per_kwh": value} for name, value in values.items()
        },
        controller=IDLE,
    ).series.iloc[0]
    assert [first[f"{name}.unserved_kw"] for name in values] == approx([0, 4, 10])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"flexible_loads": {"car": CAR | {"energy_kwh": 131}}}, "more than max_kw can deliver in the window (130 kWh)"),
        ({"flexible_loads": {"car": CAR | {"window": "18:30-07:00"}}}, "must begin and end on the boundaries of steps"),
        ({"batteries": DC_COUPLED["batteries"]}, "'roof' is not a PV unit"),
        ({"batteries": {"b": battery(rating_kva=40)}}, "rating_kva (40) is below power_kw (50)"),
        ({"loads": load(1), "controller": schedule(site=0)}, "has no shed_cost_per_kwh"),
    ],
)  # fmt: skip
def test_impossible_demands_and_inverters(refusal, sections, message):
    assert message in refusal(**sections)
