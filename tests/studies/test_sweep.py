import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from random_sites import random_site
from scipy import stats
from support import IDLE, battery, load, period, write_code, write_series
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.studies import batch, shipping


def scenario(**changes):
    demand_kw = write_series(
        Path("demand.csv"), "2024-01-01", [10 + hour % 7 for hour in range(48)]
    )
    return {
        "time": period(2),
        "tariff": {"import_price": [0.1] * 12 + [0.3] * 12, "demand_charge_per_kw": 1},
        "loads": load(demand_kw),
        "batteries": {"bess": battery()},
        "controller": {"forecast": "noisy"},
    } | changes


def test_a_sweep_equals_its_runs_one_by_one_and_repeats_none(monkeypatch):
    Path("s.yaml").write_text(json.dumps(scenario(), default=str))
    command = "sweep s.yaml --vary batteries.bess.power_kw=5,-1,20 --seeds 3 --json -o out"
    done = CliRunner().invoke(app, [*command.split(), "--workers", "1"])
    summary = json.loads(done.stdout)
    assert done.exit_code == 1 and len(summary["runs"]) == 9
    for run in summary["runs"]:
        if run["overrides"]["batteries.bess.power_kw"] < 0:
            assert run["summary"] is None and "power_kw" in run["error"]
            continue
        alone = gridloom.run("s.yaml", "alone", run["overrides"])
        assert run["summary"] == alone.summary
        assert gridloom.open_results(Path("out", run["folder"])).series.equals(alone.series)

    table = pd.read_csv("out/sweep.csv")
    costs = table.loc[table["batteries.bess.power_kw"] == 20, "total_cost"]
    interval = summary["groups"][1]["metrics"]["total_cost"]
    assert costs.nunique() == 3
    expected = stats.ttest_1samp(costs, 0).confidence_interval(0.95)
    assert (interval["low"], interval["high"]) == approx(tuple(expected))
    assert "power_kw=-1, seed=0 failed" in Path("out/report.html").read_text("utf-8")

    started = []
    monkeypatch.setattr(shipping, "execute", lambda *_: started.append(1) or 1 / 0)
    keys = {"vary": {"batteries.bess.power_kw": [20, 7]}, "seeds": 2, "workers": 1}
    assert gridloom.sweep("s.yaml", "out", **keys).summary["reused"] == len(started) == 2
    assert gridloom.sweep("s.yaml", "out", again=True, **keys).summary["reused"] == 0
    Path("demand.csv").write_text(Path("demand.csv").read_text().replace(",16", ",17"))
    assert gridloom.sweep("s.yaml", "out", **keys).summary["reused"] == 0
    assert len(started) == 2 + 4 + 4


def test_seeds_count_up_from_the_scenarios_and_one_worker_needs_no_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    sections = scenario(controller=IDLE)
    study = gridloom.sweep(sections, "out", {"seed": 7}, seeds=2, workers=1)
    assert study.table["seed"].tolist() == [7, 8]
    assert gridloom.open_results(study.folder / study.table["folder"][1]).scenario["seed"] == 8
    with pytest.raises(gridloom.InputError, match=r"gridloom\[sweep\]"):
        gridloom.sweep(sections, "out", seeds=2, workers=2)


def test_a_killed_worker_and_a_failing_run_end_nothing_else_and_prints_stay_out_of_the_json(
    tmp_path, capfd
):
    code = write_code(
        "c.py",
        f"""
        import os, pathlib, signal

        class C:
            every = "24h"

            def __init__(self, kw):
                self.kw = kw

            def decide(self, now):
                marker = pathlib.Path({str(tmp_path / "killed")!r})
                if self.kw == 1 and now.time.day == 2 and not marker.exists():
                    marker.touch()
                    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
                print("deciding", flush=True)
                return {{"bess": 1 / self.kw}}
        """,
    )
    Path("s.yaml").write_text(json.dumps(scenario(controller=code)))
    command = "sweep s.yaml --vary controller.parameters.kw=1,0,2 --workers 2 --json --no-report"
    done = CliRunner().invoke(app, command.split())
    by_workers = capfd.readouterr()
    assert by_workers.out == "" and "deciding" in by_workers.err
    assert (tmp_path / "killed").exists()
    first, failed, last = json.loads(done.stdout)["runs"]
    assert [
        run["summary"]["batteries"]["bess"]["discharge_kwh"] for run in (first, last)
    ] == approx([48, 24])
    assert failed["error"].endswith("c.py, line 15: ZeroDivisionError: division by zero")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and a worker, started as a user would, in a folder of their own."""
    folder = tmp_path_factory.mktemp("elsewhere")
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    common = ["--host", "127.0.0.1", "--scheduler-file", "scheduler.json", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    processes = [
        subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **quiet),
        subprocess.Popen([*dask, "worker", "--nthreads", "2", "--no-nanny", *common], **quiet),
    ]
    try:
        for _ in range(600):
            if (file := folder / "scheduler.json").exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_workers_started_apart_need_none_of_the_files(cluster, monkeypatch):
    write_code("mine/tools.py", "KW = 1")
    code = write_code(
        "mine/c.py",
        "import tools\nclass C:\n  def decide(self, now):\n    return {'bess': tools.KW}",
    )
    sections, spread = scenario(controller=code), batch.spread
    expected = [gridloom.run(sections, "alone", {"time.days": days}).summary for days in (1, 2)]

    def without_files(*arguments):
        shutil.rmtree("mine")
        Path("demand.csv").unlink()
        return spread(*arguments)

    monkeypatch.setattr(batch, "spread", without_files)
    study = gridloom.sweep(sections, "out", vary={"time.days": [1, 2]}, scheduler=cluster)
    assert [run["summary"] for run in study.summary["runs"]] == expected


def test_searches_on_a_cluster_equal_those_in_turn(cluster):
    choices = {"algorithms": ["hho", "mvo"], "seeds": 2, "evaluations": 120, "points": 2}
    apart, in_turn = (
        gridloom.pareto(random_site(12), name, **choices, **where).summary["front"]
        for name, where in {"apart": {"scheduler": cluster}, "turn": {"workers": 1}}.items()
    )
    assert apart == in_turn
    with pytest.raises(gridloom.InputError, match="for a local cluster only"):
        gridloom.pareto("lv-case-1", workers=2, scheduler=cluster)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "needs a key to vary"),
        (["--vary", "time.days"], "write it as KEY=A,B,C"),
        (["--vary", "time.dys=1,2"], "did you mean 'days'?"),
        (["--vary", "time.days=1,1"], "a value is repeated"),
        (["--vary", "seed=1,2", "--seeds", "2"], "varied twice"),
        (["--seeds", "2", "--set", "seed=x"], "must be a whole number"),
        (["--seeds", "1000000000"], "exceed the limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(options, message):
    done = CliRunner().invoke(app, ["sweep", "quickstart", *options])
    assert done.exit_code == 2 and message in done.stderr
    assert not Path("outputs").exists()
