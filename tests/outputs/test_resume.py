import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter, defaultdict, deque
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kill_and_resume import assert_same, busy_site
from live_support import Instant
from pytest import approx
from support import IDLE, battery, diesel, island, load, period, write_code, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.api import replay
from gridloom.cli import app
from gridloom.hil.replay import largest_difference
from gridloom.hil.session import Session
from gridloom.outputs.storage import encoding, recording
from gridloom.outputs.tables import export
from gridloom.runner import execute

TESTS = Path(__file__).parents[1]
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs signals and resource limits")


@pytest.fixture(autouse=True)
def saving_each_block(monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(recording, "MAX_TIME_SAVING", 1e9)


def interrupt(scenario, after_steps, output="out", **keywords):
    def progress(done, steps):
        if done >= after_steps:
            raise OSError("the plug was pulled")

    with pytest.raises(gridloom.RunError, match="the plug was pulled"):
        gridloom.run(scenario, output, progress=progress, **keywords)


@posix_only
def test_runs_killed_at_random_moments_resume_to_the_same_results():
    done = subprocess.run(
        [sys.executable, TESTS / "kill_and_resume.py", "3"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert any(0 < steps < 239 for steps in json.loads(done.stdout))


ISLAND = {
    "time": period(3),
    "connection": island("bess"),
    "loads": load([20, 35, 30, 45, 10]),
    "generators": {"diesel": diesel(min_up="5h", min_down="3h", start_cost=1, cost_per_h=2)},
    "batteries": {"bess": battery()},
    "controller": {"every": "7h", "horizon": "10h"},
}
WITHIN_INTERVALS = {
    "time": period(2, "15min", history="3d"),
    "exchange": "lockstep",
    "tariff": {
        "import_price": [0.1] * 24 + [0.3] * 72,
        "demand_charges": {"hourly": {"per_kw": 10, "interval": "1h"}},
    },
    "loads": load([20, 65, 30, 45, 10, 80, 15]),
    "batteries": {"bess": battery()},
    "controller": {"forecast": "fitted"},
}


class ByScenarios:
    every = "5h"

    def decide(self, now):
        return {"bess.buy_to_soc": (now.scenarios @ now.scenario_weights).iloc[0] % 1}


@pytest.mark.parametrize(
    ("scenario", "stops"),
    [
        (busy_site(12), (1, 100, 215)),
        (busy_site(2, exchange="lockstep", controller={"forecast": "noisy"}), (5, 24, 30)),
        (ISLAND, (7, 24, 49)),
        (ISLAND | {"controller": ISLAND["controller"] | {"forecast": "persistence"}}, (7, 24, 49)),
        (WITHIN_INTERVALS, (3, 101, 130)),
        (WITHIN_INTERVALS | {"controller": {"object": ByScenarios}}, (3, 101, 130)),
    ],
    ids=["feeder", "lockstep", "island", "island's policy", "demand limit", "user's levels"],
)
def test_a_run_that_stops_again_and_again_ends_as_an_unbroken_one(scenario, stops):
    expected = gridloom.run(scenario, "unbroken")
    for steps in stops:
        interrupt(scenario, steps, resume=True)
        assert not gridloom.open_results("out").summary["finished"]
    firsts = []
    assert_same(
        gridloom.run(scenario, "out", resume=True, progress=lambda done, _: firsts.append(done)),
        expected,
    )
    assert firsts[0] > stops[-1]


def test_the_numbers_do_not_depend_on_when_the_run_saved(monkeypatch):
    often = gridloom.run(busy_site(3), "often")
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 1e9)
    assert_same(gridloom.run(busy_site(3), "never"), often)


REMEMBERING = """
import numpy as np

class C:
    def __init__(self):
        self.random, self.seen = np.random.default_rng(1), []
        {init}

    def decide(self, now):
        self.seen.append(now.history["meter.p_kw"].sum())
        return {{"bess": self.random.normal() + sum(self.seen) % 3}}
    {methods}
"""
SAVING = """
    def save_state(self):
        return [self.random, self.seen]

    def load_state(self, state):
        self.random, self.seen = state
"""


def remembering(init="", methods=""):
    code = write_code("c.py", REMEMBERING.format(init=init, methods=methods))
    return {
        "time": period(2),
        "loads": load(10),
        "batteries": {"bess": battery()},
        "controller": code,
    }


@pytest.mark.parametrize(("init", "methods"), [("", ""), ("self.tool = print", SAVING)])
def test_a_users_controller_keeps_its_state_and_history(init, methods):
    scenario = remembering(init, methods)
    interrupt(scenario, 24)
    assert_same(gridloom.run(scenario, "out", resume=True), gridloom.run(scenario, "unbroken"))


def test_a_state_that_cannot_be_saved_bars_a_resume_and_nothing_else(caplog):
    scenario = remembering("self.tool = print")
    interrupt(scenario, 24)
    assert caplog.text.count("this run cannot be resumed: in C.tool") == 1
    with pytest.raises(
        gridloom.InputError, match=r"in C.tool, .* both `save_state` and `load_state`"
    ):
        gridloom.run(scenario, "out", resume=True)
    assert gridloom.open_results("out").summary["steps"] == 24


def test_changed_inputs_are_named_and_nothing_is_lost():
    demand_kw = write_series(Path("d.csv"), "2024-01-01", [1] * 72)
    scenario = {"time": period(3), "loads": load(demand_kw), "controller": IDLE}
    interrupt(scenario, 24)
    write_series(Path("d.csv"), "2024-01-01", [2] * 72)
    with pytest.raises(gridloom.InputError) as refused:
        gridloom.run(scenario, "out", {"tariff.import_price": 0.5}, resume=True)
    assert "tariff.import_price was 0.0 and is now 0.5" in refused.value.problems[0]
    assert "the file d.csv has changed" in refused.value.problems[1]

    write_series(Path("d.csv"), "2024-01-01", [1] * 72)
    path = gridloom.run(scenario, "out", resume=True).path
    written = path.stat().st_mtime_ns
    assert gridloom.run(scenario, "out", resume=True).summary["import_kwh"] == 72
    with pytest.raises(gridloom.InputError, match="seed was 0 and is now 1"):
        gridloom.run(scenario, "out", {"seed": 1}, resume=True)
    assert path.stat().st_mtime_ns == written


def test_a_damaged_part_is_named():
    scenario = {"time": period(3), "loads": load(1), "controller": IDLE}
    interrupt(scenario, 48)
    part = Path("out/results.parts/00000001.npz")
    part.write_bytes(part.read_bytes()[:-40])
    with pytest.raises(gridloom.InputError, match=r"00000001.npz is damaged"):
        gridloom.run(scenario, "out", resume=True)


def start(*words, **keywords):
    command = [
        sys.executable,
        "-m",
        "gridloom",
        "run",
        "s.yaml",
        "--no-report",
        "-o",
        "my out",
        *words,
    ]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **keywords
    )


@posix_only
def test_ctrl_c_ends_cleanly_with_the_command_to_resume():
    source = """
        import pathlib, time
        class C:
            def decide(self, now):
                if now.time.day == 2 and not pathlib.Path("stopped").exists():
                    pathlib.Path("reached").touch()
                    pathlib.Path(f"hour {now.time.hour}").touch()
                    time.sleep(2)
                return {}
        """
    scenario = {"time": period(2), "loads": load(1), "controller": write_code("c.py", source)}
    Path("s.yaml").write_text(json.dumps(scenario))
    process = start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while not Path("reached").exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    command = "gridloom run s.yaml --no-report -o 'my out' --resume"
    assert process.communicate()[1] == f"Interrupted.\nGo on with: {command}\n"
    assert process.returncode == 1 and 24 <= gridloom.open_results("my out").summary["steps"] < 48
    assert not Path("hour 9").exists()  # it has not waited for the day's other decisions
    Path("stopped").touch()
    assert gridloom.run("s.yaml", "my out", resume=True).summary["import_kwh"] == 48


@posix_only
@pytest.mark.parametrize("most_bytes", [100_000, 700_000], ids=["in a save", "in the assembly"])
def test_a_full_disk_ends_cleanly_and_spares_the_earlier_result(most_bytes):
    import resource

    demand_kw = np.random.default_rng(0).uniform(1, 2, 997).tolist()
    scenario = {"time": period(60, "1min"), "loads": load(demand_kw), "controller": IDLE}
    Path("s.yaml").write_text(json.dumps(scenario))
    gridloom.run("s.yaml", "my out", {"time.days": 1})
    process = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes,) * 2))
    errors = process.communicate()[1]
    assert process.returncode == 1 and "File too large" in errors and "Traceback" not in errors
    assert errors.endswith("--resume\n")
    assert gridloom.open_results("my out").summary["steps"] == 1440
    assert_same(gridloom.run("s.yaml", "my out", resume=True), gridloom.run("s.yaml", "unbroken"))


def test_a_result_holds_enough_to_run_again():
    write_code("code/tools.py", "KW = 2")
    code = write_code(
        "code/c.py",
        "import tools\nclass C:\n  def decide(self, now):\n    return {'bess': tools.KW}",
    )
    demand_kw = write_series(Path("d.csv"), "2024-01-01", range(24))
    scenario = {
        "time": period(),
        "loads": load(demand_kw),
        "batteries": {"bess": battery()},
        "controller": code,
    }
    first = gridloom.run(scenario, "out")
    for path in ("d.csv", "code/c.py", "code/tools.py"):
        Path(path).unlink()
    assert CliRunner().invoke(app, ["unpack", "out", "again"]).exit_code == 0
    assert_same(gridloom.run("again/scenario.yaml", "second"), first)
    assert CliRunner().invoke(app, ["unpack", "out", "again"]).exit_code == 2


def test_unpacking_writes_nothing_outside_its_folder():
    demand_kw = write_series(Path("d.csv"), "2024-01-01", range(24))
    path = gridloom.run(
        {"time": period(), "loads": load(demand_kw), "controller": IDLE}, "out"
    ).path
    with h5py.File(path, "r+") as file:
        file["inputs/0"].attrs["name"] = "../../escaped/.."
    CliRunner().invoke(app, ["unpack", "out", "deep/again"], catch_exceptions=False)
    assert sorted(each.as_posix() for each in Path("deep").rglob("*") if each.is_file()) == [
        "deep/again/inputs/1/file",
        "deep/again/scenario.yaml",
    ]


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: (
        st.lists(inner)
        | st.tuples(inner, inner)
        | st.dictionaries(st.text() | st.integers(), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=60)
@given(PLAIN)
def test_plain_data_comes_back_as_it_was(value):
    encoding.save(Path("state.npz"), value)
    assert repr(encoding.load(Path("state.npz"))) == repr(value)


def test_the_other_kinds_of_state_come_back_too():
    source = random.Random(1)
    kinds = [
        deque([1], 3),
        defaultdict(list, a=[1]),
        Counter("aab"),
        {2},
        np.float32(1.5),
        np.eye(2),
        pd.Timestamp("2024-01-01", tz="Asia/Tokyo"),
    ]
    encoding.save(Path("state.npz"), [source, *kinds])
    restored, *others = encoding.load(Path("state.npz"))
    assert repr(others) == repr(kinds) and restored.random() == source.random()
    with pytest.raises(TypeError):
        encoding.save(Path("state.npz"), np.array([print]))


FORMAT_1 = TESTS / "fixtures" / "format-1"


def test_a_result_of_format_1_opens_whole():
    # 100 kW at 0.1 and then 0.3 for two days. The battery moves 100 kWh on each.
    results = gridloom.open_results(FORMAT_1 / "finished")
    assert results.summary["finished"] and results.summary["steps"] == 48
    series = results.series
    assert series.index[0] == pd.Timestamp("2024-01-01", tz="Europe/Berlin")
    assert series["bess.p_kw"].clip(lower=0).sum() == approx(200)
    assert series["meter.p_kw"].sum() - series["grid.losses_kw"].sum() == approx(4800)
    assert results.summary["total_cost"] == approx(
        (series["meter.p_kw"] * series["meter.import_price"]).sum()
    )
    assert results.bus_vm_pu.shape == (48, 2) and results.branch_loading_pct.shape == (48, 1)
    assert results.plans["status"].tolist() == ["optimal"] * 2 and len(results.plan(0)) == 48
    assert results.forecast_errors["rmse"].max() == 0
    assert results.scenario["batteries"]["bess"]["capacity_kwh"] == 100


def test_a_checkpoint_of_format_1_resumes():
    shutil.copytree(FORMAT_1, "copy")
    assert gridloom.open_results("copy/killed").summary["steps"] == 24
    results = gridloom.run("copy/scenario.yaml", "copy/killed", resume=True)
    assert results.summary["total_cost"] == approx(
        gridloom.open_results("copy/finished").summary["total_cost"]
    )
    assert gridloom.write_report("copy/finished").exists()


def test_a_detailed_checkpoint_of_format_1_resumes():
    shutil.copytree(FORMAT_1, "copy")
    whole = gridloom.open_results("copy/detailed-finished")
    assert whole.summary["outage_h"] == 4 and whole.modules("pack", "soc").shape == (48, 3)
    resumed = gridloom.run("copy/detailed.yaml", "copy/detailed-killed", resume=True)
    # The outage's plan is under way until 01:00. Later plans have a policy, which the run had not.
    stored = resumed.series[whole.series.columns]
    pd.testing.assert_frame_equal(stored[:25], whole.series[:25], atol=1e-6)
    assert len(resumed.series.columns) > len(stored.columns)
    assert resumed.plan(-1)["pack.buy_to_soc"].notna().all()
    assert resumed.summary["total_cost"] == approx(whole.summary["total_cost"], rel=0.02)


def test_commands_of_format_1_replay_with_their_reserve_of_charge():
    shutil.copytree(FORMAT_1, "copy")
    live = gridloom.open_results("copy/live-finished")
    assert live.stored_commands()["reserve_soc"].any()
    assert largest_difference(live, replay("copy/live-finished"))[0] < 1e-9


def test_a_live_run_of_format_1_ends_its_day_by_its_reserve_and_then_gets_a_policy():
    shutil.copytree(FORMAT_1, "copy")
    scenario, whole = (
        gridloom.load_scenario("copy/live.yaml"),
        gridloom.open_results("copy/live-finished"),
    )
    resumed = execute(
        scenario, Path("copy/live-killed"), None, True, Session(scenario, clock=Instant())
    )
    assert resumed.series["bess.p_kw"][:48].tolist() == approx(
        whole.series["bess.p_kw"][:48].tolist()
    )
    assert resumed.plan(1)["bess.p_kw"].equals(whole.plan(1)["bess.p_kw"])
    assert resumed.plan(1)["bess.buy_to_soc"].isna().all()
    assert resumed.plan(2)["bess.buy_to_soc"].iloc[-1] == 0.5
    assert largest_difference(resumed, replay("copy/live-killed"))[0] < 1e-9


@pytest.mark.parametrize("study", ["comparison", "sweep", "pareto", "lifetime", "ageing", "sizing"])
def test_a_study_of_format_1_reports_and_exports(study):
    shutil.copytree(FORMAT_1 / study, "copy")
    assert gridloom.write_report("copy").stat().st_size > 10_000
    assert all(
        path.stat().st_size for path in export(Path("copy", f"{study}.json"), None, None, [])
    )
