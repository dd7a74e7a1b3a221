import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import IDLE, URBAN, battery, load, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.control.rules import Schedule


def command(*arguments, **sections):
    Path("s.yaml").write_text(json.dumps({"time": period(), "controller": IDLE} | sections))
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_json_output_is_the_summary_alone():
    done = command("run", "s.yaml", "--json", "--set", "tariff.import_price=[1, 3]", loads=load(2))
    assert done.exit_code == 0
    summary = json.loads(done.stdout)
    assert summary["total_cost"] == 96
    assert summary == gridloom.open_results("outputs/s").summary
    promised = """steps total_cost energy_cost demand_cost import_kwh export_kwh peak_import_kw losses_kwh
    curtailed_kwh unserved_kwh co2_kg failed_solves diverged_steps violation_steps ageing_cost"""
    assert set(promised.split()) <= set(summary)


def test_the_summary_shows_figures_names_and_warnings():
    grid = URBAN | {"load_scale": [1000] + [1] * 23}
    text = command("run", "s.yaml", grid=grid, batteries={"[red]cell": battery(bus=2)}).stdout
    for expected in (
        "Bill",
        "Peak import",
        "Network losses",
        "0.904 to 1.000",
        "[red]cell",
        "100.00 %",
    ):
        assert expected in text
    assert "Warning: 1 step has no power flow solution" in text


def test_check_accepts_without_running():
    done = command("check", "s.yaml", loads=load(2))
    assert (done.exit_code, Path("outputs").exists()) == (0, False)
    assert "24 steps" in done.stdout
    facts = json.loads(command("check", "s.yaml", "--json", loads=load([1, 3])).stdout)
    assert facts["series"]["site.demand_kw"] == {"min": 1, "mean": 2, "max": 3}


@pytest.mark.parametrize("verb", ["check", "run"])
def test_bad_input_exits_with_2_and_touches_no_result(verb):
    command("run", "s.yaml")
    before = {path: path.read_bytes() for path in Path("outputs/s").iterdir()}
    done = command(verb, "s.yaml", "--json", loads=load({"file": "absent.csv"}), tarif={})
    assert (done.exit_code, done.stdout) == (2, "")
    assert "absent.csv does not exist" in done.stderr and "did you mean 'tariff'" in done.stderr
    assert {path: path.read_bytes() for path in Path("outputs/s").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.yaml"], "absent.yaml does not exist"),
        (["s.yaml", "--set", "days"], "write it as KEY=VALUE"),
        (["s.yaml", "--set", "time.days=["], "not valid YAML"),
        (["s.yaml", "-o", "s.yaml"], "cannot be used as the output folder"),
    ],
)
def test_bad_arguments(arguments, message):
    done = command("run", *arguments)
    assert done.exit_code == 2
    assert message in done.stderr


def test_a_failed_run_exits_with_1(monkeypatch):
    monkeypatch.setattr(Schedule, "decide", lambda *_: 1 / 0)
    done = command("run", "s.yaml")
    assert done.exit_code == 1
    assert "the run stopped at 2024-01-01 00:00" in done.stderr


def test_a_plain_run_and_an_exact_front_import_no_library_that_they_do_not_need():
    code = (
        "import sys, gridloom.cli; assert 'pandas' not in sys.modules;"
        f"gridloom.run({ {'time': period(), 'controller': IDLE} });"
        "assert not {'pandapower', 'pvlib', 'pyomo'} & set(sys.modules);"
        "gridloom.write_report(gridloom.pareto('lv-case-1').folder);"
        "assert not {'pymoo', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
