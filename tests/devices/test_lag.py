"""Inverters with a response delay and a ramp."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kill_and_resume import assert_same
from outputs.test_resume import interrupt, saving_each_block  # noqa: F401
from pytest import approx
from random_sites import faulty_site
from support import SELF_CONSUMPTION, battery, load, period, schedule

import gridloom
from gridloom.devices.lag import Follower, Lag

SECONDS = period(10 / 86400, "1s")
SLOW = {"response_delay": "2s", "ramp_kw_per_s": 10}


@settings(max_examples=40)
@given(st.integers(0, 12), st.floats(0.5, 50), st.lists(st.floats(-40, 40), min_size=5, max_size=5))
def test_a_follower_agrees_with_a_fine_integration(delay_s, ramp_kw_per_s, requests_kw):
    lag, ticks = Lag(delay_s, ramp_kw_per_s), 200
    follower, p_kw, course_kw = Follower(lag, 5, lag.at_rest(5, 0.0)), 0.0, []
    asked_kw = np.append(np.zeros(delay_s * ticks), np.repeat(requests_kw, 5 * ticks))
    for target_kw in asked_kw[: 25 * ticks].clip(-30, 30).tolist():
        p_kw += min(max(target_kw - p_kw, -ramp_kw_per_s / ticks), ramp_kw_per_s / ticks)
        course_kw.append(p_kw)
    means_kw = [follower.move(each, -30, 30) for each in requests_kw]
    assert means_kw == approx(np.reshape(course_kw, (5, -1)).mean(axis=1).tolist(), abs=0.05)


@pytest.mark.parametrize("controller", [schedule(bess=30), SELF_CONSUMPTION])
def test_a_battery_waits_and_then_ramps(simulate, controller):
    keys = {"batteries": {"bess": battery(**SLOW)}, "loads": load(30), "controller": controller}
    series = simulate(time=SECONDS, **keys).series
    assert series["bess.p_kw"].tolist() == approx([0, 0, 5, 15, 25, 30, 30, 30, 30, 30])


def test_a_lag_shorter_than_the_step_costs_its_share_of_the_energy(simulate):
    """2 s of waiting and half of a ramp of 3 s are lost."""
    series = simulate(batteries={"bess": battery(**SLOW)}, controller=schedule(bess=30)).series
    assert series["bess.p_kw"].iloc[0] == approx(30 * (1 - 3.5 / 3600))


def test_pv_follows_its_cap_late_and_the_clouds_at_once(simulate):
    series = simulate(
        time=SECONDS,
        pv={"roof": {"available_kw": [30] * 7 + [2, 30, 30], **SLOW}},
        controller=schedule(roof=[30] + [10] * 9),
    ).series
    assert series["roof.p_kw"].tolist() == approx([30, 30, 30, 25, 15, 10, 10, 2, 6.8, 10])


def test_a_quick_battery_covers_for_a_slow_one(simulate):
    batteries = {"quick": battery(), "slow": battery(response_delay="2s")}
    keys = {"batteries": batteries, "loads": load(30), "controller": SELF_CONSUMPTION}
    series = simulate(time=SECONDS, **keys).series
    assert series["quick.p_kw"].tolist() == approx([30, 30] + [0] * 8)
    assert series["meter.p_kw"].tolist() == approx([0] * 10)


def test_forming_an_island_and_tripping_take_no_time(simulate):
    events = {
        "cut": {"type": "outage", "at": "2024-01-01 00:00:01", "duration": "5s"},
        "trip": {"type": "trip", "device": "bess", "at": "2024-01-01 00:00:07"},
    }
    keys = {"batteries": {"bess": battery(**SLOW)}, "loads": load(30), "events": events}
    series = simulate(time=SECONDS, controller={"type": "idle"}, **keys).series
    assert series["bess.p_kw"].tolist() == approx([0, 30, 30, 30, 30, 30, 30, 0, 0, 0])


def slow_site(seed):
    """Its steps are hours, and so are its lags."""
    scenario, rng = faulty_site(seed), np.random.default_rng(seed)
    for keys in (*scenario["batteries"].values(), scenario["pv"]["roof"]):
        if rng.random() < 0.8:
            keys["response_delay"] = str(rng.choice(["0s", "20min", "3h", "4h"]))
            keys["ramp_kw_per_s"] = float(rng.choice([0.001, 0.01, 1]))
    return scenario


@pytest.mark.parametrize("seed", range(3))
def test_blocks_equal_lock_step_on_a_random_site(simulate, seed):
    blocks, steps = (simulate(**slow_site(seed), exchange=each) for each in ("block", "lockstep"))
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-6, atol=1e-3)


def test_requests_that_are_under_way_survive_a_resume():
    slow = {"response_delay": "150min", "ramp_kw_per_s": 0.001}
    scenario = {
        "time": period(3),
        "batteries": {"bess": battery(**slow)},
        "pv": {"roof": {"available_kw": 20, **slow}},
        "controller": schedule(bess=[9, 9, -9, -9, 0], roof=[0, 20, 5, 20, 20]),
    }
    interrupt(scenario, 24)
    assert_same(gridloom.run(scenario, "out", resume=True), gridloom.run(scenario, "unbroken"))


def test_pareto_refuses_a_slow_device():
    with pytest.raises(gridloom.InputError, match="response delays"):
        gridloom.pareto({"time": period(), "batteries": {"bess": battery(**SLOW)}})
