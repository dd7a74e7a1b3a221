"""FMUs as batteries, loads and plants."""

import asyncio
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmus
import pandas as pd
import pytest
from pytest import approx
from simulators.test_foreign import over_once_it_hangs
from support import IDLE, battery, load, lossy, period, random_site, schedule
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app

PORTS = {
    "simulator": "cell",
    "setpoint": {"attribute": "P_set", "unit": "W", "sign": -1},
    "power": {"attribute": "P", "unit": "W", "sign": -1},
    "soc": {"attribute": "SOC", "unit": "%"},
    "soh": {"attribute": "SOH"},
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmus")
    return {version: fmus.build(folder, version) for version in (2, 3)}


def with_fmu(path, ports=PORTS, **keys):
    return {
        "time": period(0.25),
        "simulators": {"cell": {"file": str(path), **keys}},
        "batteries": {"bess": battery(external=ports)},
        "controller": schedule(bess=5),
    }


@pytest.mark.parametrize("version", [2, 3])
def test_an_ideal_battery_gives_the_built_in_bill(built, version):
    keys = lossy(0.9, bus=6, capacity_kwh=1000, power_kw=250, soc_min=0.1, soc_max=0.9)
    site = random_site(version, 3, batteries={"bess": keys}, exchange="lockstep")
    site["controller"] = {"forecast": "fitted"}
    own = gridloom.run(site, "own")
    parameters = {"capacity_wh": 1e6, "efficiency": 0.9}
    site["simulators"] = {"cell": {"file": str(built[version]), "parameters": parameters}}
    keys["external"] = PORTS
    results = gridloom.run(site, "fmu")
    assert own.summary["batteries"]["bess"]["full_cycles"] > 1
    assert results.summary["total_cost"] == approx(own.summary["total_cost"], rel=1e-9)
    pd.testing.assert_frame_equal(results.series[own.series.columns], own.series, atol=1e-5)
    assert results.summary["external"]["bess"]["deviating_steps"] == 0


def test_an_fmu_is_a_load_and_a_plant_with_its_powers_averaged(built, simulate):
    """Its clock stands for a power. The four substeps of an hour end at 900 s to 3,600 s."""
    fed = {"simulator": "cell", "attribute": "clock", "unit": "W", "sign": 1}
    tap = {"P_set": {"series": "site.demand_kw", "unit": "W", "sign": 1}}
    series = simulate(
        time=period(0.125),
        simulators={"cell": {"file": str(built[3]), "substeps": 4, "inputs": tap}},
        loads=load(fed),
        pv={"roof": {"available_kw": fed | {"attribute": "P"}}},
        controller=IDLE,
    ).series
    assert series["site.demand_kw"].tolist() == approx([2.25, 5.85, 9.45])
    assert series["roof.p_kw"].tolist() == approx([0, 2.25, 5.85])


@pytest.mark.parametrize(
    ("version", "fault", "cause"),
    [
        (2, fmus.ERROR, "fmi2DoStep failed with status 3 (error). cell 7 is on fire"),
        (3, fmus.ERROR, "fmi3DoStep failed with status 3 (error). cell 7 is on fire"),
        (3, fmus.QUIT, "it ended its own simulation at 10800 s"),
        (2, fmus.CRASH, "its process ended with status -9 (Killed"),
        (3, fmus.HANG, "it gave no answer within its `timeout` of 77 s"),
    ],
)
def test_one_that_fails_crashes_or_hangs_is_named(built, monkeypatch, version, fault, cause):
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("temporary").absolute()))
    if fault == fmus.HANG:
        Path("hung").symlink_to(built[version].with_name("hung"))
        monkeypatch.setattr(asyncio, "timeout", over_once_it_hangs)
    with pytest.raises(gridloom.RunError) as failed:
        gridloom.run(with_fmu(built[version], parameters={"fault": fault}, timeout="77s"), "out")
    assert "at 2024-01-01 03:00:00+00:00: the simulator 'cell' failed in" in str(failed.value)
    assert cause in str(failed.value)
    assert gridloom.open_results("out").series["bess.p_kw"].tolist() == approx([5, 5, 5])
    assert not list(Path("temporary").iterdir())


def test_only_a_run_starts_it(built, monkeypatch):
    first = gridloom.run(with_fmu(built[2], parameters={"fade_per_h": 0.001}), "first")
    assert first.summary["batteries"]["bess"]["soh"] == approx(0.994)
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "Popen", None)
        patch.setattr("fmpy.fmi1.cdll", None)
        for command in (
            "report first",
            "export first",
            "unpack first to",
            "check to/scenario.yaml",
        ):
            assert CliRunner().invoke(app, command.split(), catch_exceptions=False).exit_code == 0
    assert Path("to/inputs/1/battery2.fmu").read_bytes() == built[2].read_bytes()
    pd.testing.assert_frame_equal(gridloom.run("to/scenario.yaml").series, first.series)


@pytest.mark.parametrize(
    ("ports", "keys", "message"),
    [
        ({"soc": {"attribute": "soc"}}, {}, "has no variable 'soc'; did you mean 'SOC'?"),
        ({"setpoint": PORTS["power"]}, {}, "has no input 'P'"),
        ({"power": PORTS["power"] | {"unit": "kW"}}, {}, "has 'P' in W, not in kW"),
        ({}, {"parameters": {"capacity": 1}}, "no parameter 'capacity'; did you mean"),
        ({}, {"parameters": {"efficiency": "90 %"}}, "efficiency: must be a number, not '90 %'"),
        ({}, {"model": "M"}, "model cannot be used with an FMU"),
    ],
)
def test_a_scenario_is_checked_against_the_description(built, refusal, ports, keys, message):
    refused = refusal(**with_fmu(built[3], PORTS | ports, **keys))
    assert message in refused and "\n" not in refused


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (fmus.description(2), "has no binary for this computer"),
        (fmus.description(2), "its platforms: sparc"),
        (fmus.description(3).replace("CoSimulation", "ModelExchange"), "for co-simulation"),
        (fmus.description(2)[:200], "cannot be read as an FMU"),
    ],
)
def test_an_unusable_fmu_is_refused(refusal, text, message):
    with zipfile.ZipFile("other.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", text)
        archive.writestr("binaries/sparc/battery.so", "")
    assert message in refusal(**with_fmu("other.fmu"))


def test_a_damaged_file_and_a_missing_extra_are_named(built, refusal, monkeypatch):
    Path("cut.fmu").write_bytes(built[2].read_bytes()[:5000])
    assert "cut.fmu cannot be read" in refusal(**with_fmu("cut.fmu"))
    monkeypatch.setitem(sys.modules, "fmpy", None)
    assert 'pip install "gridloom[fmi]"' in refusal(**with_fmu(built[2]))
