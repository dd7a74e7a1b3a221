"""The Pareto study: the exact front, the searches on real dispatch, and the way back into a run."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from random_sites import random_site
from scipy import stats
from support import URBAN, battery, diesel, island, load, period, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.control.population.objectives import OBJECTIVES
from gridloom.studies.pareto import tasks
from gridloom.studies.pareto.case import make_case
from gridloom.studies.pareto.charts import _convergence
from gridloom.studies.pareto.options import Options
from gridloom.studies.pareto.study import pareto

# Between the two half days, each kWh moved saves 0.2 and emits 0.3 kg more.
TWO_PRICES = {
    "time": period(step="12h"),
    "tariff": {"import_price": [0.1, 0.3], "import_co2_kg_per_kwh": [0.5, 0.2]},
    "loads": load(10),
    "batteries": {"bess": battery(capacity_kwh=120)},
}
QUICK = {"objectives": ["total_cost", "co2_kg"], "evaluations": 120, "points": 3, "workers": 1}


def replayed(scenario, setpoints_kw, **overrides):
    controller = {"type": "schedule", "setpoints_kw": setpoints_kw}
    return gridloom.run(scenario, "replay", {"controller": controller, **overrides})


def values(study):
    return np.array([list(point["objectives"].values()) for point in study["front"]])


def command(*arguments, scenario=TWO_PRICES):
    Path("site.yaml").write_text(json.dumps(scenario))
    return CliRunner().invoke(app, ["pareto", "site.yaml", *map(str, arguments)])


@pytest.mark.parametrize(
    ("name", "base_kwh", "independent_kwh", "most_kwh"),
    [("urban-day", 2500.37, 2398.92, 2401), ("rural-day", 582.37, 528.53, 529.1)],
)
def test_the_exact_least_losses_hold_on_runpp(name, base_kwh, independent_kwh, most_kwh):
    study = pareto(name, objectives=["losses_kwh", "total_cost", "co2_kg"], points=1).summary
    assert study["base"]["losses_kwh"] == approx(base_kwh, abs=0.005)
    point = study["front"][0]
    results = replayed(name, point["setpoints_kw"], **{"grid.solver": "pandapower"})
    summary = results.summary
    assert (summary["runpp_steps"], summary["violation_steps"]) == (24, 0)
    assert independent_kwh - 0.01 < summary["losses_kwh"] <= most_kwh
    assert {key: summary[key] for key in point["objectives"]} == approx(
        point["objectives"], rel=1e-7
    )
    assert [each["soc"] for each in summary["batteries"].values()] == approx([0.5] * 3, abs=1e-7)
    assert not study["warnings"]


def test_a_stiff_network_still_gets_its_least_losses():
    # Under a steady demand they are least at rest: 24 h · (100 kW / 10 kV)² · 0.5 Ω.
    Path("lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,2,0.5,0.1\n")
    stiff = {"grid": {"lines": "lines.csv", "voltage_kv": 10}, "loads": load(100, bus=2)}
    study = pareto(TWO_PRICES | stiff | {"batteries": {"bess": battery(bus=2)}}, points=2).summary
    assert study["base"]["losses_kwh"] == approx(1.2, rel=2e-3)
    assert values(study)[-1, 1] == approx(study["base"]["losses_kwh"], rel=1e-4)


def test_a_search_comes_close_to_the_exact_least_losses():
    study = pareto("urban-day", algorithms=["mvo"], points=2, evaluations=10_000).summary
    assert 0.95 < (2500.37 - values(study)[:, 1].min()) / (2500.37 - 2398.92) <= 1


@pytest.mark.parametrize(
    ("case", "optimum"), [(1, 269.7600), (2, 155.0133), (3, 68.1763), (4, 80.6548)]
)
def test_the_low_voltage_cases_have_their_optimum_and_polar_fox_a_feasible_day(case, optimum):
    choices = {"algorithms": ["polar-fox"], "final_soc": "free", "evaluations": 900}
    study = pareto(f"lv-case-{case}", **choices).summary
    assert study["exact"]["objectives"]["total_cost"]["best"] == approx(optimum, abs=1e-4)
    (point,) = study["front"]
    assert optimum < point["objectives"]["total_cost"] < study["base"]["total_cost"]
    assert study["exported"]["replayed"] == approx(point["objectives"])
    assert study["exported"]["violation_steps"] == 0


def test_batteries_end_at_their_initial_charge_whatever_the_controller_says():
    assert values(pareto("lv-case-4").summary)[0] == approx([88.2248, 0], abs=1e-4)


def test_the_exact_front_of_a_trade_off_by_hand():
    study = pareto(TWO_PRICES, objectives=["total_cost", "co2_kg", "flat_price_cost"], points=5)
    moved_kwh = np.array([60, 30, 0, -30, -60])
    expected = np.column_stack([48 - 0.2 * moved_kwh, 84 + 0.3 * moved_kwh, [48] * 5])
    assert values(study.summary) == approx(expected, abs=1e-5)
    assert study.table.drop(columns="algorithm").to_numpy() == approx(expected, abs=1e-5)
    assert study.summary["compromise"] == 2
    cost = study.summary["exact"]["objectives"]["total_cost"]
    assert (cost["reduction_share"], cost["yearly_reduction"]) == approx((0.25, 12 * 365))


def test_a_hypervolume_above_that_of_a_coarse_exact_front_is_explained():
    # Two ends cover 0.21 up to the corner at 1.1, and the whole line between them 0.71.
    choices = QUICK | {"algorithms": ["mvo"], "evaluations": 300}
    coarse = pareto(TWO_PRICES, **choices | {"points": 2}).summary
    assert 1 < coarse["algorithms"]["mvo"]["hypervolume_share"]["mean"] <= 0.71 / 0.21
    assert "hypervolume is above 100 %" in coarse["warnings"][-1]
    assert not pareto(TWO_PRICES, **choices | {"points": 60}).summary["warnings"]


def test_an_island_that_sheds_when_idle_is_measured_against_running_its_generator():
    units = {"set": diesel(min_kw=5, auto_start=False)}
    changes = {"tariff": {}, "connection": island("bess"), "generators": units}
    study = pareto(TWO_PRICES | changes).summary
    assert study["base_controller"] == "self_consumption" and not study["warnings"]
    assert study["base"]["total_cost"] == approx((240 - 60) * 0.3)


def test_a_flat_price_is_the_cost_under_that_tariff():
    scenario = TWO_PRICES | {"loads": load([-20, 10])}
    scenario["tariff"] = {"import_price": [0.9, 0.3], "export_price": 0.2}
    (point,) = pareto(scenario, objectives=["flat_price_cost"], flat_price=0.05).summary["front"]
    # Exports pay more than imports cost, so the battery empties into the surplus.
    assert point["objectives"] == approx({"flat_price_cost": -0.2 * 300 + 0.05 * 180})
    summary = replayed(scenario, point["setpoints_kw"], **{"tariff.import_price": 0.05}).summary
    assert summary["total_cost"] == approx(point["objectives"]["flat_price_cost"])


def test_wear_is_traded_against_cost_and_not_projected():
    scenario = TWO_PRICES | {
        "batteries": {"bess": battery(ageing="lfp", replacement_cost_per_kwh=300)}
    }
    study = pareto(scenario, objectives=["ageing_cost", "total_cost"], points=4, point=3).summary
    wear, cost = values(study).T
    assert len(wear) == 4 and (np.diff(wear) > 0).all() and (cost[0], cost[-1]) == approx((48, 38))
    # A day at rest: q = 1.2571e-5 · 0.60225 · √86400 of the 20 % that a life of 30,000 allows.
    assert wear[0] == approx(1.2571e-5 * 0.60225 * 86400**0.5 / 0.2 * 30_000)
    assert study["exported"]["replayed"]["ageing_cost"] == approx(wear[3])
    assert study["exact"]["objectives"]["ageing_cost"]["yearly_reduction"] is None


@pytest.mark.parametrize("seed", [1, 20, 21, 27, 31, 32, 116])
def test_a_feasible_candidate_replays_with_its_objectives_and_limits(seed):
    scenario = random_site(seed)
    case = make_case(gridloom.load_scenario(scenario).site, Options(objectives=OBJECTIVES))
    problem, rng = case.problem, np.random.default_rng(seed)
    operation = problem.operate(
        rng.uniform(problem.lower, problem.upper, (150, len(problem.lower)))
    )
    feasible = np.flatnonzero(operation.violation == 0)
    assert len(feasible)
    row = feasible[0]
    setpoints_kw = case.setpoints_kw(operation.p_kw[:, row])
    results = replayed(scenario, setpoints_kw)
    summary, planned = (
        results.summary,
        dict(zip(OBJECTIVES, case.reported(operation)[row], strict=True)),
    )
    assert summary["violation_steps"] == 0 and summary["unserved_kwh"] < 1e-2
    for name, p_kw in setpoints_kw.items():
        assert results.series[f"{name}.p_kw"].to_numpy() == approx(p_kw, abs=1e-3)
    for key in ("total_cost", "losses_kwh", "co2_kg", "ageing_cost"):
        assert summary[key] == approx(planned[key], rel=1e-5, abs=1e-3)
    for name, spec in scenario["batteries"].items():
        target = max(spec["soc_initial"], spec["backup_soc"], 0.1)
        assert summary["batteries"][name]["soc"] == approx(target, abs=1e-4)


@pytest.mark.parametrize(("seed", "name"), [(18, "hho"), (27, "mvo"), (116, "ssa"), (12, "nsga2")])
def test_no_returned_point_is_dominated_or_infeasible_and_none_beats_the_exact_one(seed, name):
    scenario = random_site(seed)
    study = pareto(scenario, algorithms=["exact", name], **QUICK | {"evaluations": 300}).summary
    front = values(study)
    assert ((front[:, None] <= front).all(axis=2) == np.eye(len(front))).all()
    for point in study["front"][:: max(len(front) // 2, 1)]:
        summary = replayed(scenario, point["setpoints_kw"]).summary
        assert summary["violation_steps"] == 0
        assert [summary[key] for key in point["objectives"]] == approx(
            list(point["objectives"].values())
        )
    assert all(
        each["gap_to_exact"] > -1e-3 for each in study["algorithms"][name]["objectives"].values()
    )
    assert not any("Points of the exact front" in warning for warning in study["warnings"])


def test_a_comparison_has_scipy_s_statistics():
    scenario, names = random_site(12), ["hho", "mvo", "ssa"]
    choices = QUICK | {"algorithms": names, "seeds": 4}
    spread = pareto(scenario, **choices).summary
    costs = [spread["algorithms"][name]["by_run"]["total_cost"] for name in names]
    test, cost = (
        spread["friedman"]["total_cost"],
        spread["algorithms"]["ssa"]["objectives"]["total_cost"],
    )
    assert test["p_value"] == approx(stats.friedmanchisquare(*costs).pvalue)
    assert (cost["best"], cost["mean"], cost["std"]) == approx(
        (min(costs[2]), np.mean(costs[2]), stats.tstd(costs[2]))
    )
    assert cost["yearly_reduction"] == approx(
        (spread["base"]["total_cost"] - cost["mean"]) * 365 / scenario["time"]["days"]
    )
    assert {each["evaluations"] for each in spread["algorithms"].values()} == {120}


def test_an_interrupted_comparison_keeps_its_runs_and_never_uses_stale_ones(monkeypatch):
    choices = QUICK | {"algorithms": ["mvo", "ssa"], "seeds": 3}
    started = []

    def interrupted(*arguments, search=tasks.minimise):
        started.append(arguments[0])
        if len(started) == 4:
            raise KeyboardInterrupt
        return search(*arguments)

    monkeypatch.setattr(tasks, "minimise", interrupted)
    options = (
        "--algorithm mvo,ssa --seeds 3 --objectives total_cost,co2_kg --evaluations 120 --points 3"
    )
    done = command(*options.split(), "--workers", 1, "-o", "out")
    assert done.exit_code == 1 and "Finished runs are kept" in done.stderr
    kept = sorted(Path("out/runs").iterdir())
    assert len(kept) == 3
    kept[0].write_bytes(kept[0].read_bytes()[:100])
    resumed = pareto("site.yaml", "out", **choices).summary
    assert resumed["reused"] == 2 and len(started) == 4 + 4
    assert pareto("site.yaml", "out", again=True, **choices).summary["reused"] == 0
    assert resumed["front"] == pareto("site.yaml", "whole", **choices).summary["front"]
    assert (
        pareto("site.yaml", "out", {"loads.site.demand_kw": 11}, **choices).summary["reused"] == 0
    )


def test_tuned_parameters_are_used_if_they_win_on_other_seeds():
    choices = QUICK | {
        "algorithms": ["ssa"],
        "evaluations": 60,
        "parameters": {"ssa": {"population": 20}},
    }
    figures = pareto(random_site(12), tune=5, **choices).summary["algorithms"]["ssa"]
    tuning = figures["tuning"]
    assert tuning["trials"] == 5 and figures["parameters"]["population"] == 20
    assert tuning["adopted"] == (tuning["held_out_gap"] < tuning["untuned_held_out_gap"])
    assert figures["parameters"]["leader_share"] == (
        tuning["parameters"]["leader_share"] if tuning["adopted"] else 0.5
    )


def test_the_exported_scenario_moves_with_its_workspace_and_keeps_overrides():
    Path("work/data").mkdir(parents=True)
    write_series(Path("work/data/load.csv"), "2024-01-01", [10, 10], "12h")
    scenario = TWO_PRICES | {"loads": {"file": {"demand_kw": {"file": "data/load.csv"}}}}
    scenario["batteries"] = {"no: [red]": battery()}
    Path("work/site.yaml").write_text(json.dumps(scenario))
    pareto("work/site.yaml", "work/outputs/front", {"batteries.no: [red].capacity_kwh": 120})
    shutil.move("work", "moved")
    assert gridloom.run("moved/outputs/front/schedule.yaml").summary["total_cost"] == approx(36)


def test_the_command_prints_the_contract_s_keys():
    study = json.loads(command("--json").stdout)
    assert study["base"] == approx({"total_cost": 48, "losses_kwh": 0})
    assert study["front"][0]["objectives"] == approx({"total_cost": 36, "losses_kwh": 0})
    assert study["front"][0]["setpoints_kw"] == {"bess": approx([-5, 5])}
    assert Path("outputs/site-pareto/report.html").is_file()


def test_the_terminal_shows_the_tables(monkeypatch):
    done = command(
        "--algorithm",
        "hho",
        "--algorithm",
        "ssa",
        "--seeds",
        2,
        "--evaluations",
        60,
        "--workers",
        1,
        "--no-report",
    )
    assert done.exit_code == 0 and "Friedman's test" in done.stdout and "36.00" in done.stdout
    monkeypatch.setitem(sys.modules, "pymoo.algorithms.moo.nsga2", None)
    assert 'pip install "gridloom[search]"' in command("--algorithm", "nsga2").stderr


FEEDER = {"grid": URBAN | {"load_scale": 0.5}, "loads": {}, "batteries": {"bess": battery(bus=6)}}


@pytest.mark.parametrize(
    ("arguments", "changes", "message"),
    [
        ("--objectives losses", {}, "unknown objective 'losses'; did you mean 'losses_kwh'?"),
        ("--algorithm pso", {}, "unknown algorithm 'pso'; choose from exact, nsga2"),
        ("--objectives ageing_cost", {}, "ageing_cost is always zero, since no battery has both"),
        (
            "--algorithm polar-fox --objectives total_cost,co2_kg",
            {},
            "polar-fox takes one objective",
        ),
        ("--seeds 5", {}, "exact has no runs to repeat"),
        ("--algorithm ssa --evaluations 0", {}, "evaluations must be a whole number from 1"),
        ("--algorithm ssa --parameter population=5", {}, "write it as ALGORITHM.NAME=NUMBER"),
        (
            "--algorithm ssa --parameter ssa.patience=nan",
            {},
            "ssa.patience must be from 0.001 to 1",
        ),
        ("--flat-price 0.1", {}, "only used by the objective flat_price_cost"),
        ("--point 7", {}, "there is no point 7"),
        ("", {"time": period(days=200)}, "4,800 steps are more than the 3,000"),
        ("", {"batteries": {}}, "there is nothing to decide"),
        ("", {"batteries": {}, "loads": {}}, "there is nothing to decide"),
        (
            "",
            {
                "batteries": {},
                "tariff": {},
                "generators": {"set": diesel()},
                "connection": island("set"),
            },
            "apart from 'set', which must balance the island",
        ),
        (
            "--algorithm ssa",
            {"loads": load([1, 20]), "connection": {"import_limit_kw": 12}},
            "no schedule holds every limit. In the closest, demand exceeds the import limit by 3 kW at 2024-01-01 12:00",
        ),
        (
            "",  # 10 kW against 5 kW, whatever the battery would like to charge
            {"time": period(), "connection": {"import_limit_kw": 5}},
            "In the closest, demand exceeds the import limit by 5 kW at",
        ),
        (
            "",  # 60 kWh to its lower limit, of which 2 kW spare for 24 h bring 48
            {
                "batteries": {"bess": battery(soc_initial=0, soc_min=0.6)},
                "connection": {"import_limit_kw": 12},
            },
            "In the closest, the batteries must charge by 1 kW more than the import limit allows",
        ),
        ("--set grid.load_scale=1.1", FEEDER, "line 14-15 is loaded to 110."),
        ("--set grid.vm_min_pu=0.99", FEEDER, "In the closest, bus 18 has 0.95"),
    ],
)
def test_what_cannot_be_studied_is_refused_with_its_cause(arguments, changes, message):
    done = command(*arguments.split(), scenario=TWO_PRICES | changes)
    assert done.exit_code == 2 and message in done.stderr, done.stderr
    assert not list(Path().rglob("pareto.json"))


def test_a_network_that_only_runpp_solves_has_an_exact_front_and_no_endless_search():
    net = pp.create_empty_network()
    first, second = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, first)
    pp.create_line_from_parameters(net, first, second, 1, 0.1, 0.05, 0, 1)
    pp.create_load(net, second, 0.02, const_z_p_percent=50)
    pp.to_json(net, "net.json")
    scenario = TWO_PRICES | {"grid": {"pandapower": "net.json"}, "loads": {}}
    scenario["batteries"] = {"bess": battery(bus=1)}
    study = pareto(scenario, objectives=["total_cost"]).summary
    assert study["front"][0]["setpoints_kw"]["bess"] == approx([-50 / 12, 50 / 12])
    assert study["exported"]["replayed"] == approx(study["front"][0]["objectives"])
    with pytest.raises(gridloom.InputError, match="only runpp can solve this network"):
        pareto(scenario, algorithms=["ssa"], evaluations=60_000)


@pytest.mark.parametrize(("exact", "base"), [(10, 11), (10, 4), (10, 10)])
def test_the_convergence_chart_frames_all_that_it_draws(exact, base):
    study = {
        "minimised": ["total_cost"],
        "currency": "EUR",
        "evaluations": 30,
        "base": {"total_cost": base},
        "exact": {"objectives": {"total_cost": {"best": exact}}},
        "algorithms": {"ssa": {"feasible_runs": 1}},
    }
    history = np.array([np.nan, 40, 9]).reshape(1, 3, 1)
    low, high = _convergence(study, {"ssa/history": history}, 0).layout["yaxis"]["range"]
    assert 0 < low < min(base, 9) and 40 < high < 45


def test_the_function_takes_names_as_the_command_does():
    study = gridloom.pareto("lv-case-1", algorithms="exact", objectives="total_cost")
    assert study.summary["reported"] == ["total_cost"]


@pytest.mark.parametrize("prorate", [False, True])
def test_a_day_that_pays_a_months_demand_charge_is_warned_of(prorate):
    charged = {"tariff.demand_charge_per_kw": 10, "tariff.prorate": prorate}
    warnings = pareto(TWO_PRICES, overrides=charged, points=2).summary["warnings"]
    assert any("a whole month's demand charge" in text for text in warnings) != prorate
