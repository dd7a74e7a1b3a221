"""Other people's simulators in a run, and Gridloom's in other people's worlds."""

import asyncio
import math
import os
import runpy
from contextlib import suppress
from pathlib import Path

import mosaik
import mosaik_api_v3
import pandas as pd
import pytest
from live_support import Instant, Live
from pytest import approx
from support import DATA, IDLE, URBAN, battery, diesel, load, period, schedule, write_code
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app

ECHO = """
    import os, sys, time
    import mosaik_api_v3

    class Echo(mosaik_api_v3.Simulator):
        def __init__(self):
            model = {"public": True, "params": [], "attrs": ["x", "P"]}
            super().__init__({"type": "time-based", "models": {"M": model}})

        def init(self, sid, time_resolution, value="t", every=1, table=None):
            self.value, self.every = open(table).read() if table else value, every
            return self.meta

        def create(self, num, model):
            open("pid", "w").write(str(os.getpid()))
            return [{"eid": "e", "type": model}]

        def step(self, t, inputs, max_advance):
            x = sum(inputs.get("e", {}).get("x", {}).values())
            self.p = {
                "t": lambda: 1000 * t,
                "x": lambda: x,
                "sun": lambda: 800,
                "nan": lambda: float("nan"),
                "raise": lambda: 1 / (3 - t),
                "exit": lambda: os._exit(7) if t == 3 else 0,
                "hang": lambda: (open("hung", "w"), time.sleep(30)) if t == 3 else 0,
            }[self.value]()
            return t + self.every

        def get_data(self, outputs):
            return {"e": {"P": self.p}}

    if __name__ == "__main__":
        mosaik_api_v3.start_simulation(Echo())
"""
FED = {"simulator": "echo", "attribute": "P", "unit": "W", "sign": 1}


def echo(process=False, inputs=None, **parameters):
    source = write_code("echo.py", ECHO)
    if process:
        source = {"command": ["{python}", source["file"], "{address}"]}
    return {"echo": source | {"model": "M", "parameters": parameters, "inputs": inputs or {}}}


@pytest.mark.parametrize("process", [False, True])
def test_an_output_is_a_devices_series_and_holds_between_its_steps(simulate, process):
    series = simulate(
        simulators=echo(process, every=2),
        loads=load(FED),
        pv={"roof": {"available_kw": FED, "rating_kva": 3}},
        controller=IDLE,
    ).series.iloc[:5]
    assert series["site.demand_kw"].tolist() == [0, 0, 2, 2, 4]
    assert series["meter.p_kw"].tolist() == [0, 0, 0, 0, 1]


def test_an_input_is_the_step_before_in_its_unit_and_sign(simulate):
    tap = {"x": {"series": "bess.p_kw", "unit": "MW", "sign": -1}}
    Path("mode.txt").write_text("x")
    simulators = echo(inputs=tap)
    simulators["echo"]["files"] = {"table": "mode.txt"}
    results = simulate(
        simulators=simulators,
        loads=load(FED | {"unit": "kW", "sign": -1}),
        batteries={"bess": battery()},
        controller=schedule(bess=[5, -7] + [0] * 22),
    )
    assert results.series["site.demand_kw"].iloc[:4].tolist() == [0, 0.005, -0.007, 0]
    assert results.stored_inputs()[0]["mode.txt"] == b"x"


def test_a_forecast_learns_a_foreign_series_from_its_past(simulate):
    results = simulate(
        time=period(2), simulators=echo(), loads=load(FED), controller={"forecast": "persistence"}
    )
    assert not results.plan(0)["site.demand_kw"].any()
    assert results.plan(1)["site.demand_kw"].tolist() == list(range(24))


def test_mosaik_pv_from_pypi_takes_part_unchanged(simulate):
    panel = {
        "python": "mosaik_components.pv.pvsimulator:PVSimulator",
        "parameters": {"start_date": "2024-01-01 12:00:00", "step_size": 1, "gen_neg": True},
        "model": "PV",
        "model_parameters": {"latitude": 0, "area": 100, "efficiency": 0.2},
        "inputs": {"DNI[W/m2]": {"simulator": "echo", "attribute": "P"}},
    }
    series = simulate(
        time=period(1 / 8640, "1s", "2024-01-01 12:00"),
        simulators=echo(value="sun") | {"panel": panel},
        pv={
            "roof": {
                "available_kw": {
                    "simulator": "panel",
                    "attribute": "P[MW]",
                    "unit": "MW",
                    "sign": -1,
                }
            }
        },
        controller=IDLE,
    ).series
    # At noon on the equator, a flat panel gets the cosine of the sun's declination.
    assert series["meter.p_kw"].tolist() == approx(
        [-16 * math.cos(math.radians(23.0))] * 10, rel=1e-3
    )


def over_once_it_hangs(seconds, real=asyncio.timeout):
    """A wait of 77 s runs out as soon as the simulator hangs, however slow the machine is."""
    timeout, loop = real(seconds), asyncio.get_running_loop()

    def look():
        if not Path("hung").exists():
            loop.call_later(0.02, look)
        elif seconds == 77:
            with suppress(RuntimeError):  # that call was answered
                timeout.reschedule(loop.time())

    loop.call_soon(look)
    return timeout


@pytest.mark.parametrize(
    ("process", "value", "message"),
    [
        (False, "raise", "failed in `step`: ZeroDivisionError"),
        (True, "raise", "failed in `step`: ZeroDivisionError"),
        (True, "exit", "failed in `step`: its process ended with status 7"),
        (True, "hang", "failed in `step`: it gave no answer within its `timeout` of 77 s"),
        (False, "nan", "gave nan as `P`, which is not a finite number"),
    ],
)
def test_one_that_dies_fails_the_run_with_its_name(monkeypatch, process, value, message):
    simulators = echo(process, value=value)
    if value == "hang":
        simulators["echo"]["timeout"] = "77s"
        monkeypatch.setattr(asyncio, "timeout", over_once_it_hangs)
    with pytest.raises(gridloom.RunError) as failed:
        gridloom.run(
            {"time": period(), "simulators": simulators, "loads": load(FED), "controller": IDLE}
        )
    assert f"the simulator 'echo' {message}" in str(failed.value)
    if process and os.name == "posix":
        with pytest.raises(ProcessLookupError):
            os.kill(int(Path("pid").read_text()), 0)


@pytest.mark.parametrize(
    ("changes", "feed", "message"),
    [
        ({"model": "N"}, {}, "'echo' has no model 'N'"),
        ({}, {"attribute": "p"}, "'echo' has no output 'p'; did you mean 'P'?"),
        ({"parameters": {"colour": 1}}, {}, "'echo' failed in `init`: TypeError"),
        (
            {"file": None, "command": ["{python}", "-c", "exit(3)", "{address}"]},
            {},
            "ended with status 3",
        ),
        ({"file": None, "command": ["./no such program", "{address}"]}, {}, "'echo' did not start"),
        ({}, {"sign": -1}, "so roof has -1 kW; check its `sign`"),
    ],
)
def test_a_wrong_connection_is_named(changes, feed, message):
    scenario = {
        "time": period(),
        "simulators": {"echo": echo()["echo"] | changes},
        "controller": IDLE,
    }
    with pytest.raises(gridloom.RunError) as failed:
        gridloom.run(scenario | {"pv": {"roof": {"available_kw": FED | feed}}})
    assert message in str(failed.value)


def test_what_can_be_known_before_the_run_is_refused(refusal):
    assert "sign: is required" in refusal(
        simulators=echo(), loads=load({k: v for k, v in FED.items() if k != "sign"})
    )
    assert "'echo' is not under `simulators`" in refusal(loads=load(FED))
    assert "is not connected" in refusal(simulators=echo())
    assert "cannot read the future" in refusal(simulators=echo(), loads=load(FED), controller={})
    tap = {"x": {"series": "meter.p_kw", "unit": "V", "sign": 1}}
    assert "'V' is not a unit of power" in refusal(simulators=echo(inputs=tap))
    missing = {"echo": {"python": "no_such_module:Sim", "model": "M"}}
    assert "cannot be imported" in refusal(simulators=missing, loads=load(FED))


def test_a_replay_repeats_a_foreign_series_without_its_code():
    hot = {"hot": {"type": "derate", "device": "roof", "to": 0.5}}
    sections = {
        "simulators": echo(),
        "pv": {"roof": {"available_kw": FED}},
        "events": hot,
        "controller": IDLE,
    }
    live = Live(sections, clock=Instant()).results()
    Path("pid").unlink()
    assert gridloom.replay(live).series["roof.p_kw"].tolist() == [step / 2 for step in range(24)]
    assert not Path("pid").exists()


def test_the_bundled_example_runs_and_its_result_holds_the_script_of_its_process():
    first = gridloom.run("own-simulators", "first", {"time.days": 1, "time.step": "1h"})
    assert first.summary["demand_kwh"] > 100 and first.summary["renewable_kwh"] > 10
    assert CliRunner().invoke(app, ["unpack", "first", "again"]).exit_code == 0
    pd.testing.assert_frame_equal(gridloom.run("again/own-simulators.yaml").series, first.series)


def test_the_bundled_world_runs(capsys):
    runpy.run_path(str(DATA.parents[1] / "simulators" / "own_world.py"), run_name="__main__")
    assert len(capsys.readouterr().out.splitlines()) == 25


def test_gridlooms_simulators_in_a_users_world_give_the_same_run(simulate):
    scenario = {
        "time": period(2),
        "grid": URBAN,
        "loads": load([30, 60], bus=9, power_factor=0.9),
        "pv": {"roof": {"bus": 9, "available_kw": [0, 5, 90]}},
        "batteries": {"bess": battery(bus=9, ageing="lfp", capacity_kwh=200)},
        "generators": {"set": diesel(bus=9, ramp_kw_per_h=12)},
        "controller": schedule(bess=list(range(48)), set=list(range(48))),
    }
    rows = []

    class Driver(mosaik_api_v3.Simulator):
        def __init__(self):
            model = {"public": True, "params": [], "attrs": ["step", "p_kw", "soh", "vm_pu"]}
            super().__init__({"type": "time-based", "models": {"M": model}})

        def create(self, num, model):
            return [{"eid": "e", "type": model}]

        def step(self, time, inputs, max_advance):
            rows.extend(
                {key: sum(each.values()) for key, each in one.items()} for one in inputs.values()
            )
            self.step_number = time // 60
            return time + 60

        def get_data(self, outputs):
            return {"e": {"step": self.step_number}}

    starters = {name: {"python": f"gridloom.cosim:{name}"} for name in ("Devices", "Grid")}
    starters["Driver"] = mosaik.starters.PythonStarter(Driver)
    with mosaik.World(
        starters, time_resolution=60, skip_greetings=True, configure_logging=False
    ) as world:
        devices, grid = (world.start(name, scenario=scenario) for name in ("Devices", "Grid"))
        driver, watcher, bus = (
            world.start("Driver").M(),
            world.start("Driver").M(),
            grid.Bus(name=9),
        )
        bess, unit = devices.Battery(name="bess"), devices.Generator(name="set")
        for source in (bess, unit):
            world.connect(driver, source, ("step", "setpoint_kw"))
        for source in (bess, unit, devices.Plant(name="roof")):
            world.connect(source, bus, "p_kw")
        world.connect(devices.Load(name="site"), bus, "p_kw", "q_kvar")
        for source, attribute in ((grid.Meter(), "p_kw"), (bess, "soh"), (bus, "vm_pu")):
            world.connect(source, watcher, attribute)
        world.run(until=48 * 60, print_progress=False)
    seen, results = pd.DataFrame(rows), simulate(**scenario)
    assert seen["p_kw"].tolist() == approx(results.series["meter.p_kw"].tolist())
    assert seen["soh"].tolist() == approx(results.series["bess.soh"].tolist(), abs=1e-12)
    assert seen["vm_pu"].tolist() == approx(results.bus_vm_pu["9"].tolist())
