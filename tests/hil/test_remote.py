"""Gridloom as the controller of a battery that another Gridloom serves on loopback."""

import json
import math
import os
import signal
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from live_support import PATIENCE_S, Forked, Instant, Live, discover, listening_port, read, until
from pytest import approx
from register_maps import CODED
from support import IDLE, SELF_CONSUMPTION, URBAN, battery, load, lossy, period, schedule
from typer.testing import CliRunner

import gridloom
from gridloom.api import replay
from gridloom.cli import app
from gridloom.hil.clock import Clock, Pacer
from gridloom.hil.remote import Remotes
from gridloom.hil.replay import largest_difference
from gridloom.outputs.text.warnings import warnings_of

PLANT = {
    "batteries": {"bess": battery(capacity_kwh=1000)},
    "controller": IDLE,
    "realtime": {"speed": 36000},
}


def remote(port, **keys):
    return {"port": port, "timeout_s": PATIENCE_S} | keys


def link_to(port, power_kw=50, **keys):
    bess = battery(power_kw=power_kw, remote=remote(port, **keys))
    scenario = gridloom.load_scenario(PLANT | {"time": period(), "batteries": {"bess": bess}})
    (link,) = Remotes(scenario, Pacer(Clock(), 1.0)).links
    link.open()
    return link


class Shared(Clock):
    """One time for two runs. It moves on when both sleep."""

    def __init__(self, steps):
        self._changed, self._wakes = threading.Condition(), {}
        self._now, self._end = 0.0, steps

    def now_s(self):
        return self._now

    def sleep_until(self, instant_s):
        with self._changed:
            self._wakes[threading.current_thread()] = instant_s
            if len(self._wakes) == 2:
                self._now = max(self._now, min(self._wakes.values()))
                self._changed.notify_all()
            if instant_s < self._end:  # at the end, a run is asleep for good
                assert self._changed.wait_for(lambda: self._now >= instant_s, PATIENCE_S)
                del self._wakes[threading.current_thread()]


class Moving(Instant):
    """Whenever the devices are about to be read, the plant takes a step, or `instead` happens."""

    def __init__(self, plant, **instead):
        self.plant, self._instead = plant, instead

    def sleep_until(self, instant_s):
        super().sleep_until(instant_s)
        if instant_s % 1:
            self._instead.get(f"step{int(instant_s)}", lambda: self.plant.step())()


OPTIMISER = {"every": "6h", "forecast": "persistence"}


@pytest.mark.parametrize(
    ("controller", "way"),
    [(OPTIMISER, 704), (SELF_CONSUMPTION, 704), (OPTIMISER, 124), (OPTIMISER, "map")],
)
def test_a_day_over_modbus_costs_what_it_does_in_one_process(simulate, controller, way):
    Path("map.yaml").write_text(CODED)
    maps = {"bess": "map.yaml"} if way == "map" else {}
    how = {"register_map": "map.yaml"} if maps else {"control_model": way}
    hour = np.arange(24)
    bess = lossy(0.95, bus=6, capacity_kwh=2000, power_kw=400, soc_min=0.1, ageing="lfp")
    site = {
        "grid": URBAN | {"load_scale": 0.05},
        "connection": {"export_limit_kw": 50},
        "tariff": {"import_price": 0.1 + 0.2 * (hour > 16), "demand_charge_per_kw": 1},
        "loads": load(100 + 300 * (hour > 17), bus=4),
        "pv": {"roof": {"bus": 25, "available_kw": 900 * np.sin((hour - 6) * np.pi / 12).clip(0)}},
        "batteries": {"bess": bess},
    }
    alone, clock = simulate(**site, controller=controller).summary, Shared(24)
    assert alone["batteries"]["bess"]["full_cycles"] > 0.5
    plant = Live(site | {"controller": IDLE}, "plant", clock, port=0, wait=True, maps=maps)
    keys = {
        "batteries": {"bess": bess | {"remote": remote(plant.port, **how)}},
        "controller": controller,
        "realtime": {"speed": 3600, "wait_for_plans": True},
    }
    leave = threading.Event()
    plant.session._stack.callback(leave.wait, PATIENCE_S)  # it serves until the other has ended
    control = Live(site | keys, "control", clock).results()
    leave.set()
    for summary in (control.summary, plant.results().summary):
        assert summary["total_cost"] == approx(alone["total_cost"], rel=2e-3)
        assert summary["violations"]["connection"] == summary["unsettled_steps"] == 0
    assert control.summary["remote"] == {"bess": {"stale_steps": 0, "off_setpoint_steps": 0}}
    assert largest_difference(control, replay(control))[0] < 1e-5
    if controller is SELF_CONSUMPTION:
        assert "bess, remote" in gridloom.write_report("control").read_text("utf-8")


def hours(count):
    return {"start": "2024-01-01", "end": f"2024-01-01 {count:02}:00", "step": "1h"}


@pytest.mark.parametrize("serving", [{}, {"port": 0}])
def test_the_site_sees_what_the_device_delivers_and_not_what_was_asked(serving):
    weak = Live({"batteries": {"bess": battery(soc_initial=0.15)}, "controller": IDLE}, port=0)
    keys = {
        "time": hours(2),
        "loads": load(40),
        "batteries": {
            "real": battery(capacity_kwh=1000, power_kw=30, remote=remote(weak.port)),
            "model": battery(),
        },
        "controller": SELF_CONSUMPTION,
    }
    series = Live(keys, "control", Moving(weak), **serving).results().series
    columns = series[["real.sent_kw", "real.p_kw", "real.soc", "model.p_kw", "meter.p_kw"]]
    assert columns.to_numpy().ravel() == approx([30, 15, 0, 25, 0, 0, 0, 0, 25, 15])
    weak.stop()


@pytest.mark.parametrize(("safe_state", "enabled"), [("idle", 1), ("release", 0)])
def test_limits_hold_and_a_failed_run_leaves_the_safe_state(safe_state, enabled):
    class Greedy:
        def decide(self, now):
            return {"bess": [-500, 500, 500, "nonsense"][now.time.hour]}

    plant = Live(PLANT, port=0)
    limits = battery(capacity_kwh=1000, power_kw=20, soc_min=0.495)
    keys = {
        "batteries": {"bess": limits | {"remote": remote(plant.port, safe_state=safe_state)}},
        "controller": Greedy(),
        "realtime": {"speed": 3600, "wait_for_plans": True},
    }
    with pytest.raises(gridloom.RunError, match="the setpoint of 'bess'"):
        Live(keys, "control", Moving(plant)).results()
    device = discover(plant.port, 1)
    points = ("WSet", "WSetEna", "WSetEnaRvrt", "WSetRvrtTms")
    assert [read(device, 704, name) for name in points] == [0, enabled, enabled, 60]
    assert plant.stop().series["bess.p_kw"].tolist() == approx([0, -20, 20, 5])


def test_a_lost_device_is_stale_until_it_is_back():
    plant = Live(PLANT, port=0)
    port, run = plant.port, []

    def restart():
        clock.plant = Live(PLANT, resume=True, port=port)
        until(lambda: run and run[0].session.remotes.links[0].connected)
        clock.plant.step()

    clock = Moving(plant, step2=plant.stop, step3=lambda: None, step4=restart)
    keys = {
        "time": hours(7),
        "batteries": {"bess": battery(capacity_kwh=1000, remote=remote(port, revert_after_s=1))},
        "controller": schedule(bess=10),
    }
    run.append(Live(keys, "control", clock))
    results = run[0].results()
    assert results.series["bess.stale"].tolist() == [0, 0, 1, 1, 0, 0, 0]
    assert results.series["bess.p_kw"].tolist() == [10, 10, 10, 0, 0, 10, 10]
    assert results.series["bess.soc"].tolist() == approx([0.49, 0.48, 0.47, 0.47, 0.48, 0.47, 0.46])
    assert "bess could not be read in 2 steps" in " ".join(warnings_of(results.summary))
    clock.plant.stop()


def test_a_device_that_takes_only_percent_and_has_no_timer(caplog):
    plant = Live(PLANT, port=0)
    controls = plant.session.plant.units[0].controls.model
    controls.set(WSet=None, WSetRvrt=None, WSetRvrtTms=None)
    link = link_to(plant.port, 80)
    for asked_kw, percent in ((-12.3456, -24.69), (70, 100), (math.nan, 0)):
        link.send(asked_kw)
        link.wait(time.monotonic())
        assert controls.get("WSetPct") == approx(percent) and controls.says("WSetMod", "W_MAX_PCT")
        assert link.sent_kw == approx(percent / 100 * 50)
    link.close()
    plant.stop()
    assert "has no reversion timer" in caplog.text


def test_a_setpoint_is_renewed_but_not_for_a_run_that_hangs():
    plant = Live(PLANT, port=0)
    controls = plant.session.plant.units[0].controls.model
    link = link_to(plant.port, revert_after_s=1)
    link.valid_s = 0.2
    link.send(10)
    until(lambda: link.sent_kw == 0)
    assert controls.get("WSet") == 0 and controls.says("WSetEna", "ENABLED")
    link.close()
    plant.stop()


def test_a_safe_setpoint_that_cannot_be_sent_is_reported(caplog):
    plant = Live(PLANT, port=0)
    link = link_to(plant.port)
    link.send(10)
    link.wait(time.monotonic())
    plant.stop()
    link.close()
    assert "did not get its safe setpoint" in caplog.text


def test_nothing_is_written_unasked():
    plant = Live(PLANT, port=0)
    keys = {
        "time": hours(2),
        "realtime": {"speed": 1e6},
        "batteries": {"bess": battery(remote=remote(plant.port))},
        "controller": schedule(bess=10),
    }
    Path("s.yaml").write_text(json.dumps(keys))
    done = CliRunner().invoke(app, ["run", "s.yaml"])
    assert done.exit_code == 2 and "allow that with --allow-writes" in done.stderr
    with pytest.raises(gridloom.InputError, match="--allow-writes"):
        gridloom.run(keys)
    compared = gridloom.compare(keys).summary["runs"]["schedule"]
    assert compared["export_kwh"] == 20 and "realtime" not in compared
    assert plant.session.server.requests == 0

    watched = gridloom.run(keys, overrides={"batteries.bess.remote.read_only": True})
    assert watched.series["bess.p_kw"].tolist() == [0, 0]
    assert not plant.session.plant.commanded.is_set()
    plant.stop()


def test_devices_that_cannot_be_used():
    plant = Live(PLANT, port=0, read_only=True)

    def run(**keys):
        site = {"batteries": {"bess": battery(remote=remote(plant.port) | keys)}}
        gridloom.run(PLANT | site | {"time": period(), "realtime": {}}, allow_writes=True)

    with pytest.raises(gridloom.InputError, match="713, 124 and 802; is it a battery"):
        run(unit=2)
    with pytest.raises(gridloom.RunError, match=r"refuses a write to WSetRvrt.*illegal function"):
        run()
    plant.stop()
    unreachable = pytest.raises(gridloom.RunError, match="cannot be reached: it does not answer")
    with socket.create_server(("127.0.0.1", 0)) as mute, unreachable:
        run(port=mute.getsockname()[1], timeout_s=0.02)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_killing_and_restarting_either_process():
    pace = {"time": period(step="1s", days=0.5), "realtime": {"speed": 10}}
    Path("plant.yaml").write_text(json.dumps(PLANT | pace))
    processes = []

    def begin(*arguments):
        processes.append(Forked(*arguments))
        return processes[-1]

    def delivers(p_w):
        until(lambda: read(device, 701, "W") == p_w)

    try:
        plant = begin("serve", "plant.yaml", "--port", 0)
        port = listening_port(plant)
        bess = battery(capacity_kwh=1000, remote=remote(port, revert_after_s=1))
        keys = pace | {"batteries": {"bess": bess}, "controller": schedule(bess=10)}
        Path("control.yaml").write_text(json.dumps(keys))
        device, control = discover(port, 1), begin("run", "control.yaml", "--allow-writes")
        delivers(10_000)
        control.kill()
        delivers(0)
        control = begin("run", "control.yaml", "--allow-writes", "--resume")
        delivers(10_000)
        plant.kill()
        plant.wait()
        listening_port(begin("serve", "plant.yaml", "--port", port, "--resume"))
        delivers(10_000)
        control.send_signal(signal.SIGTERM)
        output = control.stdout.read()
        assert control.wait() == 1 and "is lost" in output and "Reconnected" in output
        assert read(device, 704, "WSet") == 0
        assert gridloom.open_results("outputs/control").summary["remote"]["bess"]["stale_steps"]
    finally:
        for process in processes:
            process.kill()
            process.wait()
            process.stdout.close()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"realtime": None}, "add `realtime: {speed: 1}`"),
        ({"batteries": {"a": battery(remote={"host": "plant:502"})}}, "without a port"),
        ({"batteries": {"a": battery(remote={"port": 70000})}}, "batteries.a.remote.port"),
        ({"batteries": {"a": battery(remote={}, rating_kva=60)}}, "only the active power"),
        ({"batteries": dict.fromkeys("ab", battery(remote={}))}, "already the device of 'a'"),
        ({"connection": {"island": True, "formed_by": "a"}}, "cannot form the simulated grid"),
    ],
)
def test_bad_keys(refusal, sections, message):
    assert message in refusal(**{"realtime": {}, "batteries": {"a": battery(remote={})}} | sections)
