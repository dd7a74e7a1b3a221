"""A feature whose extra is missing says what to install.

`sweep`, `pareto --algorithm nsga2` and `export` are tried beside their other tests.
"""

import importlib
import shlex
import socket
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.hil.modbus import sunspec

REMOTE = (
    "run live-office -c idle --allow-writes --set realtime={} --set batteries.bess.remote.port=PORT"
)


@pytest.fixture
def uninstall(monkeypatch):
    def hide(library):
        for name in {library, *(name for name in sys.modules if name.startswith(f"{library}."))}:
            monkeypatch.setitem(sys.modules, name, None)
        sunspec.points_of.cache_clear()

    return hide


@pytest.mark.parametrize(
    ("library", "extra", "command"),
    [
        ("pymodbus", "hil", "serve live-office -c idle --port 0"),
        ("sunspec2", "hil", "serve live-office -c idle --port 0"),
        ("pymodbus", "hil", REMOTE),
        ("sunspec2", "hil", REMOTE),
        ("pyarrow", "parquet", "inspect meter.parquet"),
        ("simbench", "simbench", "check lv-case-1 --set grid.simbench=1-LV-rural1--0-sw"),
        ("pymoo", "search", "run quickstart --set controller.solver=nsga2"),
        ("distributed", "sweep", "pareto lv-case-1 --algorithm mvo --seeds 2 --workers 2"),
    ],
)
def test_a_command_names_its_missing_extra(uninstall, library, extra, command):
    pd.DataFrame({"kw": [1.0]}).to_parquet("meter.parquet")
    uninstall(library)
    with socket.create_server(("127.0.0.1", 0)) as device:
        words = shlex.split(command.replace("PORT", str(device.getsockname()[1])))
        done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert f'pip install "gridloom[{extra}]"' in done.stderr
    assert done.exit_code == 2
    assert not list(Path().rglob("*.h5"))


def test_the_environment_names_its_missing_extra(uninstall, monkeypatch):
    uninstall("gymnasium")
    monkeypatch.delitem(sys.modules, "gridloom.gym", raising=False)
    with pytest.raises(gridloom.InputError, match=r'pip install "gridloom\[gym\]"'):
        importlib.import_module("gridloom.gym")
