"""A battery whose physics is a user's mosaik simulator."""

import asyncio
import threading
from pathlib import Path

import mosaik_api_v3
import pandas as pd
import pytest
from live_support import Instant, Live
from pytest import approx
from random_sites import faulty_site
from simulators.test_foreign import over_once_it_hangs
from support import SELF_CONSUMPTION, battery, diesel, island, load, period, schedule

import gridloom
from gridloom.outputs.text.warnings import warnings_of

POWER = {"attribute": "P", "unit": "kW", "sign": 1}
PORTS = {
    "simulator": "cell",
    "setpoint": POWER | {"attribute": "set"},
    "power": POWER,
    "soc": {"attribute": "soc"},
    "soh": {"attribute": "soh"},
}
RELEASE = threading.Event()


class Bucket(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["set", "limit", "P", "soc", "soh"]}
        super().__init__({"type": "time-based", "models": {"M": model}})

    def init(self, sid, time_resolution, **keys):
        self.hours, self.times = time_resolution / 3600, []
        self.keys = battery(most_kw=1e9, soh=1, fade=0, fault=None) | keys
        self.soc, self.soh = self.keys["soc_initial"], self.keys["soh"]
        return self.meta

    def create(self, num, model):
        return [{"eid": "e", "type": model}]

    def step(self, time, inputs, max_advance):
        keys, given = self.keys, {key: sum(each.values()) for key, each in inputs["e"].items()}
        self.times.append(time)
        assert self.times == list(range(time + 1))
        if keys["fault"] == "hang" and time == 3:
            Path("hung").touch()
            RELEASE.wait(60)
        if keys["fault"] == "exit":
            raise SystemExit(3)
        most_kw = given.get("limit", keys["most_kw"])
        self.p = min(max(given["set"], -most_kw), most_kw)
        gain = 1 / keys["discharge_efficiency"] if self.p > 0 else keys["charge_efficiency"]
        self.soc -= self.p * gain * self.hours / (keys["capacity_kwh"] * self.soh)
        self.soh -= keys["fade"]
        return time + (3600 if keys["fault"] == "seconds" else 1)

    def get_data(self, outputs):
        left_out = {"mute": "P"}.get(self.keys["fault"])
        values = {"P": self.p, "soc": self.soc, "soh": self.soh}
        return {"e": {key: value for key, value in values.items() if key != left_out}}


def bucket(**parameters):
    return {"object": Bucket, "model": "M", "parameters": parameters}


def site(model=None, ports=None, keys=None, **sections):
    return {
        "time": period(0.25),
        "simulators": {"cell": model or bucket()},
        "batteries": {"bess": battery(external=PORTS | (ports or {}), **keys or {})},
        "controller": schedule(bess=6),
    } | sections


def test_the_results_have_what_the_model_delivered():
    results = gridloom.run(site(bucket(most_kw=4, capacity_kwh=80), loads=load(10)))
    assert results.series["meter.p_kw"].tolist() == [6] * 6
    assert results.series["bess.sent_kw"].tolist() == [6] * 6
    assert results.series["bess.soc"].iloc[-1] == approx(0.5 - 24 / 80)
    figures = {"deviating_steps": 6, "deviation_kwh": 12, "charge_ratio": 1}
    assert results.summary["external"] == {"bess": figures}
    assert "did not deliver its setpoint in 6 steps, by 12.0 kWh" in warnings_of(results.summary)[0]


def test_a_model_whose_charge_does_not_follow_its_power_is_named():
    summary = gridloom.run(site(bucket(capacity_kwh=1000))).summary
    assert "moved 0.1 times as far as its power" in warnings_of(summary)[0]


def test_a_models_exception_names_its_line():
    with pytest.raises(gridloom.RunError, match=r"ZeroDivisionError.*test_own_battery.py, line"):
        gridloom.run(site(bucket(capacity_kwh=0)))


def test_setpoints_follow_the_models_own_charge_and_health():
    """Of 100 kWh at half its health, 25 are left."""
    series = gridloom.run(site(bucket(soh=0.5), controller=schedule(bess=[0, 20, 20]))).series
    assert series["bess.sent_kw"].iloc[:3].tolist() == approx([0, 20, 5])
    assert series["bess.soh"].tolist() == [0.5] * 6


def test_an_ageing_law_only_prices_the_plans():
    keys = {"ageing": "lfp", "replacement_cost_per_kwh": 300}
    results = gridloom.run(site(bucket(fade=1e-4), keys=keys, time=period(2), controller={}))
    assert results.summary["batteries"]["bess"]["soh"] == approx(1 - 48e-4)
    assert results.summary["ageing_cost"] == approx(48e-4 / 0.2 * 300 * 100)


def test_the_site_covers_what_the_model_does_not_deliver():
    """10 kW in an outage: the model's 4, another battery's 3, a generator's 2, and 1 is shed."""
    keys = site(bucket(most_kw=4), loads=load(10), controller=SELF_CONSUMPTION)
    keys["batteries"]["small"] = battery(power_kw=3)
    keys["generators"] = {"set": diesel(min_kw=0, max_kw=2)}
    keys["events"] = {"cut": {"type": "outage", "at": "2024-01-01 02:00", "duration": "2h"}}
    results = gridloom.run(keys)
    columns = ["bess.p_kw", "small.p_kw", "set.p_kw", "site.unserved_kw", "meter.p_kw"]
    assert results.series[columns].iloc[1].tolist() == approx([4, 3, 0, 0, 3])
    assert results.series[columns].iloc[2].tolist() == approx([4, 3, 2, 1, 0])


def test_a_model_that_has_delivered_cannot_cover_for_another():
    keys = site(bucket(most_kw=4), loads=load(10), controller=SELF_CONSUMPTION)
    keys["simulators"]["other"] = bucket()
    keys["batteries"]["late"] = battery(external=PORTS | {"simulator": "other"}, grid_export=False)
    series = gridloom.run(keys | {"connection": {"import_limit_kw": 5}}).series
    assert series["site.unserved_kw"].tolist() == approx([1] * 6)
    assert not series["meter.unsettled"].any() and not series["late.p_kw"].any()


def test_a_shortfall_that_breaks_a_limit_is_corrected():
    keys = site(bucket(most_kw=4), loads=load(10), connection={"import_limit_kw": 5})
    assert gridloom.run(keys).series["site.unserved_kw"].tolist() == approx([1] * 6)


def test_it_forms_an_island_and_reads_the_sites_series():
    tap = {"limit": {"series": "site.demand_kw", "unit": "kW", "sign": 1}}
    keys = site(bucket() | {"inputs": tap}, loads=load([2, 3]), connection=island("bess"))
    assert gridloom.run(keys).series["bess.p_kw"].tolist() == approx([0, 2, 2, 2, 2, 2])


def test_it_runs_in_real_time():
    live = Live(site(bucket(most_kw=4)), clock=Instant()).results()
    assert live.series["meter.p_kw"].tolist() == [-4] * 6


def ideal_twins(seed):
    """A random site with faults, and the same with ideal models as its batteries."""
    own = faulty_site(seed) | {"exchange": "lockstep"}
    details = ("ageing", "modules", "spread", "sharing", "wiring", "cell", "standby_kw")
    for keys in own["batteries"].values():
        for key in (*details, "self_discharge_per_month", "shared_inverter"):
            keys.pop(key, None)
    twin = own | {"batteries": {}, "simulators": {}}
    for name, spec in gridloom.load_scenario(own).spec.batteries.items():
        twin["simulators"][name] = bucket(**spec.model_dump(include=set(battery())))
        twin["batteries"][name] = own["batteries"][name] | {"external": PORTS | {"simulator": name}}
    return own, twin


@pytest.mark.parametrize("seed", [1, 4, 34])
def test_ideal_models_equal_built_in_batteries_on_a_random_site(seed):
    own, twin = (gridloom.run(each).series for each in ideal_twins(seed))
    pd.testing.assert_frame_equal(twin[own.columns], own, atol=1e-5)


@pytest.mark.parametrize(
    ("parameters", "ports", "message"),
    [
        ({}, {"power": POWER | {"sign": -1}}, "keeps moving against its setpoint"),
        (
            {},
            {key: PORTS[key] | {"sign": -1} for key in ("setpoint", "power")},
            "has a charge that keeps moving the wrong way",
        ),
        ({}, {"power": POWER | {"unit": "MW"}}, "gave 6000 kW for a setpoint of 6 kW"),
        ({"soc_initial": 50}, {}, "gave a charge of 4994.0%"),
        ({"soc_initial": 0.9}, {}, "84.0% after its first step, but soc_initial is 0.5"),
        ({}, {"soh": {"attribute": "soh", "unit": "%"}}, "gave a health of 1.0%"),
        ({"soh": 0.9}, {}, "would be priced as wear"),
        ({"soh": float("nan")}, {}, "gave nan as `soc`"),
        ({"fault": "mute"}, {}, "gave 'nothing' as `P`"),
        ({"fault": "exit"}, {}, "failed in `step`: SystemExit: 3"),
        ({"fault": "seconds"}, {}, "wants its next step at time 3600"),
        ({}, {"soc": {"attribute": "SOC"}}, "has no output 'SOC'; did you mean 'soc'?"),
        ({}, {"setpoint": POWER | {"attribute": "sett"}}, "has no input 'sett'"),
    ],
)
def test_a_model_that_is_wrong_fails_the_run_with_its_name(parameters, ports, message):
    with pytest.raises(gridloom.RunError, match="the simulator 'cell'") as failed:
        gridloom.run(site(bucket(**parameters), ports, {"replacement_cost_per_kwh": 1}))
    assert message in str(failed.value)


def test_a_model_that_hangs_in_this_process_times_out(monkeypatch):
    def timeout(seconds):
        if seconds == 2:  # the run has failed, and waits for the simulator to stop
            RELEASE.set()
        return over_once_it_hangs(seconds)

    monkeypatch.setattr(asyncio, "timeout", timeout)
    with pytest.raises(gridloom.RunError, match=r"'cell' failed in `step`: it gave no answer"):
        gridloom.run(site(bucket(fault="hang") | {"timeout": "77s"}))


def test_what_cannot_work_is_refused(refusal):
    assert "'cel' is not under `simulators`" in refusal(**site(ports={"simulator": "cel"}))
    assert "modules cannot be used with external" in refusal(**site(keys={"modules": 2}))
    assert "external cannot be used with a resp" in refusal(**site(keys={"ramp_kw_per_s": 2}))
    fed = load(POWER | {"simulator": "cell"})
    assert "can supply nothing else" in refusal(**site(loads=fed, controller=SELF_CONSUMPTION))
    tap = {"set": {"series": "meter.p_kw", "unit": "kW", "sign": 1}}
    assert "is already the setpoint" in refusal(**site(bucket() | {"inputs": tap}))


def test_the_pybamm_example_loads_without_pybamm():
    assert gridloom.load_scenario("pybamm-week").site.batteries[0].external.simulator == "cell"
