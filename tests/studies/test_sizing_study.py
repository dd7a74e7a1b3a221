"""Typical days, the written design, the proof, and the command."""

import json
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sizing_cases import CHEAP_THEN_DEAR, offer, park, site, size
from support import battery, diesel, island, load, period, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.scenario.loading import draft_scenario
from gridloom.studies.sizing.case import load_case
from gridloom.studies.sizing.model.days import _picked
from gridloom.studies.sizing.model.period import Day, series_per_year

ROOT = Path(__file__).parents[2]


def command(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def saved(scenario):
    Path("site.yaml").write_text(json.dumps(scenario))
    return "site.yaml"


@pytest.mark.parametrize(("days", "factor"), [(73, 5), (365, 1), (366, 1), (731, 0.5), (500, 0.73)])
def test_a_series_is_scaled_to_a_year(days, factor):
    time = gridloom.load_scenario({"time": period(days)}).site.time
    assert series_per_year(time) == approx(factor)


def test_the_four_kinds_of_day():
    # April 2024 begins on a Monday. It rains on the 2nd, 3rd and 4th, and the 10th has the peak.
    day = np.arange(30 * 24) // 24
    demand_kw = np.select([day == 9, day % 7 == 5, day % 7 == 6], [200, 40, 20], 100)
    sun_kw = np.resize([0] * 10 + [50] * 4 + [0] * 10, 720) * np.where(
        (day > 0) & (day < 4), 0.03, 1
    )
    scenario = site(
        time=period(30, start="2024-04-01"),
        loads=load(demand_kw.tolist()),
        pv={"roof": {"available_kw": sun_kw.tolist()}},
    )
    study = size(scenario, period="kinds").summary
    weights = {each["kind"]: each["weight_days"] for each in study["typical_days"]}
    assert weights == approx(
        {"peak": 1, "workday": 18, "rainy workday": 3, "Saturday": 4, "Sunday": 4}
    )
    assert study["typical_days"][0]["date"] == "2024-04-10"
    assert study["before"]["total_cost"] == approx(study["whole_series"]["before"]["total_cost"])
    assert study["net_benefit"] == approx(size(scenario).summary["net_benefit"], rel=1e-3)


@pytest.mark.parametrize("kind", ["kinds", "picked"])
def test_typical_days_keep_each_months_length_and_peak(kind):
    demand_kw = np.random.default_rng(1).uniform(10, 100, 61 * 24 - 1)
    scenario = site(
        sizing={"period": kind, "days_per_month": 2},
        time=period(61, start="2024-03-01", timezone="Europe/Berlin"),
        tariff={"demand_charge_per_kw": 10},
        loads=load(demand_kw.tolist()),
    )
    sampled = load_case(draft_scenario(scenario)).period()
    month, kept_kw = sampled.site.time.month, sampled.site.loads[0].demand_kw
    assert np.bincount(month, sampled.weights) == approx([31 * 24 - 1, 30 * 24])
    peaks_kw = [kept_kw[month == number].max() for number in (0, 1)]
    assert peaks_kw == [demand_kw[:743].max(), demand_kw[743:].max()]
    assert len(month) < 0.4 * len(demand_kw)


def test_typical_days_warn_when_the_whole_series_differs():
    # Storage pays only from one day to the next, which no typical day shows.
    prices = [0.1] * 24 + [0.3] * 24
    study = size(
        site({"bess": offer(min_kwh=100)}, time=period(8), tariff={"import_price": prices}),
        period="picked",
        sites="bess",
    ).summary
    assert study["net_benefit"] == approx(-1000)
    assert study["whole_series"]["net_benefit"] == approx(365 / 2 * 20 - 1000)
    assert any("on the whole series this design has 2,650" in each for each in study["warnings"])


def test_typical_days_refuse_a_window_across_midnight():
    cars = {"energy_kwh": 10, "max_kw": 5, "window": "22:00-06:00"}
    with pytest.raises(gridloom.InputError, match="'cars' passes midnight"):
        size(site(time=period(3), flexible_loads={"cars": cars}), period="kinds")


def test_with_a_perfect_forecast_the_design_saves_what_was_promised(simulate):
    scenario = park(4, days=5, placements=False)
    study = size(scenario)
    design = study.folder / study.summary["design"]
    replay = gridloom.run(design, "replay", {"controller.forecast": "perfect"}).summary
    bare = simulate(**scenario | {"batteries": {}, "sizing": None}).summary

    def year(run):
        return 73 * (run["energy_cost"] - run["export_revenue"]) + 12 * run["demand_cost"]

    before, after = (study.summary[key]["total_cost"] for key in ("before", "after"))
    assert year(bare) == approx(before)
    assert year(bare) - year(replay) == approx(before - after, rel=0.02)
    assert sum(study.summary["capacity_kwh"].values()) > 100


def test_the_design_runs_from_its_own_folder(tmp_path):
    sun = write_series(tmp_path / "sun & co.csv", "2024-01-01", [0] * 10 + [1] * 4 + [0] * 10)
    scenario = site(
        {"bess": offer(), "dear": offer(cost_per_kwh=9999)},
        {"pv": {"roof": {"max_kw": 7, "cost_per_kw": 100, "series_peak_kw": 1}}},
        pv={"roof": {"available_kw": sun}},
        controller={"type": "idle"},
        events={
            "trip": {"type": "trip", "device": "dear", "at": "2024-01-01 06:00", "duration": "1h"}
        },
    )
    study = size(scenario)
    shutil.move(study.folder / "design", tmp_path / "elsewhere")
    Path(sun["file"]).unlink()
    run = gridloom.run("elsewhere/design.yaml", "run", {"controller.forecast": "perfect"})
    assert list(run.summary["batteries"]) == ["bess"]
    assert run.summary["renewable_kwh"] == approx(28)
    assert 365 * run.summary["total_cost"] == approx(study.summary["after"]["total_cost"], rel=1e-5)


def test_an_islands_former_can_be_sized_away():
    scenario = site(tariff={}, connection=island("bess"), generators={"unit": diesel(min_kw=0)})
    study = size(scenario)
    assert study.summary["capacity_kwh"] == {"bess": 0}
    assert gridloom.run(study.folder / study.summary["design"]).summary["generated_kwh"] == approx(
        240
    )


def test_the_proof_splits_what_is_lost():
    # It loses a fifth of its capacity in the 18 months of its calendar life, and is then replaced.
    law = {"type": "datasheet", "calendar_life_years": 1.5}
    scenario = site(
        {"bess": offer(cost_per_kwh=40)},
        {"years": 2, "verify_scales": [1.25]},
        time=period(2, step="12h"),
        tariff={"import_price": CHEAP_THEN_DEAR[::12]},
        batteries={"bess": battery(ageing=law)},
        controller={"every": "61d", "horizon": "62d", "forecast": "persistence", "hedge": False},
    )
    study = size(scenario, verify=True, time_limit="1min")
    proof, lost = study.summary["verification"], study.summary["verification"]["lost_to"]
    assert proof["promised"] == approx(120 * (73 - 20))
    assert proof["promised"] - sum(lost.values()) == approx(proof["delivered"])
    assert proof["perfect_replay_saving"] == approx(proof["planned_saving"], rel=1e-3)
    assert abs(lost["foresight"]) < 1  # the demand never changes
    # Mean health is 0.9 for 18 months and 0.967 for 6. A third of the second battery is used.
    assert lost["ageing"] == approx(8760 * (0.75 * 0.1 + 0.25 / 30) + 4800 / 3 / 2, rel=0.02)
    chosen, larger = proof["sizes"]
    assert (chosen["replacement_count"], larger["capacity_kwh"]) == (1, {"bess": approx(150)})
    assert larger["delivered"] == approx(8760 - 3000 - 6000 / 3 / 2, rel=0.01)
    assert proof["best_scale"] == 1
    page = gridloom.write_report(study.folder).read_text(encoding="utf-8")
    assert "the chosen one pays best" in page


def test_the_command_its_report_and_its_export():
    scenario = site({"<b>": offer(max_kwh=50), "[red]": offer(cost_per_kwh=200)})
    del scenario["sizing"]["returns"]
    done = command("size", saved(scenario), "-o", "out")
    assert done.exit_code == 0, done.output
    assert "120.0 kWh of storage" in done.stdout and "<b> + [red]" in done.stdout
    assert "<b>" not in Path("out/report.html").read_text(encoding="utf-8").split("<script")[0]
    assert command("export", "out").exit_code == 0
    designs = pd.read_csv("out/export/designs.csv")
    assert designs["net_benefit"].tolist() == approx([6860, 3150, 6360, 6860])
    returns = pd.read_csv("out/export/returns.csv")
    assert returns["delta1"].tolist() == approx(returns["required_return"].tolist(), abs=1e-3)


def test_build_nothing_is_an_answer():
    name = saved(site({"bess": offer(cost_per_kwh=9999)}))
    done = command("size", name, "--json", "--verify")
    summary = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, summary["net_benefit"], summary["payback_years"]) == (0, 0, None)
    assert "nothing to verify" in done.stderr
    assert "Build nothing" in command("size", name).stdout


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("sizing.sites=[bes]", "sizing.sites: 'bes' is not a candidate battery; did you mean"),
        ("batteries.bess=null", "sizing.batteries.bess: is not a battery of the scenario"),
        ("sizing.batteries.bess.cost_per_kwh=-1", "cost_per_kwh: must be greater than or equal"),
        ("sizing.batteries.bess.c_rate=null", "needs c_rate, or cost_per_kw"),
        ("sizing.batteries.bess.unit_kwh=2000", "no whole number of units of 2000"),
        ("sizing.batteries.bess.min_kwh=2000", "min_kwh (2000) is above max_kwh (1000)"),
        ("sizing.interest=6", "sizing.interest: must be less than or equal to 1"),
        ("sizing.required_return=5", "no design reaches a δ1 of 500 % a year. The highest is 63"),
        ("sizing.batteries={}", "needs at least one candidate"),
        ("sizing=null", "sizing: is required, such as"),
        ("batteries.bess.rating_kva=500", "rating_kva: cannot be used on a candidate"),
        ("sizing.pv.roof={max_kw: 1, cost_per_kw: 1}", "series_peak_kw: is required"),
    ],
)
def test_bad_input_is_named(setting, cause):
    done = command("size", saved(site(pv={"roof": {"available_kw": 0}})), "--set", setting)
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
    assert not Path("outputs/site-size/sizing.json").exists()


def test_the_bundled_park_has_the_papers_bill_and_is_sized():
    bare = gridloom.run("park-sizing", "bare", {"batteries": {}, "sizing": None}, controller="idle")
    energy_cost = bare.summary["energy_cost"] - bare.summary["export_revenue"]
    assert (energy_cost, bare.summary["demand_cost"]) == approx((580_000, 260_000), rel=0.02)
    january = {"time.days": 31, "sizing.placements": False, "sizing.returns": []}
    study = gridloom.size("park-sizing", "size", january).summary
    assert "STAND-INS" in study["description"]
    assert study["before"]["demand_cost"] == approx(
        12 * bare.summary["months"]["2023-01"]["demand_cost"]
    )
    assert Counter(day["kind"] for day in study["typical_days"])["picked"] == 6


def test_the_manuals_scenario_is_sized():
    manual = (ROOT / "docs/sizing.md").read_text(encoding="utf-8")
    Path("site.yaml").write_text(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1])
    # It shaves down to 50 kW, which takes 10 + 40 + 20 + 10 kWh a day.
    assert gridloom.size("site.yaml", None, {"sizing.returns": []}).summary["capacity_kwh"] == {
        "bess": approx(80 / 0.8 / 0.95)
    }


def test_of_two_days_that_are_equally_typical_the_first_is_picked():
    for pair in np.random.default_rng(0).random((20, 2, 96)):
        (day,) = _picked(np.array([3, 8]), pair, 1)
        assert day == Day("picked", [3], 2.0)
