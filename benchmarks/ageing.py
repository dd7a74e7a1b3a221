"""Ageing laws, modules, lifetimes and the two layers."""

import json
import timeit
from pathlib import Path

import numpy as np
from dispatch import pypsa
from harness import Row, measure, median_pair, peers_python, timed_run

import gridloom
from gridloom.devices.battery.ageing.laws import Lfp, Nmc
from gridloom.devices.battery.ageing.model import Damage, age

YEAR = {
    "time.start": "2023-01-01",
    "time.days": 365,
    "time.history": None,
    "controller.forecast": "perfect",
}


def _cycles(low: float, high: float, steps: int, cycles: int) -> np.ndarray:
    turns = np.resize([low, high], 2 * cycles + 1)
    return np.interp(np.arange(2 * cycles * steps + 1) / steps, np.arange(len(turns)), turns)


def laws(scratch: Path) -> list[Row]:
    real = gridloom.run("quickstart", scratch / "run", YEAR).series["bess.soc"]
    traces = {
        "a year's rest at 50 % and 25 °C": (25, np.full(35041, 0.5)),
        "a year's rest at 90 % and 40 °C": (40, np.full(35041, 0.9)),
        "500 cycles of 80 % at 0.8 C and 35 °C": (35, _cycles(0.1, 0.9, 4, 500)),
        "500 cycles of 20 % at 0.2 C and 25 °C": (25, _cycles(0.6, 0.8, 4, 500)),
        "a year of `quickstart`": (25, np.append(0.5, real.round(8))),
    }
    np.savez(scratch / "traces.npz", **{name: np.append(*each) for name, each in traces.items()})
    peers = measure("peers/ageing_peers.py", scratch / "traces.npz", python=peers_python("ageing"))
    rows = []
    for key, law, peer in (("lfp", Lfp(), "SimSES"), ("nmc", Nmc(), "BLAST-Lite")):
        for name, (cell_c, soc) in traces.items():
            damage = age(law, Damage.none(), soc[None], 0.25, float(cell_c))
            ours = np.array([damage.calendar[0, 0], damage.cycles[0, 0]])
            theirs = np.array(peers[name][key][:2])
            shown = slice(1 + bool(ours[1]))
            rows.append(
                Row(
                    f"{key.upper()}, {name}: calendar and cycle fade",
                    ", ".join(f"{each:.3%}" for each in ours[shown]),
                    f"{peer}: " + ", ".join(f"{each:.3%}" for each in theirs[shown]),
                    ", ".join(f"{each:+.2%}" for each in ours[shown] / theirs[shown] - 1),
                )
            )
    ours_s = min(timeit.repeat(lambda: age(Lfp(), Damage.none(), soc[None], 0.25, 25.0), number=1))
    peer_s = peers[name]["lfp"][2]
    times = f"{1000 * ours_s:.1f} ms", f"SimSES: {1000 * peer_s:.0f} ms"
    return [*rows, Row("Ageing a year's trace", *times, f"{peer_s / ours_s:.0f}× faster")]


def modules(scratch: Path) -> list[Row]:
    pack = {
        "modules": 120,
        "heat": {},
        "spread": {"capacity": 0.02, "ageing": 0.05, "temperature_c": 4},
    }
    many, one = median_pair(
        lambda: timed_run(
            scratch, "quickstart", YEAR | {f"batteries.bess.{k}": v for k, v in pack.items()}
        ),
        lambda: timed_run(scratch, "quickstart", YEAR),
        by=("run_s", "run_s"),
    )
    times = f"{many['run_s']:.1f} s", f"one, without heat: {one['run_s']:.1f} s"
    return [Row("A year of 120 modules with heat", *times, f"{many['run_s'] / one['run_s']:.1f}×")]


def years(scratch: Path) -> list[Row]:
    # With a trend, the site without batteries has to be run for every year too.
    keys = [{"lifetime.price_escalation": 0.02, "lifetime.years": count} for count in (1, 20, 1)]
    before, twenty, after = (
        measure("timed_lifetime.py", "arbitrage", scratch / "life", json.dumps(each))
        for each in keys
    )
    one_s = (before["run_s"] + after["run_s"]) / 2
    times = f"{twenty['run_s']:.0f} s", f"one year: {one_s:.1f} s"
    rows = [Row("Twenty years of `arbitrage`", *times, f"{twenty['run_s'] / one_s:.1f}×")]
    if twenty["peak_mb"]:
        memory = f"{twenty['peak_mb']:.0f} MB", f"one year: {after['peak_mb']:.0f} MB"
        rows.append(
            Row("Their peak memory", *memory, f"{twenty['peak_mb'] / after['peak_mb']:.2f}×")
        )
    return rows


def wear(scratch: Path) -> list[Row]:
    rows = []
    for law in ("lfp", "nmc"):
        study = gridloom.lifetime(
            "arbitrage", scratch / "wear", {"batteries.bess.ageing": law}, wear_prices=[0, 1]
        )
        blind, aware = study.summary["wear_prices"]
        ours, peer = (
            f"{each['net_present_value']:,.0f} EUR, {each['years_to_end_of_life']:.1f} years"
            for each in (aware, blind)
        )
        gain = aware["net_present_value"] - blind["net_present_value"]
        rows.append(
            Row(f"`arbitrage`, {law}: value and life", ours, f"blind: {peer}", f"{gain:+,.0f} EUR")
        )
    return rows


def layers(scratch: Path) -> list[Row]:
    variants = {rule: {"batteries.bess.sharing": rule} for rule in ("equal", "greedy", "genetic")}
    variants = {"one layer": variants["equal"] | {"controller.type": "self_consumption"}} | variants
    rows = []
    for label, overrides in variants.items():
        run = timed_run(scratch, "park-120", overrides)
        summary, bess = run["summary"], run["summary"]["batteries"]["bess"]
        rows.append(
            Row(
                f"`park-120`, {label}: {summary['total_cost']:,.2f} USD, "
                f"renewable {summary['renewable_share']:.2%}, grid {summary['grid_reliance']:.2%}",
                f"life lost {120 * bess['life_used']:.4f}, worst {5 * (1 - bess['worst_soh']):.5f}",
                f"bound: {120 * bess['life_used_bound']:.4f}",
                f"{bess['life_used'] / bess['life_used_bound'] - 1:+.2%}",
            )
        )
    peer_s = pypsa(scratch, "park-120", {})["run_s"]
    times = f"{run['run_s']:.1f} s", f"PyPSA, upper layer: {peer_s:.1f} s"
    return [
        *rows,
        Row("`park-120` with the genetic layer", *times, f"{peer_s / run['run_s']:.1f}× faster"),
    ]
