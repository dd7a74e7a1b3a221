"""Pacing, lag and the planner beside the plant, on clocks that the tests move."""

import io
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from live_support import PATIENCE_S, Instant, Live, until
from pytest import approx
from rich.console import Console
from support import IDLE, assert_conserves_energy, battery, diesel, load, lossy, period

import gridloom
from gridloom.hil.session import Session
from gridloom.hil.terminal import frame
from gridloom.outputs.storage import recording
from gridloom.outputs.storage.journal import Journal
from gridloom.outputs.text.warnings import warnings_of
from gridloom.runner import execute

SITE = {
    "tariff": {"import_price": [0.1] * 12 + [0.3] * 12, "demand_charge_per_kw": 1},
    "loads": load([20, 30, 60, 25]),
    "batteries": {"bess": lossy(ageing="lfp")},
}


def paced(clock, progress=None, **sections):
    keys = {"time": period(), "realtime": {"speed": 3600}} | SITE | sections
    scenario = gridloom.load_scenario(keys)
    return execute(scenario, Path("live"), progress, run_mode=Session(scenario, clock=clock))


class Stalling(Instant):
    """It oversleeps once, from 5 s to 7.5 s."""

    def sleep_until(self, instant_s):
        super().sleep_until(7.5 if instant_s == 5 else instant_s)


def test_one_slow_step_is_reported_and_its_lag_does_not_grow():
    clock = Stalling()
    results = paced(clock, controller=IDLE)
    lag_s = [0] * 5 + [2.5, 1.5, 0.5] + [0] * 16
    assert results.series["realtime.lag_s"].tolist() == lag_s
    assert clock.now == 24
    assert results.summary["realtime"] == {
        "speed": 3600,
        "step_wall_s": 1,
        "lag_mean_s": 4.5 / 24,
        "lag_p99_s": 2.5,
        "lag_max_s": 2.5,
        "drift_s": approx(23 * np.polyfit(range(24), lag_s, 1)[0]),
        "overruns": 2,
        "held_steps": 0,
    }
    assert "2 steps ended after the next was due." in warnings_of(results.summary)
    assert "Steps on held setpoints" in gridloom.write_report("live").read_text("utf-8")


def test_an_overrun_stops_the_run_if_asked():
    with pytest.raises(gridloom.RunError, match=r"06:00.*a step was 2.5 s late, and one lasts 1 s"):
        paced(Stalling(), controller=IDLE, realtime={"speed": 3600, "on_overrun": "stop"})
    assert gridloom.open_results("live").summary["steps"] == 6


@pytest.mark.parametrize(
    "controller", [{"type": "self_consumption"}, {"every": "6h", "forecast": "persistence"}]
)
def test_pacing_changes_no_result(simulate, controller):
    keys = SITE | {"time": period(2), "controller": controller}
    fast = simulate(**keys)
    live = gridloom.run(keys | {"realtime": {"speed": 1e9, "wait_for_plans": True}}, "live")
    pd.testing.assert_frame_equal(live.series[fast.series.columns], fast.series, atol=1e-7)
    assert live.plans.index.equals(fast.plans.index)
    assert "realtime" not in fast.summary


class Slow:
    """It asks for as many kW as the hour has struck, and from 02:00 on only when let."""

    every = "2h"

    def __init__(self):
        self.gate, self.hours = threading.Semaphore(1), []

    def decide(self, now):
        assert self.gate.acquire(timeout=PATIENCE_S)
        self.hours.append(now.time.hour)
        return {"bess": [now.time.hour, now.time.hour + 1]}

    def save_state(self):
        return None

    def load_state(self, state):
        pass


def test_a_slow_decision_does_not_stall_the_plant(monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 1e9)
    slow = Slow()
    live = Live({"batteries": {"bess": battery()}, "controller": slow, "realtime": {"speed": 1e5}})
    planner = live.session.planner
    live.step(6)  # through 06:00, while the decision of 02:00 hangs
    for _ in range(2):
        slow.gate.release()
        until(planner._running.done)
        live.step()
    slow.gate.release(10)
    with pytest.raises(KeyboardInterrupt):
        live.stop()
    series = gridloom.open_results("live").series
    assert series["bess.p_kw"].tolist() == [0, 1, 1, 1, 1, 1, 1, 3, 7]
    assert series["realtime.held"].tolist() == [0, 0, 1, 1, 1, 1, 1, 1, 1]
    assert slow.hours[:3] == [0, 2, 6]


def test_a_fault_in_the_planners_thread_fails_the_run():
    class Faulty:
        def decide(self, now):
            return {"bess": 1 / (3 - now.time.hour)}

    with pytest.raises(gridloom.RunError, match=r"03:00.*ZeroDivisionError"):
        paced(Instant(), controller=Faulty(), realtime={"wait_for_plans": True})


def test_plans_on_longer_steps_act_as_in_a_run_of_those_steps(simulate):
    hourly = SITE | {"controller": {"every": "12h"}, "generators": {"set": diesel(min_up="2h")}}
    coarse = simulate(**hourly)
    by_quarter = {
        "time": period(step="15min"),
        "tariff": SITE["tariff"] | {"import_price": np.repeat([0.1, 0.3], 48)},
        "loads": load(np.repeat([20, 30, 60, 25], 4)),
        "realtime": {"plan_step": "1h", "wait_for_plans": True},
    }
    live = paced(Instant(), **hourly | by_quarter)
    assert_conserves_energy(live)
    assert live.summary["total_cost"] == approx(coarse.summary["total_cost"])
    assert live.plan(1)["bess.p_kw"][::4].tolist() == approx(coarse.plan(1)["bess.p_kw"].tolist())


def test_plans_on_longer_steps_have_a_lists_last_values_as_their_past():
    keys = {
        "time": period(step="15min", history="1d"),
        "loads": load([1] * 96 + [9] * 96),
        "controller": {"forecast": "persistence"},
        "realtime": {"plan_step": "1h", "wait_for_plans": True},
    }
    assert paced(Instant(), **keys).plan(0)["site.demand_kw"].tolist() == [9] * 96


def test_a_slow_disk_holds_up_no_step_and_a_stopped_run_resumes(simulate, monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    disk, commit = threading.Event(), Journal.commit

    def slow_commit(journal, part, checkpoint):
        assert part is None or disk.wait(PATIENCE_S)
        commit(journal, part, checkpoint)

    monkeypatch.setattr(Journal, "commit", slow_commit)
    keys = SITE | {"controller": {"every": "6h"}}
    realtime = {"realtime": {"wait_for_plans": True}}
    live = Live(keys | realtime)
    live.step(8)
    assert gridloom.open_results("live").summary["steps"] == 0
    disk.set()
    with pytest.raises(KeyboardInterrupt):
        live.stop()
    with pytest.raises(gridloom.InputError, match="another command began it"):
        Live(keys | realtime, resume=True, port=0)
    resumed = Live(keys | realtime, clock=Instant(), resume=True)
    fast = simulate(**keys).series
    pd.testing.assert_frame_equal(resumed.results().series[fast.columns], fast, atol=1e-7)
    assert resumed.clock.now == 15 * 3600


def test_a_failed_save_fails_the_run(monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    commit = Journal.commit

    def full(journal, part, checkpoint):
        if part is not None:
            raise OSError("No space left on device")
        commit(journal, part, checkpoint)

    def let_the_saver_end(*_):
        until(lambda: all(each.name != "gridloom saver" for each in threading.enumerate()))

    monkeypatch.setattr(Journal, "commit", full)
    with pytest.raises(gridloom.RunError, match="No space left"):
        paced(Instant(), let_the_saver_end, controller=IDLE)


def test_the_live_view_shows_names_as_text():
    keys = {"loads": load(20), "batteries": {"[red]b": battery()}}
    live = Live(keys | {"controller": {"type": "self_consumption"}}, port=0)
    console = Console(file=io.StringIO(), width=100)
    console.print(frame(live.session, 10))
    live.stop()
    rows = [line.split() for line in console.file.getvalue().splitlines()]
    assert rows[-3:] == [["meter", "0.0"], ["[red]b", "20.0", "30.0", "%"], ["site", "-20.0"]]


def test_the_live_view_shows_a_vehicles_net_power_and_no_charge_while_it_is_away():
    def car(day):
        times = {"arrival": f"2024-01-{day} 00:00", "departure": f"2024-01-{day} 23:00"}
        keys = {"capacity_kwh": 100, "charge_kw": 2, "discharge_kw": 2, "charge_efficiency": 1}
        return keys | {"sessions": [times | {"soc_arrival": 0.6}]}

    keys = {"vehicles": {"here": car("01"), "away": car("09")}}
    live = Live(keys | {"controller": {"type": "self_consumption"}}, port=0)
    console = Console(file=io.StringIO(), width=100)
    console.print(frame(live.session, 10))
    live.stop()
    rows = [line.split() for line in console.file.getvalue().splitlines()]
    assert rows[-3:] == [["meter", "2.0"], ["here", "-2.0", "62.0", "%"], ["away", "0.0"]]


@pytest.mark.parametrize(
    ("realtime", "message"),
    [
        ({"speed": 0}, "realtime.speed: must be greater than"),
        ({"sped": 2}, "did you mean 'speed'?"),
        ({"on_overrun": "halt"}, "must be 'count' or 'stop'"),
        ({"plan_step": "90min"}, "90min is not a whole number of steps"),
        ({"plan_step": "16h"}, "16h must divide a day and the run and controller.every"),
    ],
)
def test_bad_keys(refusal, realtime, message):
    assert message in refusal(realtime=realtime, controller={})
