"""Evaluating a population of schedules, beside power-grid-model's batch mode on the same flows."""

import time
from pathlib import Path

import numpy as np
from harness import Row, measure, median_pair, peers_python
from threadpoolctl import threadpool_limits

import gridloom
from gridloom.core.site import Site
from gridloom.network.powerflow import Injections
from gridloom.studies.pareto.case import make_case
from gridloom.studies.pareto.options import Options

CANDIDATES = 100
_CALLS = 12  # as many as the peer has to show its best


def population(scratch: Path) -> list[Row]:
    return [_compared(scratch, name) for name in ("urban-day", "rural-day")]


def _compared(scratch: Path, name: str) -> Row:
    """Gridloom also decodes, repairs and scores the candidates. The peer only has the flows."""
    options = Options(objectives=["total_cost", "flat_price_cost", "losses_kwh", "co2_kg"])
    case = make_case(gridloom.load_scenario(name).site, options)
    problem = case.problem
    x = np.random.default_rng(0).uniform(
        problem.lower, problem.upper, (CANDIDATES, len(problem.lower))
    )
    p_kw = problem.operate(x).p_kw
    flows = case.plant.injections(p_kw), case.plant.flow(p_kw).vm_pu
    save_flows(scratch / "population.npz", case.site, *flows)

    def evaluated() -> dict[str, float]:
        times_s = []
        with threadpool_limits(limits=1):
            for _ in range(_CALLS):
                started = time.perf_counter()
                problem.evaluate(x)
                times_s.append(time.perf_counter() - started)
        return {"call_s": min(times_s)}

    ours, peer = median_pair(
        evaluated,
        lambda: measure("peers/pgm_batch.py", scratch / "population.npz", python=peers_python()),
        by=("call_s", "year_s"),
    )
    if not peer["error_pu"] < 1e-6:
        raise SystemExit(f"the voltages differ from power-grid-model's by {peer['error_pu']} pu")
    return Row(
        f"Evaluating {CANDIDATES} schedules of `{name}`",
        f"{1000 * ours['call_s']:.1f} ms",
        f"power-grid-model ({peer['method']}), flows only: {1000 * peer['year_s']:.1f} ms",
        f"{peer['year_s'] / ours['call_s']:.1f}× as fast",
    )


def save_flows(path: Path, site: Site, injections: Injections, vm_pu: np.ndarray) -> None:
    """A block of power flows and its voltages, as `peers/pgm_batch.py` reads them."""
    net, (p_kw, q_kvar, load_scale) = site.network.net, injections
    drawn_kva = np.zeros((len(net.bus), len(load_scale)), dtype=complex)
    own_kva = 1000 * (net.load["p_mw"] + 1j * net.load["q_mvar"])
    np.add.at(drawn_kva, net.load["bus"].to_numpy(), np.outer(own_kva, load_scale))
    np.add.at(drawn_kva, [device.bus for device in site.devices], -(p_kw + 1j * q_kvar))
    np.savez(
        path,
        p_kw=drawn_kva.real.T.copy(),
        q_kvar=drawn_kva.imag.T.copy(),
        vm_pu=vm_pu,
        voltage_kv=net.bus["vn_kv"],
        from_bus=net.line["from_bus"],
        to_bus=net.line["to_bus"],
        r_ohm=net.line["r_ohm_per_km"],
        x_ohm=net.line["x_ohm_per_km"],
        max_i_a=net.line["max_i_ka"] * 1000,
    )
