"""A replay equals its live run."""

import json
from pathlib import Path

import h5py
import pytest
from live_support import Instant, Live, command, discover
from pytest import approx
from support import (
    IDLE,
    battery,
    diesel,
    load,
    lossy,
    period,
    random_site,
    write_code,
    write_series,
)
from typer.testing import CliRunner

import gridloom
from gridloom.api import replay
from gridloom.cli import app
from gridloom.hil.replay import largest_difference


def test_a_served_run_with_a_client_a_planner_and_a_stop():
    keys = random_site(
        1,
        3,
        controller={"every": "6h", "forecast": "persistence"},
        generators={"set": diesel(bus=2, cost_per_kwh=0.15)},
        connection={"export_limit_kw": 0},
        realtime={"speed": 360},
    )
    keys["batteries"]["second"] = lossy(bus=14, rating_kva=60)
    run = Live(keys, port=0)
    run.step(9)
    command(discover(run.port, 2), WSetEna=1, WSet=-30_000, VarSetEna=1, VarSet=10_000)
    command(discover(run.port, 3), WMaxLimPctEna=1, WMaxLimPct=20)
    run.step(20)
    live = run.stop()
    assert live.summary["realtime"]["reversions"] == 3

    again = replay("live")
    assert again.path == Path("live-replay/results.h5").absolute()
    assert again.summary["steps"] == 30 and len(again.series.columns) > 25
    for name in again.series:
        assert again.series[name].tolist() == approx(live.series[name].tolist(), abs=1e-5), name
    assert again.summary["total_cost"] == approx(live.summary["total_cost"], rel=1e-9)
    with h5py.File(live.path) as file:
        assert file["commands/power_kw"].shape == (30, 6)
        assert file["commands/power_kw"].attrs["unit"] == "kW"


def test_it_needs_only_the_result_and_runs_none_of_its_code():
    source = """
        open("imported", "w").close()

        class Rule:
            def decide(self, now):
                return {"bess": 2.0}
    """
    keys = {
        "loads": load(write_series(Path("load.csv"), "2024-01-01", range(10, 34))),
        "batteries": {"bess": battery()},
        "controller": write_code("rule.py", source),
    }
    live = Live(keys, clock=Instant()).results()
    for name in ("load.csv", "rule.py", "imported"):
        Path(name).unlink()
    done = CliRunner().invoke(app, ["replay", "live", "--json", "--no-report"])
    assert json.loads(done.stdout)["import_kwh"] == sum(range(10, 34)) - 48
    assert "It equals the live run" in done.stderr and not Path("imported").exists()

    smaller = replay(live, "smaller", {"batteries.bess.power_kw": 1.5})
    assert smaller.summary["import_kwh"] == sum(range(10, 34)) - 36
    assert largest_difference(live, smaller) == (0.5, "meter.p_kw")
    for overrides in ({"time.days": 0.5}, {"batteries.more": battery()}):
        with pytest.raises(gridloom.InputError, match="would no longer fit"):
            replay(live, overrides=overrides)
    with pytest.raises(gridloom.InputError, match="holds the live run"):
        replay(live, "live")


def test_a_fitted_law_is_data_and_replays():
    law = "{format: gridloom-law, format_version: 1, calendar: {at: 1, loss: 0.01, exponent: 1}}"
    Path("law.yaml").write_text(law)
    keys = {"batteries": {"bess": battery(ageing={"file": "law.yaml"})}, "controller": IDLE}
    live = Live(keys, clock=Instant()).results()
    Path("law.yaml").unlink()
    assert replay(live, "again").summary["batteries"]["bess"]["soh"] == approx(0.99)


def test_modules_whose_shares_are_planned():
    sharing = {"type": "genetic", "generations": 2}
    pack = battery(modules=4, ageing="throughput", sharing=sharing, spread={"capacity": 0.1})
    keys = {
        "loads": load([20, -15]),
        "batteries": {"bess": pack},
        "controller": {"type": "self_consumption"},
    }
    live = Live(keys, clock=Instant()).results()
    again = replay(live)
    assert largest_difference(live, again)[0] < 1e-9
    with h5py.File(live.path) as theirs, h5py.File(again.path) as ours:
        assert ours["modules/bess.module_soc"][:] == approx(theirs["modules/bess.module_soc"][:])


def test_a_fast_run_has_no_commands():
    gridloom.run({"time": period(), "controller": IDLE}, "fast")
    done = CliRunner().invoke(app, ["replay", "fast"])
    assert done.exit_code == 2 and "holds no commands" in done.stderr
