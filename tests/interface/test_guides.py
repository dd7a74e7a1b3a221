"""The guides for contributors are true: their examples work in a copy of the project."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from manual import ROOT, blocks


def follow(guide, listed_in):
    """Write the guide's files, and add its line to the list that it names."""
    for folder in ("gridloom", "tests", "scenarios"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("fixtures"))
    shutil.copy(ROOT / "pyproject.toml", ".")
    for block in blocks(ROOT / "docs" / guide):
        kind, _, name = block.detail.rpartition(" ")
        if kind == "it is the file":
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(block.text, "utf-8")
            if name.endswith(".py"):
                Path(name).with_name("__init__.py").touch()
        elif kind == "it is a line of":
            text = Path(listed_in).read_text("utf-8")
            Path(listed_in).write_text(
                text.replace(f"{name} = (", f"{name} = ({block.text},"), "utf-8"
            )


def python(command):
    environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
    done = subprocess.run(
        [sys.executable, "-m", *command.split()], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_guide_to_adding_a_device():
    follow("adding-a-device.md", "gridloom/devices/__init__.py")
    assert " passed" in python("pytest -q tests/devices/test_contract.py -k pump")
    assert "Pumps with a water tower" in python("gridloom schema")


def test_the_guide_to_adding_a_study():
    follow("adding-a-study.md", "gridloom/studies/__init__.py")
    assert "The highest imports" in python("gridloom peaks lv-case-1 --count 3 -o out")
    python("gridloom export out")
    assert len(Path("out/export/peaks.csv").read_text("utf-8").splitlines()) == 4
    assert "The highest imports" in Path("out/report.html").read_text("utf-8")
