"""What the benchmarks share: fresh processes, the peers' environment and the table of ratios."""

import json
import os
import subprocess
import sys
import venv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
REPEATS = int(os.environ.get("REPEATS", "5"))
PEERS_ENVIRONMENT = HERE.parent / ".venv-peers"


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    peer: str
    ratio: str


def peers_python(kind: str = "") -> Path:
    """Peers have their own environments: PyPSA needs another pandas, and BLAST-Lite NumPy 1."""
    environment = PEERS_ENVIRONMENT / kind
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    requirements = HERE / "peers" / f"{kind}-requirements.txt".lstrip("-")
    installed = environment / "requirements.txt"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        venv.create(environment, with_pip=True)
        install = [python, "-m", "pip", "install", "-q"]
        subprocess.run([*install, "-r", requirements], check=True)
        if kind == "ageing":  # SimSES asks for Python 3.12, and its ageing also runs on 3.11
            bare = ["--no-deps", "--ignore-requires-python", "blast-lite==1.1.1", "simses==2.1.1"]
            subprocess.run([*install, *bare], check=True)
        installed.write_text(requirements.read_text())
    return python


def measure(
    script: str, *arguments: object, python: Path | None = None, source: Path | None = None
) -> dict[str, Any]:
    """Run a script in a fresh process. The last line that it prints is its result, as JSON.

    With a `source`, it imports the Gridloom in that folder.
    """
    variables = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command = [str(part) for part in (python or sys.executable, HERE / script, *arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, env=variables)
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-3000:]}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def timed_run(scratch: Path, name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    return measure("timed_run.py", name, scratch / "run", json.dumps(overrides))


def median_pair(
    ours: Callable[[], dict[str, Any]], peer: Callable[[], dict[str, Any]], by: tuple[str, str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take turns, so that a slow spell of the machine hits both, and keep the median ratio."""
    pairs = [(ours(), peer()) for _ in range(REPEATS)]
    pairs.sort(key=lambda pair: pair[0][by[0]] / pair[1][by[1]])
    return pairs[len(pairs) // 2]
