"""PyPSA's capacity expansion of a battery and a PV unit on one bus: CASE.json"""

import json
import logging
import sys
import time
from pathlib import Path


def main(case_file: str) -> None:
    import numpy as np
    import pypsa

    logging.disable(logging.WARNING)
    case = json.loads(Path(case_file).read_text())
    solver = {"solver_name": "highs", "solver_options": {"output_flag": False}, "io_api": "direct"}

    def expand(steps: int) -> pypsa.Network:
        series = {key: np.array(values[:steps]) for key, values in case["series"].items()}
        network = pypsa.Network()
        network.set_snapshots(range(steps))
        network.add("Bus", "site")
        network.add("Load", "demand", bus="site", p_set=series["demand_kw"])
        meter = {"bus": "site", "p_nom": 1e5}
        network.add("Generator", "import", marginal_cost=series["import_price"], **meter)
        export = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": series["export_price"]}
        network.add("Generator", "export", **export, **meter)
        chosen = {"bus": "site", "p_nom_extendable": True}
        network.add("Generator", "pv", p_max_pu=series["pv_pu"], **chosen, **case["pv"])
        network.add("StorageUnit", "bess", cyclic_state_of_charge=True, **chosen, **case["bess"])
        if network.optimize(**solver)[1] != "optimal":
            raise SystemExit("PyPSA found no optimum")
        return network

    expand(4)  # so that lazy imports are not timed
    started = time.perf_counter()
    network = expand(len(case["series"]["demand_kw"]))
    result = {
        "run_s": time.perf_counter() - started,
        "cost": network.objective,
        "power_kw": network.storage_units.p_nom_opt["bess"],
        "pv_kw": network.generators.p_nom_opt["pv"],
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1])
