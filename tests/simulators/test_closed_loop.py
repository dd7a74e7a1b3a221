"""A controller that decides every step gets, and gives, what it does in lock-step."""

import numpy as np
import pytest
from pytest import approx
from random_sites import faulty_site, random_site
from support import battery, in_full, load, period, write_code

import gridloom
from gridloom.simulators import step_ahead
from gridloom.simulators.controller import ControllerSimulator


class Restless:
    """It tries every kind of answer, and follows all that it measures smoothly."""

    def __init__(self, seed, every):
        self.random, self.every, self.seen = np.random.default_rng(seed), every, []

    def decide(self, now):
        self.seen.append([*now.measured.values(), now.peak_import_kw, len(now.history)])
        draw, answer = self.random.uniform, {}
        for name, ratings in now.batteries.items():
            if draw() < 0.3:
                levels = np.sort(draw(size=4))
                keys = ("buy", "store", "cover", "sell")
                answer |= {f"{name}.{k}_to_soc": v for k, v in zip(keys, levels, strict=True)}
            else:
                pull = now.measured[f"{name}.soc"] - 0.5 + draw(-1, 1, now.steps)
                answer[name] = pull * ratings["power_kw"] + 0.1 * now.measured["meter.p_kw"]
        answer |= {name: draw(0, 60) * (draw() < 0.5) for name in now.generators}
        low_kw = draw(-20, 20)
        optional = {
            "meter.min_kw": low_kw,
            "meter.max_kw": low_kw + draw(0, 30),
            "roof": draw(0, 30),
        }
        if "spare.demand_kw" in now.measured:
            optional["spare"] = draw(0, 10)
        return answer | {key: value for key, value in optional.items() if draw() < 0.3}


def plain_site(seed, folder):
    """One that can be stepped ahead, but for its outage."""
    site = random_site(seed, folder)
    site = {key: site[key] for key in site.keys() - {"generators", "flexible_loads"}}
    site["connection"] = {} if "formed_by" in site["connection"] else site["connection"]
    a, *others = site["batteries"].values()
    a.pop("shared_inverter", None)
    for other in others:
        a |= {key: other[key] for key in ("grid_charging", "grid_export") if key in other}
    site["loads"]["spare"] = {"bus": 2, "demand_kw": 6, "shed_cost_per_kwh": 1}
    cut = {"type": "outage", "at": "2024-01-31 09:00", "duration": "6h"}
    return site | {"events": {"cut": cut} if seed % 3 == 0 else {}}


@pytest.fixture
def blocks(monkeypatch):
    begun, begin = [], ControllerSimulator.begin
    monkeypatch.setattr(ControllerSimulator, "begin", lambda *a: (begun.append(1), begin(*a)))
    return begun


def assert_equals_lockstep(site, seed):
    site["pv"]["roof"]["must_run"] = False
    rules = [Restless(seed, "6h" if seed % 4 == 3 else "3h") for _ in range(2)]
    ours, true = (
        in_full(**site | {"controller": {"object": rule}, "exchange": exchange})
        for rule, exchange in zip(rules, ("block", "lockstep"), strict=True)
    )
    for name, values in true.series.items():
        assert ours.series[name] == approx(values, abs=1e-5, nan_ok=True), name
    assert np.array(rules[0].seen) == approx(np.array(rules[1].seen), abs=1e-5, nan_ok=True)
    assert len(rules[0].seen) >= 4


@pytest.mark.parametrize("seed", range(24))
def test_plain_sites(seed, tmp_path):
    assert_equals_lockstep(plain_site(seed, tmp_path), seed)


@pytest.mark.parametrize("seed", range(8))
def test_sites_with_every_kind_of_device_and_fault(seed, tmp_path):
    assert_equals_lockstep(faulty_site(seed, tmp_path), seed)


RULE = """
    class Rule:
        every = "1h"

        def __init__(self, fails_at=-1):
            self.calls, self.fails_at = 0, fails_at

        def decide(self, now):
            self.calls += 1
            kw = 1 / (self.calls - self.fails_at)
            return {"bess": kw + 20 * (now.measured["bess.soc"] - 0.4)}
"""


def site(**parameters):
    controller = write_code("rule.py", RULE) | {"parameters": parameters}
    keys = {"loads": load(10), "batteries": {"bess": battery(ageing="lfp")}}
    return keys | {"time": period(3), "controller": controller}


def test_a_day_of_decisions_takes_one_exchange(blocks):
    gridloom.run(site())
    assert len(blocks) == 3


def test_an_exception_names_its_line_and_time_and_keeps_the_steps_before():
    with pytest.raises(gridloom.RunError) as failure:
        gridloom.run(site(fails_at=31), "out")
    assert "stopped at 2024-01-02 06:00" in str(failure.value)
    assert "rule.py, line 9: ZeroDivisionError" in str(failure.value)
    assert gridloom.open_results("out").summary["steps"] == 30


def test_it_resumes_to_the_same_result(monkeypatch):
    def stop(done, steps):
        if done == 48:
            raise KeyboardInterrupt

    monkeypatch.setattr("gridloom.outputs.storage.recording.Recording.is_due", True)
    with pytest.raises(KeyboardInterrupt):
        gridloom.run(site(), "out", progress=stop)
    resumed = gridloom.run(site(), "out", resume=True)
    assert resumed.series.equals(gridloom.run(site(), "whole").series)


def test_a_measurement_that_the_plant_does_not_confirm_stops_the_run(monkeypatch):
    monkeypatch.setattr(step_ahead, "sum", lambda values: 1.01 * np.sum(values), raising=False)
    with pytest.raises(gridloom.RunError, match=r"was told .* as meter\.p_kw"):
        gridloom.run(site())
