"""Measure Gridloom beside its peers: python benchmarks/run.py [NAME]..."""

import os
import platform
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from ageing import laws, layers, modules, wear, years
from bills import bill, rates
from budgets import budgets
from cells import cells, measured
from dispatch import day, foresight, island, release, usual
from fit import fit
from harness import REPEATS, Row, measure, median_pair, peers_python, timed_run
from lifetime_range import reruns, warranty
from local_control import curves, rules
from population import population, save_flows
from reading import reading
from realtime import realtime
from scale import growth, replanning, simbench, startup
from sites import homes, sites
from sizing import sizing
from stepping import steps
from studies import control, safety, sweep
from threadpoolctl import threadpool_limits

import gridloom
from gridloom.network.powerflow import PowerFlow

LOCKSTEP_DAYS = 31


def flow(scratch: Path) -> list[Row]:
    scenario = gridloom.load_scenario("feeder-year")
    site, series = scenario.site, gridloom.run(scenario, scratch / "run").series
    sources = (*site.renewables, *site.batteries)
    p_kw = np.array(
        [-load.demand_kw for load in site.loads]
        + [series[f"{source.name}.p_kw"] for source in sources]
    )
    q_kvar = np.zeros_like(p_kw)
    q_kvar[: len(site.loads)] = [-load.demand_kvar for load in site.loads]
    buses = [device.bus for device in site.devices]
    solver = PowerFlow(site.network, buses)
    days = [slice(*edges) for edges in pairwise(site.time.day_edges)]
    times_s = []
    with threadpool_limits(limits=1):
        for _ in range(REPEATS):
            started = time.perf_counter()
            flows = [solver.solve(p_kw[:, at], q_kvar[:, at], site.load_scale[at]) for at in days]
            times_s.append(time.perf_counter() - started)

    vm_pu = np.concatenate([result.vm_pu for result in flows])
    save_flows(scratch / "flow.npz", site, (p_kw, q_kvar, site.load_scale), vm_pu)
    peer = measure("peers/pgm_batch.py", scratch / "flow.npz", python=peers_python())
    if not peer["error_pu"] < 1e-6:
        raise SystemExit(f"the voltages differ from power-grid-model's by {peer['error_pu']} pu")
    return [
        Row(
            "A year of power flows",
            f"{min(times_s):.2f} s",
            f"power-grid-model ({peer['method']}): {peer['year_s']:.2f} s",
            f"{peer['year_s'] / min(times_s):.1f}× faster",
        )
    ]


def lockstep(scratch: Path) -> list[Row]:
    return [exchange(scratch, controller) for controller in ("rolling_horizon", "idle")]


def exchange(scratch: Path, controller: str) -> Row:
    overrides = {"exchange": "lockstep", "time.days": LOCKSTEP_DAYS, "controller.type": controller}
    ours, peer = median_pair(
        lambda: timed_run(scratch, "feeder-year", overrides),
        lambda: measure("peers/idle_mosaik.py", 2 * 96 * LOCKSTEP_DAYS),
        by=("after_first_block_s", "step_s"),
    )
    step_s = ours["after_first_block_s"] / (ours["summary"]["steps"] - 1)
    return Row(
        f"One lock-step exchange under `{controller}`",
        f"{1000 * step_s:.2f} ms",
        f"seven idle simulators: {1000 * peer['step_s']:.2f} ms",
        f"{step_s / peer['step_s']:.2f}× their time",
    )


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        day,
        release,
        usual,
        foresight,
        island,
        flow,
        lockstep,
        steps,
        growth,
        simbench,
        replanning,
        startup,
        bill,
        rates,
        population,
        reading,
        safety,
        sweep,
        control,
        homes,
        rules,
        curves,
        sites,
        laws,
        cells,
        measured,
        modules,
        years,
        warranty,
        reruns,
        wear,
        layers,
        fit,
        budgets,
        realtime,
        sizing,
    )
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        raise SystemExit(f"unknown: {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Gridloom | Peer | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or BENCHMARKS:
            for row in BENCHMARKS[name](Path(scratch)):
                print(f"| {row.work} | {row.ours} | {row.peer} | {row.ratio} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
