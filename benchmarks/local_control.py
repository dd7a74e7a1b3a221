"""Inverters' curves against OpenDSS, and an island's optimiser against its two rules."""

import json
from pathlib import Path

import numpy as np
from harness import Row, measure, peers_python

import gridloom

CASE = {
    "lines": [(1, 2, 0.08, 0.05), (2, 3, 0.12, 0.06), (2, 4, 0.05, 0.03)],
    "buses": [3, 4],
    "slack_pu": 1.03,
    "kva": 60,
    "sun_kw": list(range(5, 61, 5)),
    # OpenDSS extends a curve along its last segment, so the flat ends are written out.
    "volt_var": [[0.5, 0.92, 0.98, 1.02, 1.08, 1.5], [0.44, 0.44, 0, 0, -0.44, -0.44]],
    "volt_watt": [[0.5, 1.06, 1.1, 1.5], [1, 1, 0.2, 0.2]],
}


def curves(scratch: Path) -> list[Row]:
    (scratch / "case.json").write_text(json.dumps(CASE))
    python = peers_python("opendss")
    peer = np.array(
        measure("peers/opendss_curves.py", scratch / "case.json", python=python)["steps"]
    )
    rows = ["from_bus,to_bus,r_ohm,x_ohm", *(",".join(map(str, line)) for line in CASE["lines"])]
    (scratch / "lines.csv").write_text("\n".join(rows))
    plant = {"available_kw": CASE["sun_kw"], "rating_kva": CASE["kva"]}
    plant |= {"volt_var": "ieee1547", "volt_watt": "ieee1547"}
    scenario = {
        "time": {"start": "2024-06-01", "days": 0.5, "step": "1h"},
        "grid": {
            "lines": str(scratch / "lines.csv"),
            "voltage_kv": 0.4,
            "slack_vm_pu": CASE["slack_pu"],
        },
        "pv": {f"p{bus}": plant | {"bus": bus} for bus in CASE["buses"]},
        "controller": {"type": "idle"},
    }
    results = gridloom.run(scenario, scratch / "run")
    series, vm_pu = results.series, results.bus_vm_pu
    ours = [
        [series[f"p{bus}.p_kw"], series[f"p{bus}.q_kvar"], vm_pu[str(bus)]] for bus in CASE["buses"]
    ]
    kw, kvar, pu = np.abs(np.transpose(ours, (2, 0, 1)) - peer).max(axis=(0, 1))
    return [
        Row(
            "Volt-var with volt-watt, at the far plant in full sun",
            "{:.3f} kW, {:.3f} kvar, {:.5f} pu".format(*np.array(ours)[0, :, -1]),
            "OpenDSS: {:.3f} kW, {:.3f} kvar, {:.5f} pu".format(*peer[-1, 0]),
            f"at most {kw:.1e} kW, {kvar:.1e} kvar and {pu:.1e} pu apart",
        )
    ]


def rules(scratch: Path) -> list[Row]:
    changes = {
        "load_following": {"controller.type": "load_following"},
        "cycle_charging": {"controller.type": "cycle_charging"},
        "fitted": {"controller.forecast": "fitted"},
        "perfect": {},
    }
    runs = {
        name: gridloom.run("island-year", scratch / "run", each).summary
        for name, each in changes.items()
    }
    baseline = runs["load_following"]["total_cost"]
    return [
        Row(
            f"`island-year` under `{name}`",
            f"{run['total_cost']:,.0f}, {run['unserved_kwh']:,.1f} kWh shed, "
            f"{run['violation_steps']} violations",
            f"`load_following`: {baseline:,.0f}",
            f"{run['total_cost'] / baseline - 1:+.1%}",
        )
        for name, run in runs.items()
    ]
