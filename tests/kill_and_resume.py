"""Kills runs at random moments and resumes them: python tests/kill_and_resume.py KILLS"""

import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from support import diesel, lossy, random_site

import gridloom
from gridloom.outputs.storage import recording


def busy_site(days=10, **changes):
    """It has every kind of state: ageing, generators, flexible loads, a hedge and a warm solver."""
    scenario = random_site(
        5, days, start="2024-03-25", controller={"forecast": "fitted", "every": "9h"}
    )
    scenario["batteries"]["second"] = lossy(bus=14, ageing="nmc", grid_charging=True)
    scenario["generators"] = {"diesel": diesel(bus=2, cost_per_kwh=0.2, min_kw=0, ramp_kw_per_h=20)}
    scenario["flexible_loads"] = {
        "cars": {"bus": 5, "max_kw": 40, "energy_kwh": 200, "window": "18:00-07:00"}
    }
    return scenario | changes


def assert_same(results, expected):
    assert results.summary == expected.summary
    for table in ("series", "bus_vm_pu", "forecast_errors"):
        pd.testing.assert_frame_equal(
            getattr(results, table), getattr(expected, table), check_exact=True
        )
    assert results.plans.drop(columns="solve_s").equals(expected.plans.drop(columns="solve_s"))
    for number in range(0, len(expected.plans), 5):
        assert results.plan(number).equals(expected.plan(number))


def kill_and_resume(kills, folder):
    """Returns the steps that were readable after each kill."""
    recording.SAVE_EVERY_S, recording.MAX_TIME_SAVING = 0, 1e9  # so that kills land in writes too
    scenario, moments = gridloom.load_scenario(busy_site()), random.Random(kills)
    expected = gridloom.run(scenario, folder / "unbroken")
    started = time.monotonic()
    gridloom.run(scenario, folder / "unbroken")
    duration_s, readable = time.monotonic() - started, []
    while len(readable) < kills:
        shutil.rmtree(output := folder / "killed", ignore_errors=True)
        if not (child := os.fork()):
            try:
                gridloom.run(scenario, output)
            finally:
                os._exit(0)
        time.sleep(moments.uniform(0, duration_s))
        os.kill(child, signal.SIGKILL)
        if os.waitpid(child, 0)[1] == 0:
            duration_s *= 0.9  # it had ended by itself
            continue
        started_saving = any(output.glob("results.[ch]*"))
        series = gridloom.open_results(output).series if started_saving else pd.DataFrame()
        assert series.empty or series.equals(expected.series.iloc[: len(series)])
        readable.append(len(series))
        assert_same(gridloom.run(scenario, output, resume=True), expected)
        assert sorted(path.name for path in output.glob("*results*")) == ["results.h5"]
    return readable


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(kill_and_resume(int(sys.argv[1]), Path(scratch))))
