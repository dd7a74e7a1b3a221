"""Lag in real time under polling clients, and a day of one process controlling another.

`python benchmarks/realtime.py 30` is a short form, of 30 seconds.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

STEP_WALL_S = 0.1
SPEED = round(900 / STEP_WALL_S)  # both scenarios have steps of 15 min
CLIENTS = 10
_MEASUREMENTS, _SERIES_100, _WSET_ENA = 40070, 40353, 40299


def realtime(scratch: Path, seconds: float = 300) -> list[Row]:
    return [_lag(scratch, seconds), _two_processes(scratch)]


def _lag(scratch: Path, seconds: float) -> Row:
    """The 33-bus feeder, which makes a plan every 96 steps. Each client polls once a step."""
    end = datetime(2023, 1, 1) + round(seconds / STEP_WALL_S) * timedelta(minutes=15)
    done = threading.Event()
    with (
        _served("feeder-year", scratch / "feeder", "--set", f"time.end={end}") as (server, port),
        ThreadPoolExecutor(CLIENTS + 1) as pool,
    ):
        polls = [pool.submit(_poll, port, number, done) for number in range(CLIENTS)]
        bare = pool.submit(_bare_lags_s, done)
        try:
            summary = _summary(server)
        finally:
            done.set()
    ours, answered = summary["realtime"], sum(poll.result() for poll in polls)
    if answered < 0.8 * CLIENTS * summary["steps"] or ours["refused_requests"]:
        raise SystemExit(f"only {answered} polls were answered: {ours}")
    return Row(
        f"Lag over {summary['steps']:,} steps of 100 ms, 33 buses, {answered:,} polls",
        f"p99 {1000 * ours['lag_p99_s']:.1f} ms, worst {1000 * ours['lag_max_s']:.1f} ms, "
        f"drift {1000 * ours['drift_s']:+.1f} ms, {ours['overruns']} overruns",
        f"a loop that only sleeps: p99 {1000 * np.percentile(bare.result(), 99):.1f} ms",
        f"{ours['lag_p99_s'] / STEP_WALL_S:.2f} of a step",
    )


def _two_processes(scratch: Path) -> Row:
    day, perfect = ("--set", "time.days=1"), ("--set", "controller.forecast=perfect")
    alone = _summary(_start("run", "quickstart", scratch / "alone", *day, *perfect))["total_cost"]
    with _served("quickstart", scratch / "plant", *day, "--wait", "-c", "idle") as (plant, port):
        keys = (
            *perfect,
            "--set",
            f"realtime.speed={SPEED}",
            "--set",
            f"batteries.bess.remote.port={port}",
        )
        _summary(_start("run", "quickstart", scratch / "control", *day, *keys, "--allow-writes"))
        linked = _summary(plant)["total_cost"]
    return Row(
        "A day's bill, with one process controlling another over Modbus",
        f"{linked:.3f}",
        f"one process: {alone:.3f}",
        f"{100 * (linked / alone - 1):+.3f} %",
    )


def _start(command: str, scenario: str, folder: Path, *options: str) -> subprocess.Popen[str]:
    words = [sys.executable, "-m", "gridloom", command, scenario, "-o", str(folder), *options]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*words, "--json", "--no-report"], **pipes)


@contextmanager
def _served(
    scenario: str, folder: Path, *options: str
) -> Iterator[tuple[subprocess.Popen[str], int]]:
    with _start(
        "serve", scenario, folder, "--port", "0", "--speed", str(SPEED), *options
    ) as server:
        try:
            assert server.stderr is not None
            if not (line := server.stderr.readline()).startswith("Listening on"):
                raise SystemExit(f"serve failed: {line}")
            yield server, int(line.split()[2].rpartition(":")[2])
        finally:
            server.kill()


def _summary(process: subprocess.Popen[str]) -> dict[str, Any]:
    output, errors = process.communicate()
    if process.returncode:
        raise SystemExit(f"{process.args!r} failed:\n{errors[-3000:]}")
    return dict(json.loads(output))


def _ticks(done: threading.Event, offset_s: float) -> Iterator[float]:
    """Once a step, how late it woke."""
    due_s = time.perf_counter() + offset_s
    while not done.wait(max((due_s := due_s + STEP_WALL_S) - time.perf_counter(), 0)):
        yield time.perf_counter() - due_s


def _bare_lags_s(done: threading.Event) -> list[float]:
    return list(_ticks(done, 0.0))


def _poll(port: int, number: int, done: threading.Event) -> int:
    """The first client also commands a battery, and every second one reads the 100 series."""
    answered, address = 0, _SERIES_100 if number % 2 else _MEASUREMENTS
    with ModbusTcpClient("127.0.0.1", port=port, retries=0) as client:
        for _ in _ticks(done, number * STEP_WALL_S / CLIENTS):
            try:
                answer = client.read_holding_registers(address, count=105, device_id=number % 7 + 1)
                if number == 0:
                    client.write_registers(_WSET_ENA, [1, 1, 0, 100 * (answered % 100)])
            except (ModbusException, OSError):
                break  # the run has ended
            answered += not answer.isError()
    return answered


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(*realtime(Path(folder), *map(float, sys.argv[1:])), sep="\n")
