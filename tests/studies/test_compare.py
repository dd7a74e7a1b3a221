import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import (
    SELF_CONSUMPTION,
    URBAN,
    battery,
    diesel,
    island,
    load,
    lossy,
    period,
    random_site,
    schedule,
)
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.studies.compare import bound as bound_module

ARBITRAGE = {
    "time": period(2),
    "tariff": {"import_price": [0.1] * 12 + [0.3] * 12},
    "loads": load(10),
    "batteries": {"bess": battery()},
}


def compare(scenario, *controllers):
    return gridloom.compare(scenario, "out", controllers=controllers).summary


def test_the_bound_and_the_shares_by_hand():
    # Idle pays 96. The best moves 100 kWh on day 1, and on day 2 the 50 that it need not keep.
    quarter = schedule(bess=[-37.5] + [0] * 11 + [10, 10, 10, 7.5] + [0] * 32) | {"name": "quarter"}
    summary = compare(ARBITRAGE, quarter)
    assert list(summary["runs"]) == ["quarter", "rolling_horizon", "idle", "self_consumption"]
    assert (summary["bound"], summary["attainable_saving"]) == approx((66, 30))
    shares = {name: score["share"] for name, score in summary["scores"].items()}
    assert (shares["quarter"], shares["rolling_horizon"], shares["idle"]) == approx((0.25, 1, 0))
    assert summary["bound_months"] == approx({"2024-01": 66})
    assert json.loads(Path("out/comparison.json").read_text()) == summary


def test_it_is_said_when_a_simple_rule_beats_the_optimiser():
    # With no past it expects no sun, and lets the 24 kWh go that the rule keeps for the night.
    scenario = {
        "time": period(),
        "tariff": {"import_price": 0.5},
        "loads": load([0] * 12 + [2] * 12),
        "pv": {"roof": {"available_kw": [2] * 12 + [0] * 12}},
        "batteries": {"bess": battery(soc_initial=0)},
        "controller": {"forecast": "persistence", "hedge": False},
    }
    said = "The simple rule self_consumption beats the optimiser rolling_horizon by 12.00 EUR."
    Path("s.yaml").write_text(json.dumps(scenario))
    shown = CliRunner().invoke(app, ["compare", "s.yaml", "-o", "out"]).stdout
    assert said in " ".join(shown.split())
    assert said in json.loads(Path("out/comparison.json").read_text())["notes"]
    assert Path("out/report.html").read_text("utf-8").count(said) == 1
    assert "simple rule" not in str(compare(scenario | {"controller": {}})), "a tie is no win"


def test_a_rule_that_saves_by_leaving_demand_unserved_wins_nothing():
    keys = {
        "time": period(),
        "connection": {"import_limit_kw": 10},
        "tariff": {"import_price": 0.5},
        "loads": load([0] * 23 + [20]),
        "batteries": {"bess": battery(soc_initial=0)},
    }
    summary = compare(keys)
    assert [run["total_cost"] for run in summary["runs"].values()] == approx([10, 5, 5])
    assert "simple rule" not in str(summary)


def test_emptying_the_battery_flatters_nobody():
    summary = compare(ARBITRAGE | {"tariff": {"import_price": 0.2}})
    assert summary["runs"]["self_consumption"]["total_cost"] == approx(96 - 10)
    score = summary["scores"]["self_consumption"]
    assert (score["storage_adjustment"], score["saving"]) == approx((10, 0), abs=1e-3)
    assert score["share"] is None, "there is nothing to save"


def test_a_free_final_charge_frees_the_bound_too():
    summary = compare(ARBITRAGE | {"controller": {"final_soc": "free"}})
    assert summary["bound"] == approx(96 - 20 - 20 - 5)
    assert summary["scores"]["rolling_horizon"]["share"] == approx(1)


def test_a_wrong_forecast_has_its_cost():
    # Persistence expects no demand on day 3, so the stored energy has no use.
    scenario = ARBITRAGE | {
        "time": period(3),
        "tariff": {"import_price": [0.1] * 24 + [0.1] * 24 + [0.5] * 24},
        "loads": load([0] * 48 + [10] * 24),
        "batteries": {"bess": battery(power_kw=2, soc_initial=0)},
        "controller": {"horizon": "24h", "forecast": "persistence", "hedge": False},
    }
    summary = compare(scenario)
    # With 48 cheap hours the bound delivers 2 kW for all of day 3, and so can a plan of day 2.
    assert summary["attainable_saving"] == approx(48 * 0.4)
    parts, score = summary["shortfalls"]["rolling_horizon"], summary["scores"]["rolling_horizon"]
    assert parts["window_cost"] == approx(0, abs=1e-6)
    assert parts["forecast_cost"] == approx(48 * 0.4 - score["saving"])
    assert parts["forecast_cost"] > 1


def test_a_short_window_has_its_cost():
    # The bound moves 12 kWh from 0.1 to 0.5. The first plan counts on the hour at 0.05
    # after its window, which only has room for 2 kWh.
    prices = [0.1] * 6 + [0.05] + [0.5] * 65
    scenario = ARBITRAGE | {
        "time": period(3),
        "tariff": {"import_price": prices},
        "batteries": {"bess": battery(power_kw=2, soc_initial=0)},
        "controller": {"horizon": "6h", "every": "6h"},
    }
    parts = compare(scenario)["shortfalls"]["rolling_horizon"]
    assert (parts["window_cost"], parts["forecast_cost"]) == approx((12 * 0.4, 0))
    assert parts["window_includes"] == []


def test_no_controller_beats_the_bound_and_one_window_reaches_it():
    random = np.random.default_rng(1)
    scenario = random_site(
        1, 3, controller={"horizon": "72h", "every": "72h", "price_losses": True}
    )
    scenario["pv"]["roof"]["bus"] = 3  # where it breaks no limit
    scenario["batteries"]["bess"]["ageing"] = "none"  # a window does not foresee its own fade
    wild = schedule(bess=random.uniform(-100, 250, 72).tolist())
    summary = compare(scenario, wild, {"type": "rolling_horizon", "forecast": "fitted"})
    shares = {name: score["share"] for name, score in summary["scores"].items()}
    assert max(shares.values()) <= 1.005
    assert shares["rolling_horizon"] == approx(1, abs=0.005)
    assert summary["warnings"] == []


def test_the_bound_carries_the_ac_losses():
    scenario = {"time": period(), "grid": URBAN, "tariff": {"import_price": 0.1}}
    site = gridloom.load_scenario(scenario).site
    bound = bound_module.clairvoyant_bound(site, np.ones((0, 24)), False, True, 0)
    assert bound.cost == approx(24 * 0.1 * (3715 + 210.988), abs=0.01)


def test_the_bound_follows_the_capacity_path():
    # Day 2 starts with half the capacity, so it moves 50 kWh and not 100.
    site = gridloom.load_scenario(ARBITRAGE | {"batteries": {"bess": battery(soc_initial=0)}}).site
    soh = np.array([[1.0] * 24 + [0.5] * 24])
    assert bound_module.clairvoyant_bound(site, soh, False, True, 0).cost == approx(96 - 20 - 10)


def test_a_short_period_gets_its_binaries_and_a_long_one_says_that_it_has_none(monkeypatch):
    # Alone the diesel cannot run below 10 kW, and selling the rest earns nothing.
    scenario = {
        "time": period(),
        "tariff": {"import_price": 0.5},
        "loads": load(4),
        "generators": {"diesel": diesel()},
    }
    assert compare(scenario)["bound"] == approx(24 * 4 * 0.5)
    monkeypatch.setattr(bound_module, "_MAX_STEPS_WITH_BINARIES", 0)
    relaxed = compare(scenario)
    assert relaxed["bound"] == approx(24 * 4 * 0.3) and "in part" in relaxed["notes"][-1]


def test_shedding_firm_demand_earns_no_share():
    scenario = {
        "time": period(),
        "connection": island("bess"),
        "loads": load(20),
        "generators": {"diesel": diesel(auto_start=False)},
        "batteries": {"bess": lossy()},
    }
    summary = compare(scenario)
    assert summary["bound"] == approx(24 * 20 * 0.3)
    assert summary["scores"]["idle"]["share"] is summary["scores"]["idle"]["saving"] is None
    assert "idle left firm demand unserved" in summary["warnings"][-1]


def test_without_a_bound_the_runs_are_still_compared(monkeypatch):
    monkeypatch.setattr(bound_module, "MAX_DEVICE_STEPS", 1)
    study = gridloom.compare(ARBITRAGE, "out")
    assert (
        study.summary["bound"] is None
        and "compare a shorter period" in study.summary["warnings"][0]
    )
    assert study.table.loc["rolling_horizon", "saving"] == approx(30)
    assert gridloom.write_report("out").exists()


def test_the_command():
    Path("s.yaml").write_text(
        json.dumps(ARBITRAGE | {"controller": SELF_CONSUMPTION | {"name": "../[b]x"}})
    )
    done = CliRunner().invoke(app, ["compare", "s.yaml", "--json", "-c", "rolling_horizon"])
    assert json.loads(done.stdout)["bound"] == approx(66)
    assert sorted(path.name for path in Path("outputs/s-compare/runs").iterdir())[:2] == [
        "1-rolling_horizon",
        "2-b-x",
    ]
    assert Path("outputs/s-compare/report.html").exists()
    assert "../[b]x" in CliRunner().invoke(app, ["compare", "s.yaml", "--no-report"]).stdout
    refused = CliRunner().invoke(app, ["compare", "s.yaml", "-c", "idel"])
    assert refused.exit_code == 2 and "did you mean 'idle'?" in refused.stderr


def test_keys_alone_change_the_scenarios_controller_and_keep_its_forecast():
    scenario = ARBITRAGE | {"controller": {"forecast": "persistence", "name": "own"}}
    runs = compare(scenario, {"every": "6h"}, {"type": "rolling_horizon", "name": "plain"})["runs"]
    assert (runs["rolling_horizon"]["forecast"], runs["rolling_horizon"]["solves"]) == (
        "persistence",
        8,
    )
    assert runs["plain"]["forecast"] == "perfect"
    with pytest.raises(gridloom.InputError, match="given twice"):
        gridloom.run(scenario, "run", {"controller.type": "idle"}, controller="self_consumption")


def test_a_failed_comparison_spares_the_earlier_one_and_an_extension_is_named_as_a_cause():
    class Resting:
        def extend(self, plan, now):
            plan.require(sum(plan["bess.discharge_kw"]) <= 0)

    class Failing:
        def decide(self, now):
            return 1 / 0

    summary = compare(ARBITRAGE, Resting())
    assert summary["shortfalls"]["Resting"]["window_includes"] == ["extension"]
    before = {
        path: path.read_bytes()
        for path in Path("out").rglob("*.*")
        if path.suffix in (".h5", ".json")
    }
    with pytest.raises(gridloom.RunError, match="under Failing"):
        compare(ARBITRAGE | {"loads": load(20)}, "idle", Failing())
    assert len(before) == 5 and all(
        path.read_bytes() == content for path, content in before.items()
    )


def test_what_sparing_the_battery_costs_is_not_blamed_on_the_window_alone():
    worn = {"batteries": {"bess": battery(ageing="lfp", replacement_cost_per_kwh=300)}}
    shortfalls = compare(ARBITRAGE | worn, {"wear_price": 0, "name": "blind"})["shortfalls"]
    assert shortfalls["rolling_horizon"]["window_includes"] == ["price on wear"]
    assert shortfalls["blind"]["window_includes"] == []


def test_a_new_comparison_leaves_none_of_the_old_runs_and_all_of_the_users_files():
    first = gridloom.compare(ARBITRAGE, "out", controllers=[{"forecast": "persistence"}])
    gridloom.write_report(first)
    gridloom.write_report("out/runs/2-rolling_horizon")
    Path("out/runs/3-idle/notes.txt").write_text("mine")
    gridloom.run(ARBITRAGE, "out/runs/mine")
    folders = gridloom.compare(ARBITRAGE, "out").summary["folders"].values()
    files = {path.relative_to("out").as_posix() for path in Path("out").rglob("[!.]*.*")}
    assert files == {
        *("comparison.json", "runs/3-idle/notes.txt", "runs/mine/results.h5"),
        *(f"{folder}/results.h5" for folder in folders),
    }
