"""The conventions that all commands share."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import made_up_cells
import pytest
from hil.mock_devices import Der
from live_support import Instant, Live
from sizing_cases import site
from support import IDLE, battery, period, write_series
from typer.main import get_command
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app

SUMMARY = """steps total_cost energy_cost demand_cost import_kwh export_kwh peak_import_kw losses_kwh
curtailed_kwh unserved_kwh co2_kg failed_solves diverged_steps violation_steps ageing_cost"""
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
SITE = site(time=period(step="12h"), tariff={"import_price": [0.1, 0.3]}, controller=IDLE)


class Command(NamedTuple):
    arguments: str
    keys: str
    """That its JSON has at least."""
    writes: str = ""
    """The file in its output folder, if it takes `-o`, `--set` and `--no-report`."""


COMMANDS = {
    "init": Command("new", "files kept"),
    "examples": Command("", "quickstart"),
    "cells": Command("", "lfp nmc lfp_250ah"),
    "schema": Command("", "properties"),
    "inspect": Command("soc.csv", "kind columns scenario"),
    "probe": Command("127.0.0.1", "address identity models battery notes scenario"),
    "check": Command("s.yaml", "steps start end devices series"),
    "run": Command("s.yaml", SUMMARY, "results.h5"),
    "serve": Command("s.yaml --port 0 --speed 400000", SUMMARY, "results.h5"),
    "replay": Command("live", SUMMARY, "results.h5"),
    "compare": Command("s.yaml", "runs bound", "comparison.json"),
    "sweep": Command("s.yaml --seeds 1", "runs", "sweep.json"),
    "pareto": Command("s.yaml", "base front", "pareto.json"),
    "size": Command(
        "s.yaml", "capacity_kwh net_benefit payback_years net_present_value", "sizing.json"
    ),
    "lifetime": Command(
        "s.yaml --years 1", "years replacements net_present_value", "lifetime.json"
    ),
    "age": Command("soc.csv", "soh", "ageing.json"),
    "fit": Command("s.csv", "warnings", "fit.json"),
    "report": Command("done", "report"),
    "export": Command("done", "files"),
    "unpack": Command("done again", "scenario missing"),
}
WRITERS = [name for name, each in COMMANDS.items() if each.writes]


def invoke(name, *options):
    Path("s.yaml").write_text(json.dumps(SITE))
    write_series(Path("soc.csv"), "2024-01-01", [0.2, 0.8, 0.2], column="soc")
    arguments = COMMANDS[name].arguments.split()
    if "s.csv" in arguments:
        made_up_cells.campaign(cycles=[], cells=1).to_csv("s.csv", index=False)
    if "done" in arguments:
        gridloom.run("s.yaml", "done")
    if "live" in arguments:
        Live({"batteries": {"bess": battery()}, "controller": IDLE}, clock=Instant()).results()
    with ExitStack() as stack:
        if name == "probe":
            arguments += ["--port", str(stack.enter_context(closing(Der(Instant()))).port)]
        return CliRunner().invoke(app, [name, *arguments, *options], catch_exceptions=False)


@pytest.mark.parametrize("name", get_command(app).commands)
def test_standard_output_is_json_alone_with_the_promised_keys(name):
    command = COMMANDS[name]
    options = ["-o", "out", "--no-report"] * bool(command.writes)
    done = invoke(name, "--json", *options)
    assert done.exit_code == 0, done.output
    printed = json.loads(done.stdout, parse_constant=pytest.fail)
    assert set(command.keys.split()) <= set(printed)
    if command.writes.endswith(".json"):
        assert printed == json.loads(Path("out", command.writes).read_text())
        if name != "fit":  # which release 1 did not have
            (released,) = FORMAT_1.glob(f"*/{command.writes}")
            assert set(json.loads(released.read_text())) <= set(printed)
    elif command.writes:
        assert printed == gridloom.open_results("out").summary
    assert not Path("outputs").exists() and not Path("out/report.html").exists()


@pytest.mark.parametrize("name", WRITERS)
def test_text_ends_with_the_results_and_the_report_in_the_default_folder(name):
    default = {"run": "outputs/s", "replay": "live-replay", "age": "outputs/soc-age"}
    folder = Path(default.get(name, f"outputs/s-{name}")).resolve()
    done = invoke(name)
    places = dict(re.findall(r"^(Results|Report): (.*)$", done.stdout, re.MULTILINE))
    assert Path(places["Results"]) in (folder, folder / "results.h5")
    assert done.stdout.endswith(f"Report: {folder / 'report.html'}\n")
    assert (folder / COMMANDS[name].writes).is_file() and Path(places["Report"]).is_file()


@pytest.mark.parametrize("name", [name for name, each in COMMANDS.items() if each.arguments])
def test_an_unusable_argument_exits_with_2(name):
    Path("file").touch()
    rest = COMMANDS[name].arguments.split()[1:]
    done = CliRunner().invoke(app, [name, "file/absent", *rest, "--json"], catch_exceptions=False)
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: ") and "absent" in done.stderr


@pytest.mark.parametrize("name", [*WRITERS, "check", "inspect"])
def test_an_unknown_key_exits_with_2_and_writes_nothing(name):
    done = invoke(name, "--json", "--set", "nonsense=1")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "nonsense" in done.stderr and not Path("outputs").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("name", WRITERS)
def test_an_interruption_or_a_full_disk_exits_with_1(name, fault, monkeypatch):
    def replace(source, target, real=Path.replace):
        if "out" in Path(target).parts:
            raise fault
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    done = invoke(name, "--json", "-o", "out")
    assert (done.exit_code, done.stdout) == (1, "")
    assert ("No space left" if fault.args else "Interrupted.\n") in done.stderr


def test_help_groups_the_commands_and_imports_no_numerical_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "gridloom", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pandas", "pydantic"}
    assert re.search("Prepare.*init.*Simulate.*Study.*sweep.*Use results", done.stdout, re.DOTALL)
