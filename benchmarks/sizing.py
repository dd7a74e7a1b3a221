"""Sizing on a whole hourly year, against PyPSA's capacity expansion."""

import json
import sys
import time
from pathlib import Path
from typing import Any

from harness import Row, measure, median_pair, peers_python

import gridloom
from gridloom.core.finance import annuity_factor

# What both can state: the park's loads on one bus, without its demand charge.
BATTERY = {"max_kwh": 5000, "cost_per_kwh": 800, "c_rate": 0.5}
PV = {"max_kw": 3000, "cost_per_kw": 3500}
CASE = {
    **dict.fromkeys(("grid", "pv.pv2", "pv.pv3", "batteries.ess2", "batteries.ess3")),
    "tariff.demand_charge_per_kw": 0,
    "batteries.ess1.cost_per_kwh": 0,
    "sizing": {
        **{"years": 8, "interest": 0.06, "mip_gap": 1e-7, "returns": []},
        **{"batteries": {"ess1": BATTERY}, "pv": {"pv1": PV}},
    },
}


def pypsa(scratch: Path) -> dict[str, Any]:
    scenario = gridloom.load_scenario("park-sizing", CASE)
    site, annuity = scenario.site, annuity_factor(0.06, 8)
    (store,), (plant,), c_rate = site.batteries, site.renewables, BATTERY["c_rate"]
    series = {
        "demand_kw": sum(load.demand_kw for load in site.loads),
        "pv_pu": plant.available_kw / scenario.spec.pv["pv1"].peak_kw,
        "import_price": site.tariff.import_price,
        "export_price": site.tariff.export_price,
    }
    case = {
        "series": {key: values.tolist() for key, values in series.items()},
        "pv": {"capital_cost": annuity * PV["cost_per_kw"], "p_nom_max": PV["max_kw"]},
        "bess": {
            "capital_cost": annuity * BATTERY["cost_per_kwh"] / c_rate,
            "p_nom_max": c_rate * BATTERY["max_kwh"],
            "max_hours": (store.soc_max - store.soc_min) / c_rate,
            "efficiency_store": store.charge_efficiency,
            "efficiency_dispatch": store.discharge_efficiency,
        },
    }
    (scratch / "case.json").write_text(json.dumps(case))
    return measure("peers/pypsa_expansion.py", scratch / "case.json", python=peers_python())


def sizing(scratch: Path) -> list[Row]:
    ours, peer = median_pair(
        lambda: measure("sizing.py", scratch / "size"), lambda: pypsa(scratch), ("run_s", "run_s")
    )
    for key, tolerance in (("cost", 1e-6), ("power_kw", 5e-3), ("pv_kw", 5e-3)):
        if abs(ours[key] / peer[key] - 1) > tolerance:
            raise SystemExit(f"the optimum's {key} is {ours[key]}, and PyPSA's is {peer[key]}")
    return [
        Row(
            "Sizing a battery and PV on an hourly year",
            f"{ours['run_s']:.1f} s",
            f"PyPSA: {peer['run_s']:.1f} s",
            f"{peer['run_s'] / ours['run_s']:.1f}× faster, "
            f"cost {ours['cost'] / peer['cost'] - 1:+.0e}",
        )
    ]


def _timed(folder: str) -> dict[str, float]:
    """The whole study, with reading its inputs and writing its results."""
    gridloom.size("park-sizing", folder, CASE | {"time.days": 1})  # lazy imports are not timed
    started = time.perf_counter()
    study = gridloom.size("park-sizing", folder, CASE).summary
    return {
        "run_s": time.perf_counter() - started,
        "cost": study["after"]["total_cost"] + study["annuity"],
        "power_kw": study["power_kw"]["ess1"],
        "pv_kw": study["pv_kw"]["pv1"],
    }


if __name__ == "__main__":
    print(json.dumps(_timed(sys.argv[1])))
