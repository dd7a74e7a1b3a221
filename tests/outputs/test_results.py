import asyncio
import hashlib
import json
from pathlib import Path

import h5py
import pandas as pd
import pytest
from support import IDLE, URBAN, battery, load, period, write_series

import gridloom
from gridloom.control.rules import Schedule
from gridloom.devices.load.simulator import LoadSimulator
from gridloom.outputs import results as results_module
from gridloom.simulators.base import BlockSimulator

SMALL = {"time": period(3), "loads": load(5), "controller": IDLE}


def test_the_file_is_plain_hdf5_with_its_provenance(simulate, tmp_path):
    demand = write_series(tmp_path / "load.csv", "2024-01-01", range(48))
    results = simulate(
        time=period(2, timezone="Europe/Berlin"),
        seed=7,
        grid=URBAN,
        loads=load(demand, bus=2),
        batteries={"bess": battery(bus=3)},
    )
    with h5py.File(results.path) as file:
        assert (file.attrs["format_version"], file.attrs["seed"], file.attrs["finished"]) == (
            1,
            7,
            1,
        )
        assert file["time"][0] == pd.Timestamp("2023-12-31 23:00Z").timestamp()
        assert file["series/site.demand_kw"][:].tolist() == list(range(48))
        assert file["series/meter.import_price"].attrs["unit"] == "EUR/kWh"
        assert file["series/bess.setpoint_kw"].attrs["unit"] == "kW"
        assert file["grid/vm_pu"].shape == (48, 33)
        assert file["plans/status"][:].tolist() == [b"optimal"] * 2
        assert file["plans/series/site.demand_kw"][:].tolist() == [*range(48), *range(24, 48)]
        assert "mosaik" in json.loads(file["versions"][()])
        digest = hashlib.sha256((tmp_path / "load.csv").read_bytes()).hexdigest()
        assert json.loads(file["input_hashes"][()])[demand["file"]] == digest
        for dataset in (
            *file["series"].values(),
            *file["plans/series"].values(),
            file["grid/vm_pu"],
        ):
            assert dataset.compression == "gzip" and dataset.chunks and "unit" in dataset.attrs
    assert str(results.series.index.tz) == "Europe/Berlin"
    assert results.plan(1).index[0] == results.series.index[24]
    assert gridloom.run(results.scenario, "again").series.equals(results.series)


def test_a_run_without_plans_or_a_grid_has_empty_tables(simulate):
    results = simulate(**SMALL)
    assert results.plans.empty and results.bus_vm_pu.empty
    with pytest.raises(IndexError, match="the run made 0"):
        results.plan(0)


def test_names_stay_text(simulate):
    names = ["a/b", "..", "/", "a%2Fb", "time", "plan", "Größe 1.5", "[bold]", "x.p_kw"]
    series = simulate(pv={name: {"available_kw": n} for n, name in enumerate(names)}).series
    assert [series[f"{name}.p_kw"].iloc[0] for name in names] == list(range(len(names)))


def test_it_runs_inside_an_event_loop():
    async def notebook_cell():
        return gridloom.run(SMALL).summary["import_kwh"]

    assert asyncio.run(notebook_cell()) == 360


def failing_on_day_three(monkeypatch, error):
    decide = Schedule.decide

    def failing(self, measured, stop):
        if measured.step == 48:
            raise error
        return decide(self, measured, stop)

    monkeypatch.setattr(Schedule, "decide", failing)


@pytest.mark.parametrize(
    ("error", "raised"),
    [(ZeroDivisionError(), gridloom.RunError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_what_ran_before_a_failure_stays_readable(monkeypatch, error, raised):
    failing_on_day_three(monkeypatch, error)
    with pytest.raises(raised):
        gridloom.run(SMALL, "out")
    results = gridloom.open_results("out")
    assert (results.summary["finished"], results.summary["import_kwh"]) == (False, 240)
    assert len(results.series) == 48


def test_only_a_finished_run_replaces_a_result(monkeypatch):
    before = gridloom.run(SMALL, "out").path.read_bytes()
    failing_on_day_three(monkeypatch, ZeroDivisionError())
    with pytest.raises(gridloom.RunError, match="stopped at 2024-01-03 00:00"):
        gridloom.run(SMALL, "out")
    assert Path("out/results.h5").read_bytes() == before


def test_a_simulator_that_quits_quietly_fails_the_run(monkeypatch):
    def quits(self, time, inputs, max_advance):
        BlockSimulator.step(self, time, inputs, max_advance)

    monkeypatch.setattr(LoadSimulator, "step", quits)
    with pytest.raises(gridloom.RunError, match="the loads simulator stopped before the end"):
        gridloom.run(SMALL, "out")
    assert not gridloom.open_results("out").summary["finished"]


def test_a_second_run_on_a_folder_in_use_is_refused():
    refusals = []

    def start_second(done, steps):
        with pytest.raises(gridloom.InputError, match="in use by another run") as refused:
            gridloom.run(SMALL, "out")
        refusals.append(refused)

    assert len(gridloom.run(SMALL, "out", progress=start_second).series) == 72 and refusals


def test_results_never_show_a_later_runs_numbers(monkeypatch):
    small = gridloom.run(SMALL)
    monkeypatch.setattr(results_module, "_HELD_IN_MEMORY_BYTES", 0)
    large = gridloom.open_results("outputs/scenario")
    assert large.scenario["loads"]["site"]["demand_kw"] == 5
    gridloom.run(SMALL | {"loads": load(9)})
    assert small.series["site.demand_kw"].iloc[0] == 5
    with pytest.raises(gridloom.InputError, match="has changed since"):
        _ = large.series


def test_files_that_are_no_result():
    with pytest.raises(gridloom.InputError, match=r"there is no results\.h5"):
        gridloom.open_results(".")
    Path("text.h5").write_text("hello")
    with pytest.raises(gridloom.InputError, match="not a readable result"):
        gridloom.open_results("text.h5")
    with h5py.File(gridloom.run(SMALL, "out").path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(gridloom.InputError, match="upgrade Gridloom"):
        gridloom.open_results("out")


def test_a_new_result_removes_the_old_report_and_a_failed_run_does_not():
    report = gridloom.write_report(gridloom.run(SMALL, "out"))
    with pytest.raises(gridloom.RunError):
        gridloom.run(SMALL, "out", progress=lambda *_: 1 / 0)
    assert report.exists()
    gridloom.run(SMALL, "out")
    assert not report.exists()


@pytest.mark.parametrize("function", [gridloom.run, gridloom.compare, gridloom.pareto])
@pytest.mark.parametrize(
    ("output", "message"), [({"time.days": 2}, "as overrides="), ("a.h5", "output is a folder")]
)
def test_an_output_that_is_no_folder_is_refused(function, output, message):
    with pytest.raises(gridloom.InputError, match=message):
        function("lv-case-1", output)
    assert not any(Path().iterdir())
