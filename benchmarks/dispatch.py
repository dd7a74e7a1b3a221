"""Whole runs against PyPSA's rolling horizon, and against the first release."""

import json
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from harness import HERE, Row, measure, median_pair, peers_python, timed_run

import gridloom

PEER_DAYS = 14
RELEASE_1 = "978a87d"
ISLAND_SPELLS = [{"time.start": f"2023-{month:02}-10", "time.days": 7} for month in (1, 4, 7, 10)]


def pypsa(scratch: Path, name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    """The scenario's site on one bus, in PyPSA's terms."""
    scenario = gridloom.load_scenario(name, overrides)
    site = scenario.site
    own_kw = site.network.own_demand_kw * site.load_scale if site.network else 0
    case = {
        "step_h": site.time.step_h,
        "mip_gap": scenario.spec.controller.mip_gap,
        "island": site.connection.former is not None,
        "demand_kw": (sum(load.demand_kw for load in site.loads) + own_kw).tolist(),
        "available_kw": sum(plant.available_kw for plant in site.renewables).tolist(),
        "import_price": site.tariff.import_price.tolist(),
        "export_price": site.tariff.export_price.tolist(),
        "batteries": {
            store.name: {
                "p_nom": store.power_kw,
                "max_hours": store.capacity_kwh * (store.soc_max - store.soc_min) / store.power_kw,
                "efficiency_store": store.charge_efficiency,
                "efficiency_dispatch": store.discharge_efficiency,
                "state_of_charge_initial": store.capacity_kwh * (store.soc_initial - store.soc_min),
            }
            for store in site.batteries
        },
        "generators": {
            unit.name: {
                "p_nom": unit.max_kw,
                "p_min_pu": unit.min_kw / unit.max_kw,
                "marginal_cost": unit.cost_per_kwh,
                "stand_by_cost": unit.cost_per_h,
                "start_up_cost": unit.start_cost,
                "min_up_time": unit.min_up_steps,
                "min_down_time": unit.min_down_steps,
            }
            for unit in site.generators
        },
    }
    (scratch / "case.json").write_text(json.dumps(case))
    return measure("peers/pypsa_rolling.py", scratch / "case.json", python=peers_python())


def day(scratch: Path) -> list[Row]:
    return _day(scratch, "fitted")


def release(scratch: Path) -> list[Row]:
    archive, source = scratch / "release.tar", scratch / "release"
    subprocess.run(["git", "archive", "-o", archive, RELEASE_1], cwd=HERE.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(source, filter="data")
    ours, first = median_pair(
        lambda: timed_run(scratch, "feeder-year", {}),
        lambda: measure("timed_run.py", "feeder-year", scratch / "first", "{}", source=source),
        by=("run_s", "run_s"),
    )
    if not Path(first["package"]).is_relative_to(source):
        raise SystemExit("release 1 was not imported")
    times = f"{ours['run_s']:.1f} s", f"release 1: {first['run_s']:.1f} s"
    return [Row("`feeder-year`", *times, f"{ours['run_s'] / first['run_s']:.2f}× its time")]


def usual(scratch: Path) -> list[Row]:
    ours, peer = median_pair(
        lambda: timed_run(scratch, "feeder-year", {}),
        lambda: measure("peers/usual_stack.py", 5),
        by=("run_s", "run_s"),
    )
    day_s, peer_s = ours["run_s"] / 365, peer["run_s"] / 5
    times = f"{1000 * day_s:.1f} ms", f"the usual stack: {1000 * peer_s:.0f} ms"
    return [Row("A simulated day of `feeder-year`", *times, f"{peer_s / day_s:.0f}× faster")]


def foresight(scratch: Path) -> list[Row]:
    return _day(scratch, "perfect")[:1]


def _day(scratch: Path, forecast: str) -> list[Row]:
    ours, peer = median_pair(
        lambda: timed_run(scratch, "feeder-year", {"controller.forecast": forecast}),
        lambda: pypsa(scratch, "feeder-year", {"time.days": PEER_DAYS}),
        by=("run_s", "run_s"),
    )
    day_s, peer_day_s = ours["run_s"] / 365, peer["run_s"] / PEER_DAYS
    return [
        Row(
            f"A simulated day of `feeder-year`, `{forecast}` forecast",
            f"{1000 * day_s:.1f} ms",
            f"PyPSA: {1000 * peer_day_s:.0f} ms",
            f"{peer_day_s / day_s:.0f}× faster",
        ),
        Row(
            "Start-up (imports)",
            f"{ours['import_s']:.1f} s",
            f"PyPSA: {peer['import_s']:.1f} s",
            "",
        ),
    ]


def island(scratch: Path) -> list[Row]:
    variants = {"as bundled": {}, "with binaries for all 48 h": {"controller.commit_ahead": None}}
    peer, ours = [], {label: [] for label in variants}
    for spell in ISLAND_SPELLS:
        peer.append(pypsa(scratch, "island-year", spell))
        for label, changes in variants.items():
            like_pypsa = spell | changes | {"controller.final_soc": "free"}
            ours[label].append(timed_run(scratch, "island-year", like_pypsa))
    days = sum(spell["time.days"] for spell in ISLAND_SPELLS)
    peer_s, peer_cost = (sum(run[key] for run in peer) for key in ("run_s", "fuel_cost"))
    rows = []
    for label, runs in ours.items():
        run_s = sum(run["run_s"] for run in runs)
        cost = sum(run["summary"]["total_cost"] for run in runs)
        rows.append(
            Row(
                f"A day of `island-year`, {label}",
                f"{run_s / days:.2f} s",
                f"PyPSA: {peer_s / days:.2f} s",
                f"{peer_s / run_s:.1f}× faster, cost {cost / peer_cost - 1:+.2%}",
            )
        )
    return rows
