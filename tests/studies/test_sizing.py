"""Optima that can be derived by hand, on both solvers. HiGHS splits the MILP, and GLPK does not."""

import numpy as np
import pytest
from pytest import approx
from random_sites import random_site
from sizing_cases import CHEAP_THEN_DEAR, PEAK, offer, park, site, size
from support import URBAN, battery, diesel, island, load, lossy, period

import gridloom
from gridloom.core.finance import annuity_factor
from gridloom.scenario.loading import draft_scenario
from gridloom.studies.sizing.appraisal import returns_of
from gridloom.studies.sizing.case import load_case
from gridloom.studies.sizing.model import search
from gridloom.studies.sizing.model.candidates import Candidate, Catalogue
from gridloom.studies.sizing.model.investment import Criteria

SHAVING = {"tariff": {"import_price": 0.1, "demand_charge_per_kw": 10}, "loads": load(PEAK)}


@pytest.fixture
def solve(optimiser):
    return lambda scenario, **keys: size(scenario, solver=optimiser["solver"], **keys).summary


def test_the_figures_of_chen_et_al():
    factor = annuity_factor(0.06, 8)
    assert factor == approx(0.161036, abs=5e-7)
    ess = Candidate("ess", "battery", 0, (999, 999), 0, None, 0.5, (1600, 0), 0, (0, 0), 8)
    catalogue, sizes = Catalogue((ess,), 8, 0.06), np.array([[218, 109]])
    figures = returns_of(catalogue, sizes, 51_800 + 218 * 1600 * factor)
    assert figures["lifetime_investment"] == approx(449_355, abs=0.5)
    assert (figures["delta1"], figures["delta2"]) == approx((0.1153, 0.2403), abs=5e-5)
    assert figures["payback_years"] == approx(1 / 0.2403, abs=1e-3)
    assert figures["net_present_value"] == approx(51_800 / 0.161036, abs=1)


def test_pure_arbitrage_covers_the_dear_hours(solve):
    bess = lossy(0.9, soc_min=0.2, cost_per_kwh=0.01)
    study = solve(site({"bess": offer(om_per_kwh_year=1)}, batteries={"bess": bess}))
    capacity_kwh, bought_kwh = 120 / 0.9 / 0.8, 120 / 0.81
    saving, upkeep = 365 * (120 * 0.3 - bought_kwh * 0.1), 365 * 0.01 * (120 + bought_kwh)
    assert study["capacity_kwh"] == {"bess": approx(capacity_kwh)}
    assert (study["energy_saving"], study["variable_om"]) == approx((saving, upkeep))
    assert study["net_benefit"] == approx(saving - upkeep - 11 * capacity_kwh)
    assert study["before"]["total_cost"] == approx(365 * 10 * sum(CHEAP_THEN_DEAR))
    assert study["payback_years"] == approx(100 * capacity_kwh / (saving - upkeep - capacity_kwh))
    assert "1 day is scaled to a year: energy by 365" in study["warnings"][0]


def test_pure_peak_shaving_stops_where_the_peak_widens(solve):
    # A kW earns 120 a year. The first 20 take a kWh each at 80, and the next ones two.
    study = solve(site({"bess": offer(cost_per_kwh=800)}, **SHAVING))
    assert study["capacity_kwh"] == {"bess": approx(20, rel=1e-5)}
    assert study["net_benefit"] == approx(20 * (120 - 80), rel=1e-5)
    assert study["defend_demand_kw"] == {"2024-01": approx(70)}


def test_storage_that_is_too_dear_is_not_built(solve):
    study = solve(site({"bess": offer(cost_per_kwh=731)}))  # a kWh earns 73 a year
    assert (study["capacity_kwh"], study["net_benefit"]) == ({"bess": 0}, 0)
    assert study["payback_years"] is study["delta1"] is None
    assert solve(site({"bess": offer(cost_per_kwh=729)}))["capacity_kwh"]["bess"] == approx(120)


@pytest.mark.parametrize(
    ("keys", "kwh", "kw", "benefit"),
    [
        ({"unit_kwh": 50}, 150, 150, 120 * 73 - 1500),
        ({"unit_kwh": 50, "max_kwh": 149}, 100, 100, 100 * 63),
        ({"min_kwh": 200}, 200, 200, 120 * 73 - 2000),
        ({"min_kwh": 900}, 0, 0, 0),
        ({"fixed_cost": 70_000}, 120, 120, 120 * 63 - 7000),
        ({"fixed_cost": 76_000}, 0, 0, 0),
        ({"c_rate": 0.05}, 200, 10, 120 * 73 - 2000),
        ({"c_rate": None, "cost_per_kw": 500, "om_per_kw_year": 5}, 120, 10, 120 * 63 - 550),
        ({"c_rate": None, "cost_per_kw": 500, "max_kw": 5}, 60, 5, 60 * 63 - 250),
        ({"max_kwh": 1e7}, 120, 120, 120 * 63),
    ],
)
def test_units_fixed_costs_and_power(solve, keys, kwh, kw, benefit):
    study = solve(site({"bess": offer(**keys)}))
    found = study["capacity_kwh"]["bess"], study["power_kw"]["bess"], study["net_benefit"]
    assert found == approx((kwh, kw, benefit))


def test_sites_are_chosen_within_their_limit(solve):
    offers = {"small": offer(max_kwh=50), "large": offer(cost_per_kwh=200)}
    assert solve(site(offers))["capacity_kwh"] == approx({"small": 50, "large": 70})
    assert solve(site(offers), sites="small")["capacity_kwh"] == approx({"small": 50, "large": 0})
    one = solve(site(offers), max_sites=1)
    assert one["capacity_kwh"] == approx({"small": 0, "large": 120})
    assert [row["net_benefit"] for row in one["placements"]] == approx([50 * 63, 120 * 53])


def test_a_battery_that_is_there_already_stays_in_the_baseline(solve):
    study = solve(site(batteries={"old": battery(), "bess": battery(capacity_kwh=7, power_kw=1)}))
    assert (study["capacity_kwh"]["bess"], study["net_benefit"]) == approx((20, 20 * 63))


@pytest.mark.parametrize("must_run", [False, True])
def test_pv_is_sized_to_the_demand_that_it_meets(solve, must_run):
    plant = {"available_kw": [0] * 12 + [2] * 4 + [0] * 8, "must_run": must_run}
    scenario = site({}, pv={"roof": plant})
    keys = {"max_kw": 500, "cost_per_kw": 2000, "series_peak_kw": 4, "years": 20}
    study = solve(scenario, pv={"roof": keys})
    assert study["pv_kw"] == {"roof": approx(20)}
    assert study["net_benefit"] == approx(365 * 40 * 0.3 - 20 * 100)
    assert study["payback_years"] == approx(20 * 2000 / (365 * 40 * 0.3))
    assert (study["before"]["pv_used_share"], study["pv_used_share"]) == (None, approx(1))


def test_storage_raises_the_pv_used_on_site(solve):
    scenario = site(
        {"bess": offer(max_kwh=30)},
        tariff={"import_price": 0.3},
        pv={"roof": {"available_kw": [0] * 10 + [30] * 4 + [0] * 10}},
        connection={"export_limit_kw": 5},
    )
    study = solve(scenario)
    assert (study["before"]["pv_used_share"], study["pv_used_share"]) == approx(
        (40 / 120, 70 / 120)
    )
    assert any("as large as its max_kwh allows" in each for each in study["warnings"])


def test_required_returns(solve):
    # At 50 a year a kWh: 20 kWh gain 70 each, and 35 more gain 10, until the meter is flat.
    scenario = site({"bess": offer(cost_per_kwh=500)}, **SHAVING)
    assert solve(scenario)["delta1"] == approx(1750 / (10 * 50 * 55))
    study = solve(scenario, required_return=0.08, returns=[0.1, 0.14 - 1e-5, 0.15])
    assert (study["capacity_kwh"]["bess"], study["delta1"]) == approx((40, 0.08), rel=1e-4)
    sizes = [row["reached"] and row["capacity_kwh"]["bess"] for row in study["returns"]]
    assert sizes == approx([30, 20, False], rel=1e-3)
    with pytest.raises(gridloom.InputError, match=r"required_return: no design.*is 14\.0 %"):
        solve(scenario, required_return=0.2)


def test_a_low_return_buys_more_than_pays_best(solve):
    (row,) = solve(site(), returns=[0])["returns"]
    assert (row["capacity_kwh"]["bess"], row["net_benefit"]) == approx((876, 0), abs=0.1)


@pytest.mark.parametrize("days", [1, 40])
def test_the_meter_never_resells(days):
    """With binaries on a short period, and without on a long one."""
    tariff = {"import_price": CHEAP_THEN_DEAR, "export_price": [0.15] * 12 + [0] * 12}
    study = size(site({"bess": offer(c_rate=1 / 12)}, time=period(days), tariff=tariff)).summary
    assert (study["capacity_kwh"]["bess"], study["net_benefit"]) == approx((120, 120 * 63))
    assert any("export pays more" in each for each in study["warnings"]) == (days > 1)


@pytest.mark.parametrize("days", [1, 40])
def test_a_battery_never_burns_power_at_a_negative_price(days):
    scenario = site(
        {"bess": offer(max_kwh=9, c_rate=2)},
        time=period(days),
        tariff={"import_price": [-0.1] + [0.3] * 23, "export_price": -0.2},
        batteries={"bess": lossy(0.9)},
    )
    study = size(scenario).summary
    assert study["net_benefit"] == approx(365 * (10 * 0.1 + 8.1 * 0.3) - 90)


@pytest.mark.parametrize("days", [1, 40])
def test_a_permit_holds(days):
    scenario = site(
        time=period(days),
        pv={"roof": {"available_kw": [0] * 10 + [25] * 2 + [0] * 12}},
        batteries={"bess": battery(grid_charging=False)},
    )
    assert size(scenario).summary["capacity_kwh"]["bess"] == approx(30)


@pytest.mark.parametrize("days", [1, 51])
def test_a_barred_battery_does_not_count_on_what_is_not_built(days):
    offers = {"barred": offer(), "free": offer(cost_per_kwh=9999)}
    batteries = {"barred": battery(grid_charging=False), "free": battery()}
    plants = {"roof": {"max_kw": 500, "cost_per_kw": 1e5, "series_peak_kw": 1}}
    scenario = site(
        offers,
        {"pv": plants},
        time=period(days, "6h"),
        tariff={"import_price": CHEAP_THEN_DEAR[::6]},
        batteries=batteries,
        pv={"roof": {"available_kw": 1}},
    )
    assert size(scenario, placements=False).summary["investment"] == 0


def test_a_ratchet_is_paid_in_every_month_that_remembers_it():
    # One hour in January sets three months: a kW earns (1 + 0.9 + 0.9) · 10 · 4 = 112 a year.
    demand_kw = [10.0] * 91 * 24
    demand_kw[12] = 110
    ratchet = {"per_kw": 10, "ratchet": {"share": 0.9}}
    scenario = site(
        {"bess": offer(cost_per_kwh=1100, max_kwh=50)},
        time=period(91),
        tariff={"demand_charges": {"peak": ratchet}},
        loads=load(demand_kw),
    )
    study = size(scenario).summary
    assert study["net_benefit"] == approx(50 * 2)
    assert list(study["defend_demand_kw"].values()) == approx([60, 54, 54])


def test_a_demand_interval_is_longer_than_a_step(solve):
    tariff = {"demand_charges": {"peak": {"per_kw": 10, "interval": "1h"}}}
    demand_kw = [0] * 24 + [100, 0] + [0] * 22
    scenario = site(
        {"bess": offer(max_kwh=10)}, time=period(step="30min"), tariff=tariff, loads=load(demand_kw)
    )
    assert solve(scenario)["defend_demand_kw"] == {"2024-01": approx(45)}  # 10 kW for half of it


def test_a_flexible_load_leaves_less_for_storage(solve):
    pump = {"energy_kwh": 24, "max_kw": 3, "window": "08:00-20:00"}
    assert solve(site(flexible_loads={"pump": pump}))["capacity_kwh"]["bess"] == approx(132)


def test_on_an_island_storage_saves_fuel(solve):
    scenario = site(
        tariff={},
        connection=island("diesel"),
        generators={"diesel": diesel(min_kw=0)},
        pv={"roof": {"available_kw": [0] * 10 + [30] * 4 + [0] * 10}},
    )
    study = solve(scenario)
    assert (study["capacity_kwh"]["bess"], study["other_saving"]) == approx((80, 365 * 80 * 0.3))


def test_a_generator_is_wholly_on_or_off(solve):
    # At its least 20 kW it costs 0.2 a kWh. Storage lets it run for half of the time.
    unit = diesel(min_kw=20, max_kw=20, cost_per_kwh=0.2, min_up="2h")
    scenario = site(tariff={"import_price": 0.3}, generators={"diesel": unit}, time=period(0.5))
    study = solve(scenario)
    assert (study["capacity_kwh"]["bess"], study["net_benefit"]) == approx((20, 8760 - 200))


def test_the_reserve_counts_only_what_is_built(solve):
    controller = {"type": "rolling_horizon", "reserve": {"kw": 5, "duration": "2h"}}
    assert solve(site(controller=controller))["capacity_kwh"]["bess"] == approx(130)


def test_firm_demand_is_served_even_at_a_loss(solve):
    scenario = site(
        {"bess": offer(cost_per_kwh=5000)},
        tariff={"import_price": 0.1},
        loads=load(PEAK),
        connection={"import_limit_kw": 75},
    )
    study = solve(scenario)
    assert study["capacity_kwh"]["bess"] == approx(15)
    assert study["before"]["unserved_kwh"] == approx(365 * 15)
    assert any("goes unserved" in each for each in study["warnings"])


def test_no_placement_beats_the_free_choice_and_both_solvers_agree(glpk):
    free = size(park(2), placements=False).summary
    table = size(park(2), placements=True).summary["placements"]
    assert len(table) == 7
    assert max(row["net_benefit"] for row in table) == approx(free["net_benefit"], rel=1e-3)
    assert table[0]["net_benefit"] < table[-1]["net_benefit"]  # spreading saves losses
    other = size(park(2), placements=False, solver="glpk").summary
    assert other["net_benefit"] == approx(free["net_benefit"], rel=2e-3)


@pytest.mark.parametrize("seed", [9, 12, 18, 25, 26, 27])
def test_random_sites_cost_in_a_run_what_both_solvers_promise(glpk, seed):
    scenario = random_site(seed)
    for keys in scenario["batteries"].values():
        keys["ageing"] = "none"
    offers = dict.fromkeys(scenario["batteries"], offer(max_kwh=300, cost_per_kwh=150, c_rate=0.3))
    plants = {"roof": {"max_kw": 100, "cost_per_kw": 4000, "series_peak_kw": 45}}
    sizing = {"interest": 0.05, "placements": False, "pv": {} if seed % 3 else plants}
    scenario["sizing"] = site(offers, sizing)["sizing"]
    study, other = size(scenario), size(scenario, solver="glpk")
    assert study.summary["net_benefit"] == approx(other.summary["net_benefit"], rel=1e-3)
    design = study.folder / study.summary["design"]
    run = gridloom.run(design, "run", {"controller.forecast": "perfect"}).summary
    days = scenario["time"]["days"]  # each in a month of its own
    year = ((run["total_cost"] - run["demand_cost"]) * 365 + run["demand_cost"] * 12) / days
    assert year == approx(study.summary["after"]["total_cost"], abs=10)


def test_a_plan_runs_as_planned_and_one_way_in_each_step(simulate):
    scenario = park(3)
    case = load_case(draft_scenario(scenario))
    plan = search.DesignSearch(case.period(), case.catalogue, case.settings).best(Criteria()).plan
    for one, other in (("import_kw", "export_kw"), ("charge_kw", "discharge_kw")):
        assert np.minimum(plan.values[one], plan.values[other]).max() < 1e-6
    ends_kwh, setpoints_kw = plan.values["energy_kwh"].reshape(3, -1)[:, -1], {}
    for name, (kwh, kw), end_kwh, p_kw in zip(
        "abc", plan.sizes, ends_kwh, plan.p_kw[-3:], strict=True
    ):
        soc = np.clip(end_kwh / kwh, 0, 1)
        scenario["batteries"][name] |= {"capacity_kwh": kwh, "power_kw": kw, "soc_initial": soc}
        setpoints_kw[name] = p_kw
    run = simulate(**scenario, controller={"type": "schedule", "setpoints_kw": setpoints_kw})
    assert run.series["meter.p_kw"].to_numpy() == approx(plan.meter_kw, abs=1e-4)


def test_a_tie_line_limits_what_pays():
    grid = {"transformers": {"t": {"rating_kva": 500, "efficiency": 1, "tie_limit_kva": 15}}}
    scenario = site(
        {"bess": offer(max_kwh=1e6)},
        grid=grid,
        loads=load(10, bus="t"),
        batteries={"bess": battery(bus="t")},
    )
    study = size(scenario).summary
    assert study["capacity_kwh"]["bess"] == approx(12 * 5, rel=0.01)
    assert study["after"]["violation_steps"] == 0


def test_a_feeders_voltage_calls_for_storage_at_its_far_end():
    scenario = site(
        {name: offer(max_kwh=5000) for name in ("near", "far")},
        grid=URBAN | {"load_scale": [0.5] * 18 + [0.8] + [0.5] * 5, "vm_min_pu": 0.93},
        tariff={"import_price": 0.1},
        loads={},
        batteries={"near": lossy(bus=2), "far": lossy(bus=18)},
    )
    study = size(scenario, placements=False).summary
    assert (study["before"]["violation_steps"], study["after"]["violation_steps"]) == (1, 0)
    assert study["capacity_kwh"]["near"] == 0 < study["capacity_kwh"]["far"]
    assert any("limits are broken in 1 step without" in each for each in study["warnings"])
    for_money = scenario | {"controller": {"network_limits": False}}
    assert size(for_money, placements=False).summary["net_benefit"] == 0


def test_at_the_time_limit_the_best_design_comes_with_its_gap(monkeypatch):
    optimum = size(park(1), placements=False).summary["net_benefit"]
    ticks = iter(range(10**6))
    monkeypatch.setattr(search, "monotonic", lambda: next(ticks))
    study = size(park(1), placements=False, time_limit="40s").summary
    assert study["status"] == "time_limit"
    assert 0 < study["net_benefit"] < optimum < study["net_benefit_bound"]
    assert study["gap"] == approx(1 - study["net_benefit"] / study["net_benefit_bound"])
    assert any(f"gap is {100 * study['gap']:.2f} %" in each for each in study["warnings"])


def test_keys_that_the_sizes_ignore_are_named():
    def ignored(**sections):
        return [each for each in size(site(**sections)).summary["warnings"] if "no account" in each]

    pack = {"capacity_kwh": 100, "power_kw": 50, "modules": 4, "cell": "lfp"}
    events = {"cut": {"type": "outage", "at": "2024-01-01 03:00", "duration": "1h"}}
    (warning,) = ignored(batteries={"bess": pack}, events=events)
    assert "of `events`, or of bess's `modules`, `cell`." in warning
    assert not ignored()
