import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rainflow as rainflow_package
from pytest import approx
from support import assert_conserves_energy
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.devices.battery.ageing import rainflow
from gridloom.scenario.bundled import examples

ROOT = Path(__file__).parents[2]


def test_the_feeder_year():
    results = gridloom.run("feeder-year")
    summary = results.summary
    assert (summary["steps"], summary["solves"]) == (35040, 365)
    assert (summary["forecast"], summary["reads_ahead"]) == ("fitted", False)
    for fault in ("failed_solves", "diverged_steps", "unsettled_steps", "runpp_steps"):
        assert summary[fault] == 0
    assert summary["plans_breaking_limits"] == 0
    assert_conserves_energy(results)
    for rule in ("idle", "self_consumption"):
        other = gridloom.run("feeder-year", rule, {"controller.type": rule})
        assert_conserves_energy(other)
        assert summary["total_cost"] < other.summary["total_cost"]
        assert summary["violation_steps"] < other.summary["violation_steps"] / 2

    series = results.series
    import_kw, export_kw = series["meter.p_kw"].clip(lower=0), -series["meter.p_kw"].clip(upper=0)
    energy = (import_kw * series["meter.import_price"] - export_kw * 0.04).sum() / 4
    assert summary["total_cost"] == approx(energy + 12 * import_kw.resample("MS").max().sum())

    soc = series["bess14.soc"].round(8).tolist()
    depths = sorted(abs(to - start) for start, to, _, _ in rainflow.half_cycles(np.array(soc)))
    counted = rainflow_package.count_cycles(soc)
    assert depths == approx([depth for depth, count in counted for _ in range(round(2 * count))])


def test_with_a_perfect_forecast_the_feeder_breaks_no_limit_in_its_sunniest_month():
    spring = {"time.start": "2023-04-01", "time.days": 30, "controller.forecast": "perfect"}
    assert gridloom.run("feeder-year", "planned", spring).summary["violation_steps"] == 0
    del spring["controller.forecast"]
    assert gridloom.run("feeder-year", "idle", spring, controller="idle").summary["violation_steps"]


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("quickstart", {}), ("feeder-year", {"time.start": "2023-10-30", "time.days": 7})],
)
def test_examples_agree_in_lock_step(name, overrides):
    blocks = gridloom.run(name, "blocks", overrides)
    steps = gridloom.run(name, "steps", overrides | {"exchange": "lockstep"})
    assert steps.summary["total_cost"] == approx(blocks.summary["total_cost"], rel=1e-8)
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-7, atol=1e-3)


@pytest.mark.parametrize(
    ("case", "overrides", "cost"),
    [
        (1, {}, 269.7600),
        (2, {}, 155.0133),
        (3, {}, 68.1763),
        (4, {}, 80.6548),
        (4, {"controller.final_soc": "initial"}, 88.2248),
        (4, {"batteries.battery.bid_per_kwh": 0, "batteries.battery.cost_per_kwh": 0.38}, 232.9091),
    ],
)
def test_the_low_voltage_cases_cost_their_independent_optimum(optimiser, case, overrides, cost):
    overrides = overrides | {"controller.solver": optimiser["solver"]}
    results = gridloom.run(f"lv-case-{case}", overrides=overrides)
    assert_conserves_energy(results)
    assert results.summary["total_cost"] == approx(cost, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "cost", "co2_kg"), [("urban-day", 7862.60, 9891.31), ("rural-day", 15423.51, 14125.18)]
)
def test_the_feeder_days_at_rest_match_the_independent_figures(name, cost, co2_kg):
    flat_price = {"tariff.import_price": 0.1302} if name == "urban-day" else {}
    summary = gridloom.run(name, overrides={"controller.type": "idle"} | flat_price).summary
    assert (summary["total_cost"], summary["co2_kg"]) == approx((cost, co2_kg), abs=0.006)


@pytest.mark.parametrize(("name", "least_kwh"), [("urban-day", 2398.92), ("rural-day", 528.53)])
def test_priced_losses_come_close_to_the_least_that_a_nonlinear_solve_found(name, least_kwh):
    flat_price = {"tariff.import_price": 0.1302} if name == "urban-day" else {}
    results = gridloom.run(name, overrides={"grid.solver": "pandapower"} | flat_price)
    assert_conserves_energy(results)
    assert results.summary["violation_steps"] == 0
    assert results.summary["losses_kwh"] == approx(least_kwh, rel=2e-3)


def test_the_home_at_rest_pays_for_what_its_file_says():
    data = pd.read_csv(examples()["home-year"].parent / "data/citylearn_home.csv.gz")
    bill = ((data["load_kw"] - data["pv_kw"]).clip(lower=0) * data["import_price"]).sum()
    summary = gridloom.run("home-year", controller="idle").summary
    assert (summary["steps"], summary["total_cost"]) == (364 * 24, approx(bill))
    assert "stand-in" in summary["description"]


@pytest.mark.parametrize(
    ("name", "forecast"),
    [
        ("quickstart", None),
        ("own-controller", None),
        ("home-year", None),
        ("quickstart", "perfect"),
    ],
)
def test_first_examples_have_a_real_forecast_and_a_perfect_one_is_said_to_flatter(name, forecast):
    options = ["--set", f"controller.forecast={forecast}"] if forecast else []
    done = CliRunner().invoke(app, ["run", name, "--set", "time.days=1", "-o", "out", *options])
    results = gridloom.open_results("out")
    assert results.summary["forecast"] == (forecast or "fitted")
    for view in (done.stdout, results._repr_html_(), Path("out/report.html").read_text("utf-8")):
        for words in ("flatters the bill", "set `controller.forecast` to `fitted`"):
            assert (words in " ".join(view.split())) == bool(forecast)


def test_days_on_the_island():
    results = gridloom.run("island-year", overrides={"time.days": 4})
    assert_conserves_energy(results)
    assert results.series["meter.p_kw"].abs().max() < 1e-5
    assert results.summary["unserved_kwh"] < 1e-5
    assert (results.plans["gap"] <= 0.01).all()
    rule = gridloom.run(
        "island-year", "rule", {"time.days": 4, "controller.type": "self_consumption"}
    )
    assert results.summary["total_cost"] < rule.summary["total_cost"]


def test_the_readme_prints_the_quickstart_whole_and_its_python_runs():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert examples()["quickstart"].read_text(encoding="utf-8") in readme
    names = {}
    for code in re.findall(r"```python\n(.*?)```", readme, flags=re.DOTALL):
        exec(code, names)
    assert names["results"].summary["finished"]


def test_the_manuals_tariff_is_valid():
    text = re.search(
        r"```yaml\n(.*?)```", (ROOT / "docs/tariffs.md").read_text("utf-8"), re.DOTALL
    )[1]
    Path("spot.csv").write_text("time,price\n2024-06-03,100\n2024-06-04,100\n")
    Path("s.yaml").write_text("time: {start: 2024-06-03, days: 1}\n" + text)
    prices = gridloom.load_scenario("s.yaml").site.tariff.import_price
    assert prices[[0, 40, 52]] == approx([0.2, 0.23, 0.3])
