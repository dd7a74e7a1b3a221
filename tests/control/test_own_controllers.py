import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import URBAN, battery, diesel, load, period, random_site, write_code
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.scenario.bundled import examples
from gridloom.scenario.loading import draft_scenario

SITE = {"loads": load([10, 30]), "batteries": {"bess": battery()}}
CHEAP_THEN_DEAR = {"import_price": [0.1] * 12 + [0.3] * 12}


class Deciding:
    def __init__(self, decide, every=None):
        self.decide, self.every = decide, every


def test_a_class_in_a_file_gets_its_parameters_and_imports_its_neighbours(simulate):
    write_code("mine/tools.py", "def twice(kw):\n    return 2 * kw")
    code = write_code(
        "mine/constant.py",
        """
        from __future__ import annotations
        from dataclasses import dataclass
        from tools import twice

        @dataclass
        class Constant:
            kw: float

            def decide(self, now):
                return {"bess": twice(self.kw)}
        """,
    )
    results = simulate(**SITE, controller=code | {"parameters": {"kw": 1}})
    assert results.series["bess.p_kw"].tolist() == [2] * 24
    assert results.summary["controller"] == "Constant"
    assert sorted(Path(name).name for name in results.stored_inputs()[1]) == [
        "constant.py",
        "tools.py",
    ]


@pytest.mark.parametrize("exchange", ["block", "lockstep"])
def test_it_sees_what_the_results_hold_up_to_now(simulate, exchange):
    seen = []

    def decide(now):
        seen.append((now.time, now.measured, now.history.copy(), now.peak_import_kw, now.forecast))
        return {"bess": 20 * (-1) ** len(seen)}

    scenario = random_site(0, 2, exchange=exchange, controller=Deciding(decide, "5h"))
    scenario["generators"] = {"diesel": diesel(bus=2)}
    series = simulate(**scenario).series
    assert len(seen) == 10 and seen[0][1]["bess.soc"] == 0.5 and seen[0][2].empty
    for time, measured, history, peak_kw, forecast in seen[1:]:
        past = series.loc[series.index < time, history.columns].astype(float)
        pd.testing.assert_frame_equal(history, past, rtol=1e-6, check_freq=False)
        assert measured == approx(past.iloc[-1].to_dict(), rel=1e-6)
        assert peak_kw == past["meter.p_kw"].max()
        assert forecast.index[0] == time and len(forecast) == min(24, 48 - len(past))


def test_a_file_knows_where_it_is():
    source = "import pathlib\nKW = float(pathlib.Path(__file__).with_name('kw.txt').read_text())\n"
    write_code("controllers/c.py", source + "class C:\n  def decide(s, now): return {'bess': KW}")
    Path("controllers/kw.txt").write_text("1")
    write_code(
        "scenarios/s.yaml",
        json.dumps(SITE | {"time": period(), "controller": {"file": "../controllers/c.py"}}),
    )
    assert gridloom.run("scenarios/s.yaml").series["bess.p_kw"].sum() == 24


def test_each_step_is_decided_through_the_doubled_hour(simulate):
    times = []
    controller = Deciding(lambda now: times.append(now.time) or {})
    results = simulate(
        time=period(start="2024-10-27", timezone="Europe/Berlin"), controller=controller
    )
    assert times == list(results.series.index) and len(times) == 25


def test_blocks_bounds_and_every_kind_of_device(simulate):
    def decide(now):
        return {
            "bess": -50,
            "meter.max_kw": [40] * 12 + [np.inf] * 12,
            "roof": pd.Series(5.0, now.forecast.index),
            "diesel": np.where(now.times.hour < 2, 10, 0),
        }

    series = simulate(
        loads=load(50),
        pv={"roof": {"available_kw": 20}},
        generators={"diesel": diesel()},
        batteries={"bess": battery(capacity_kwh=1000)},
        controller=Deciding(decide, "24h"),
    ).series
    assert series["bess.p_kw"].iloc[[0, 2, 12]].tolist() == approx([-5, 5, -50])
    assert series["diesel.running"].iloc[:3].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("return {'bess': 1 / 0}", "ZeroDivisionError: division by zero"),
        ("return {'bess': float('nan')}", "the setpoint of 'bess' is nan for 2024-01-01 05:00"),
        ("return {'bess': float('inf')}", "the setpoint of 'bess' is inf"),
        ("return {'bes': 1}", "'bes' is not a device; did you mean 'bess'?"),
        ("return {'bess': '5'}", "must be a number or a list of numbers, not '5'"),
        ("return {'bess': []}", "has 0 values for 1 steps"),
        ("return {'bess': now.history['meter.p_kw']}", "is indexed from 2024-01-01 00:00"),
        ("return {'site': 1}", "'site' has no shed_cost_per_kwh"),
        ("return {'meter.min_kw': 2, 'meter.max_kw': 1}", "meter.min_kw is above meter.max_kw"),
        ("return", "must return a dict such as {'bess': 10.0}, or {} to do nothing, not None"),
        ("return now.measured['bes.soc']", "did you mean 'bess.soc'?"),
        ("now.history.iloc[0, 0] = 1", "read-only"),
        ("raise SystemExit(3)", "SystemExit: 3"),
    ],
)
def test_a_fault_names_file_line_and_time_and_keeps_what_ran(statement, cause):
    source = f"class C:\n  def decide(self, now):\n    if now.time.hour == 5:\n      {statement}\n    return {{}}"
    scenario = SITE | {"time": period(), "controller": write_code("c.py", source)}
    with pytest.raises(gridloom.RunError) as stopped:
        gridloom.run(scenario, "out")
    assert re.match(
        r"the run stopped at 2024-01-01 05:00:00\+00:00: .*c\.py, line 4: ", str(stopped.value)
    )
    assert cause in str(stopped.value)
    assert len(gridloom.open_results("out").series) == 5


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("class C:\n  def decide(self now): ...", {}, "c.py, line 2: SyntaxError"),
        ("\nx = 1\nimport no_such_thing", {}, "c.py, line 2: ModuleNotFoundError"),
        ("class C: ...", {}, "has no class with a method `decide`"),
        ("class A:\n  def decide(s, n): ...\nclass B(A): ...", {}, "say which `class`"),
        ("class Abc:\n  def decide(s, n): ...", {"class": "Abd"}, "did you mean 'Abc'?"),
        ("class A:\n  def decide(s, n): ...", {"clas": "A"}, "did you mean 'class'?"),
        ("class A:\n  def __init__(s, limit): ...\n  def decide(s, n): ...", {"parameters": {"limt": 1}}, "did you mean 'limit'?"),
        ("class A:\n  def __init__(s, limit): ...\n  def decide(s, n): ...", {}, "missing a required argument: 'limit'"),
        ("class A:\n  every = '90min'\n  def decide(s, n): ...", {}, "not a whole number of steps"),
        ("class A:\n  horizon = '48h'\n  def decide(s, n): ...", {}, "A.horizon has no effect"),
        ("class A:\n  every = 24\n  def decide(s, n): ...", {}, "A.every must be a duration"),
    ],
)  # fmt: skip
def test_a_bad_file_is_refused_before_the_run(refusal, source, keys, message):
    assert message in refusal(controller=write_code("c.py", source) | keys)


class Extending:
    def __init__(self, extend):
        self.extend = extend


def extended(simulate, optimiser, extend, days=2):
    controller = optimiser | {"extension": Extending(extend)}
    return simulate(
        time=period(days),
        tariff=CHEAP_THEN_DEAR,
        loads=load(10),
        batteries={"bess": battery(soc_initial=0)},
        controller=controller,
    )


def test_an_extension_adds_a_constraint(simulate, optimiser):
    def extend(plan, now):
        for t in plan.steps:
            plan.require(plan["bess.soc"][t] <= (0.3 if plan.times[t].day == 1 else 0.6))

    # 48 a day without storage, and each kWh moved saves 0.2.
    assert extended(simulate, optimiser, extend).summary["total_cost"] == approx(96 - 6 - 12)


@pytest.mark.parametrize(("wear", "moved_kwh"), [(0.19, 200), (0.21, 0)])
def test_an_extension_adds_a_cost(simulate, optimiser, wear, moved_kwh):
    def extend(plan, now):
        plan.add_cost(wear * now.step_h * sum(plan["bess.discharge_kw"]))

    summary = extended(simulate, optimiser, extend).summary
    assert summary["batteries"]["bess"]["discharge_kwh"] == approx(moved_kwh)


def test_an_extension_brings_its_own_binaries(simulate, optimiser):
    def extend(plan, now):
        plan.block.on = pyo.Var(plan.steps, within=pyo.Binary)
        plan.require(sum(plan.block.on.values()) <= 1.5)
        for t, charge_kw in enumerate(plan["bess.charge_kw"]):
            plan.require(charge_kw <= 50 * plan.block.on[t])

    assert extended(simulate, optimiser, extend, 1).summary["total_cost"] == approx(48 - 10)


def test_an_impossible_extension_is_a_counted_fallback(simulate):
    results = extended(simulate, {}, lambda plan, now: plan.require(plan["bess.soc"][0] >= 2))
    assert results.summary["failed_solves"] == 2


@pytest.mark.parametrize(
    ("extend", "cause"),
    [
        (lambda plan, now: plan.add_cost(plan["bess.p_kw"][0] ** 2), "model is linear"),
        (lambda plan, now: plan.require(1 < 2), "needs a comparison"),
        (lambda plan, now: plan["bess.soc"][0] <= 1, "must return nothing"),
        (lambda plan, now: plan.require(plan["bess.soc"][0] <= np.nan), "NaN"),
        (lambda plan, now: plan.add_cost(np.nan * plan["bess.soc"][0]), "NaN"),
        (lambda plan, now: plan["bess.soh"], "did you mean 'bess.soc'?"),
    ],
)
def test_an_extensions_fault_names_its_line(simulate, extend, cause):
    with pytest.raises(gridloom.RunError) as stopped:
        extended(simulate, {}, extend)
    assert f"{__file__}, line {extend.__code__.co_firstlineno}: " in str(stopped.value)
    assert cause in str(stopped.value)


def test_reactive_power_can_be_set(simulate):
    results = simulate(
        grid=URBAN,
        batteries={"bess": battery(bus=18, rating_kva=60)},
        controller=Deciding(lambda now: {"bess.q_kvar": 40}, "24h"),
    )
    assert results.series["bess.q_kvar"].tolist() == [40] * 24


def test_a_workspace_has_examples_that_do_what_they_say():
    def command(*words):
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    command("init", "study")
    assert {path.name for path in Path("study").iterdir()} == {
        "scenarios",
        "controllers",
        "simulators",
        "outputs",
    }

    def series(*options):
        week = ("--set", "time.days=8", "--no-report", "-o", "out")
        command("run", "study/scenarios/own-controller.yaml", *week, *options)
        return gridloom.open_results("out").series

    shaved = series("--set", "controller.parameters.limit_kw=55")
    assert shaved["meter.p_kw"].max() == approx(55)
    by_price = series("-c", "study/controllers/time_of_use.py").groupby("meter.import_price")
    assert by_price["bess.p_kw"].sum().loc[0.07] < 0 < by_price["bess.p_kw"].sum().loc[0.22]
    limited = series("-c", "study/controllers/cycle_limit.py:CycleLimit")["bess.p_kw"]
    assert limited.clip(lower=0).resample("D").sum().max() / 4 == approx(50)

    Path("study/controllers/peak_shaver.py").write_text("mine")
    assert "kept " in command("init", "study")
    assert Path("study/controllers/peak_shaver.py").read_text() == "mine"
    assert list(json.loads(command("examples", "--json"))) == list(examples())


def test_the_json_schema_takes_every_example_and_finds_typos():
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    valid = jsonschema.Draft202012Validator(schema).is_valid
    for name in examples():
        assert valid(draft_scenario(name).document.data), name
    for key, value, sound in [
        ("controller.forecast", {"type": "noisy", "correlation": "2h"}, True),
        ("controller.forecast", "fited", False),
        ("batteries.bess.capacity_kw", 1, False),
        ("batteries.bess.soc_min", 2, False),
        ("time", None, False),
    ]:
        assert valid(draft_scenario("quickstart", {key: value}).document.data) is sound, key
