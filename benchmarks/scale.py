"""Start-up, and how a run's time grows with its steps, buses, batteries and plans."""

import compileall
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from dispatch import pypsa
from harness import REPEATS, Row, measure, peers_python, timed_run
from pandapower.pypower import idx_brch

import gridloom
from gridloom.network.blockflow import _unloaded_solution
from gridloom.network.powerflow import PowerFlow
from gridloom.scenario.bundled import examples_folder

LARGE_GRID = "1-HVMV-urban-all-0-sw"


def startup(scratch: Path) -> list[Row]:
    compileall.compile_dir(Path(gridloom.__file__).parent, quiet=1)  # as installing a wheel does
    commands = {
        "pandas": ["-c", "import pandas"],
        "--help": ["-m", "gridloom", "--help"],
        "check quickstart": ["-m", "gridloom", "check", "quickstart"],
    }
    times_s: dict[str, list[float]] = {name: [] for name in commands}
    for name in [*commands] * REPEATS:
        started = time.perf_counter()
        subprocess.run([sys.executable, *commands[name]], check=True, capture_output=True)
        times_s[name].append(time.perf_counter() - started)
    peer_s = median(times_s.pop("pandas"))
    return [
        Row(
            f"`gridloom {name}`",
            f"{median(each):.2f} s",
            f"`import pandas`: {peer_s:.2f} s",
            f"{median(each) / peer_s:.1f}×",
        )
        for name, each in times_s.items()
    ]


def _ten_feeders(scratch: Path) -> dict:
    """Each line is cut into ten, which share its load. Devices stay where they were."""
    rows = []
    for line in pd.read_csv(examples_folder() / "data" / "feeder_33.csv").to_dict("records"):
        start, end = int(line["from_bus"]), int(line["to_bus"])
        buses = [start, *(100 * end + part for part in range(1, 10)), end]
        tenth = {key: line[key] / 10 for key in line if key.endswith(("_ohm", "_kw", "_kvar"))}
        rows += [
            line | tenth | {"from_bus": buses[at], "to_bus": buses[at + 1]} for at in range(10)
        ]
    pd.DataFrame(rows).to_csv(scratch / "lines.csv", index=False)
    return {"grid.lines": str(scratch / "lines.csv")}


def _thirty_batteries() -> dict:
    """Each becomes ten of about a tenth the size, at its bus."""
    batteries = {}
    for name, spec in gridloom.load_scenario("feeder-year").spec.batteries.items():
        for part in range(10):
            size = {
                "capacity_kwh": spec.capacity_kwh * (0.091 + 0.002 * part),
                "power_kw": spec.power_kw / 10,
            }
            batteries[f"{name}-{part}"] = {"bus": spec.bus, "ageing": "lfp"} | size
    return {"batteries": batteries}


def growth(scratch: Path) -> list[Row]:
    variants = {
        "steps (ten years)": {"time.end": "2033-01-01"},
        "buses (321)": _ten_feeders(scratch),
        "batteries (30)": _thirty_batteries(),
    }
    rows, before = [], timed_run(scratch, "feeder-year", {})
    for name, overrides in variants.items():
        large, after = (timed_run(scratch, "feeder-year", each) for each in (overrides, {}))
        base_s, before = (before["run_s"] + after["run_s"]) / 2, after
        times = f"{large['run_s']:.0f} s", f"`feeder-year`: {base_s:.1f} s"
        rows.append(Row(f"10× the {name}", *times, f"{large['run_s'] / base_s:.1f}×"))
        if name.startswith("steps") and large["peak_mb"]:
            memory = f"{large['peak_mb']:.0f} MB", f"one year: {after['peak_mb']:.0f} MB"
            rows.append(
                Row("Their peak memory", *memory, f"{large['peak_mb'] / after['peak_mb']:.2f}×")
            )
    return rows


def replanning(scratch: Path) -> list[Row]:
    often = {"time.days": 31, "controller.every": "15min", "controller.forecast": "perfect"}
    ours, peer = (
        timed_run(scratch, "feeder-year", often),
        pypsa(scratch, "feeder-year", {"time.days": 14}),
    )
    plan_s, peer_s = ours["run_s"] / ours["summary"]["solves"], peer["run_s"] / 14
    times = f"{1000 * plan_s:.1f} ms", f"PyPSA: {1000 * peer_s:.0f} ms"
    return [
        Row("A plan of a month re-planned every 15 min", *times, f"{peer_s / plan_s:.0f}× faster")
    ]


def simbench(scratch: Path) -> list[Row]:
    period = {"start": "2016-01-01", "days": 365, "timezone": "Europe/Berlin"}
    file = scratch / "large.yaml"
    file.write_text(
        json.dumps(
            {"time": period, "grid": {"simbench": LARGE_GRID}, "controller": {"type": "idle"}}
        )
    )
    ours = timed_run(scratch, str(file), {})
    buses = _save_case(gridloom.load_scenario(file).site, scratch / "large.npz")
    peer = measure("peers/pgm_large.py", scratch / "large.npz", python=peers_python())
    if not peer["error_pu"] < 1e-6:
        raise SystemExit(f"the voltages differ from power-grid-model's by {peer['error_pu']} pu")
    loading_s = ours["run_s"] - ours["after_first_block_s"]
    memory = f", {ours['peak_mb']:.0f} MB" if ours["peak_mb"] else ""
    return [
        Row(
            f"A year on SimBench's {buses:,} buses",
            f"{ours['run_s']:.0f} s, of which {loading_s:.0f} s loading{memory}",
            f"power-grid-model ({peer['method']}): {peer['year_s']:.1f} s",
            f"{ours['run_s'] / peer['year_s']:.1f}× its time",
        )
    ]


def _save_case(site, path: Path) -> int:
    """The network in pandapower's per-unit form, its injections, and our first step's voltages."""
    net, buses = _unloaded_solution(site.network), [device.bus for device in site.devices]
    case, (owners, places) = net._ppc["internal"], site.network.placement(buses)
    p_kw = [-load.demand_kw for load in site.loads] + [
        each.available_kw for each in site.renewables
    ]
    q_kvar = [-load.demand_kvar for load in site.loads] + [0 * p_kw[0]] * len(site.renewables)
    causes, nodes = np.array(p_kw + q_kvar), net._pd2ppc_lookups["bus"][places.buses]
    placement_va = np.zeros((len(case["bus"]), len(causes)), dtype=complex)
    np.add.at(placement_va, (nodes, owners), 1000 * places.p_shares)
    np.add.at(placement_va, (nodes, owners + len(buses)), 1000j * places.q_shares)
    first = PowerFlow(site.network, buses).solve(*np.split(causes[:, :1], 2), np.ones(1))
    branch = case["branch"].real.T
    np.savez(
        path,
        **{key: branch[getattr(idx_brch, f"BR_{key.upper()}")] for key in "rxgb"},
        from_node=branch[idx_brch.F_BUS].astype(int),
        to_node=branch[idx_brch.T_BUS].astype(int),
        tap=branch[idx_brch.TAP],
        shift=np.radians(branch[idx_brch.SHIFT]),
        base_va=1e6 * case["baseMVA"],
        slack=case["ref"],
        slack_pu=case["V"][case["ref"]],
        placement_va=placement_va,
        causes=causes,
        vm_pu=np.abs(first.nodes.voltage_pu[:, 0]),
    )
    return len(site.network.supplied_buses)
