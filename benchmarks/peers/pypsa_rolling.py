"""PyPSA's rolling horizon on one bus, dispatch only: CASE.json"""

import json
import logging
import sys
import time
from pathlib import Path


def main(case_file: str) -> None:
    started = time.perf_counter()
    import numpy as np
    import pypsa

    imported = time.perf_counter()
    logging.disable(logging.WARNING)
    case = json.loads(Path(case_file).read_text())
    demand_kw, day = np.array(case["demand_kw"]), round(24 / case["step_h"])
    network = pypsa.Network()
    network.set_snapshots(range(len(demand_kw)))
    for weighting in network.snapshot_weightings:
        network.snapshot_weightings[weighting] = case["step_h"]
    network.add("Bus", "site")
    network.add("Load", "demand", bus="site", p_set=demand_kw)
    ample_kw = 10 * demand_kw.max()
    on_site = {"bus": "site", "p_nom": ample_kw}
    available_pu = np.array(case["available_kw"]) / ample_kw
    network.add("Generator", "renewables", p_max_pu=available_pu, **on_site)
    if not case["island"]:
        network.add("Generator", "import", marginal_cost=np.array(case["import_price"]), **on_site)
        export = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": np.array(case["export_price"])}
        network.add("Generator", "export", **export, **on_site)
    for name, battery in case["batteries"].items():
        network.add("StorageUnit", name, bus="site", **battery)
    for name, generator in case["generators"].items():
        off_before = {"up_time_before": 0, "down_time_before": day}
        network.add("Generator", name, bus="site", committable=True, **off_before, **generator)
    options = {"output_flag": False, "mip_rel_gap": case["mip_gap"], "time_limit": 30.0}
    solver = {"solver_name": "highs", "solver_options": options, "io_api": "direct"}
    network.copy().optimize(network.snapshots[:4], **solver)  # so that lazy imports are not timed

    built = time.perf_counter()
    network.optimize.optimize_with_rolling_horizon(horizon=2 * day, overlap=day, **solver)
    solved = time.perf_counter()
    supplied_kw = network.generators_t.p.sum(axis=1) + network.storage_units_t.p.sum(axis=1)
    if not np.allclose(supplied_kw, demand_kw, atol=1e-3):
        raise SystemExit("PyPSA did not solve every window")
    cost = 0.0
    for name, generator in case["generators"].items():
        p_kw = network.generators_t.p[name].to_numpy()
        running = (p_kw > 1e-3).astype(int)
        hourly = generator["marginal_cost"] * p_kw + generator["stand_by_cost"] * running
        cost += (
            hourly.sum() * case["step_h"]
            + generator["start_up_cost"] * (np.diff(running, prepend=0) > 0).sum()
        )
    print(json.dumps({"import_s": imported - started, "run_s": solved - built, "fuel_cost": cost}))


if __name__ == "__main__":
    main(sys.argv[1])
