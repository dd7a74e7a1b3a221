"""PyPSA's rolling horizon on one bus, dispatch only: CASE.npz DAYS"""

import json
import logging
import sys
import time


def main(case_file: str, days: int) -> None:
    started = time.perf_counter()
    import numpy as np
    import pypsa

    imported = time.perf_counter()
    logging.disable(logging.WARNING)
    case = np.load(case_file)
    day = round(24 / case["step_h"].item())
    steps = days * day
    network = pypsa.Network()
    network.set_snapshots(range(steps))
    for weighting in network.snapshot_weightings:
        network.snapshot_weightings[weighting] = case["step_h"].item()
    network.add("Bus", "site")
    network.add("Load", "demand", bus="site", p_set=case["demand_kw"][:steps])
    ample_kw = 10 * case["demand_kw"].max()
    available_pu = case["available_kw"][:steps] / ample_kw
    on_site = {"bus": "site", "p_nom": ample_kw}
    network.add("Generator", "renewables", p_max_pu=available_pu, **on_site)
    network.add("Generator", "import", marginal_cost=case["import_price"][:steps], **on_site)
    export = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": case["export_price"][:steps]}
    network.add("Generator", "export", **export, **on_site)
    for number, (usable_kwh, start_kwh, power_kw, charge, discharge) in enumerate(
        case["batteries"]
    ):
        network.add(
            "StorageUnit",
            f"battery {number}",
            bus="site",
            p_nom=power_kw,
            max_hours=usable_kwh / power_kw,
            efficiency_store=charge,
            efficiency_dispatch=discharge,
            state_of_charge_initial=start_kwh,
        )
    solver = {"solver_name": "highs", "solver_options": {"output_flag": False}, "io_api": "direct"}
    network.optimize(network.snapshots[:day], **solver)  # so that lazy imports are not timed

    built = time.perf_counter()
    network.optimize.optimize_with_rolling_horizon(horizon=2 * day, overlap=day, **solver)
    solved = time.perf_counter()
    supplied_kw = network.generators_t.p.sum(axis=1) + network.storage_units_t.p.sum(axis=1)
    if not np.allclose(supplied_kw, case["demand_kw"][:steps], atol=1e-3):
        raise SystemExit("PyPSA did not solve every window")
    print(json.dumps({"import_s": imported - started, "day_s": (solved - built) / days}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
