"""power-grid-model's batch mode, at the fastest of its methods and threadings: CASE.npz"""

import json
import sys
import time
from itertools import product

import numpy as np
from power_grid_model import LoadGenType, PowerGridModel, initialize_array


def table(kind: str, first_id: int, rows: int, **columns: object) -> np.ndarray:
    array = initialize_array("input", kind, rows)
    array["id"] = first_id + np.arange(rows)
    for name, values in columns.items():
        array[name] = values
    return array


def main(case_file: str) -> None:
    case = dict(np.load(case_file))
    buses, lines = case["p_kw"].shape[1], len(case["r_ohm"])
    closed = {"from_status": 1, "to_status": 1, "c1": 0, "tan1": 0}
    ends = {"from_node": case["from_bus"], "to_node": case["to_bus"]}
    impedance = {"r1": case["r_ohm"], "x1": case["x_ohm"], "i_n": case["max_i_a"]}
    loads = {"node": np.arange(buses), "status": 1, "type": LoadGenType.const_power}
    model = PowerGridModel(
        {
            "node": table("node", 0, buses, u_rated=case["voltage_kv"] * 1000),
            "line": table("line", buses, lines, **ends, **impedance, **closed),
            "sym_load": table("sym_load", 10**6, buses, p_specified=0, q_specified=0, **loads),
            "source": table("source", 10**7, 1, node=0, status=1, u_ref=1.0, sk=1e20),
        }
    )
    update = {"sym_load": {"p_specified": case["p_kw"] * 1e3, "q_specified": case["q_kvar"] * 1e3}}
    outputs = {"node": ["u_pu"], "line": ["loading"], "source": ["p"]}
    best: dict[str, float | str] = {"year_s": np.inf}
    for method, threads, _ in product(("iterative_current", "newton_raphson"), (-1, 0), range(3)):
        started = time.perf_counter()
        result = model.calculate_power_flow(
            update_data=update,
            calculation_method=method,
            threading=threads,
            output_component_types=outputs,
        )
        if (year_s := time.perf_counter() - started) < best["year_s"]:
            best = {
                "year_s": year_s,
                "method": f"{method}, {'one thread' if threads else 'all cores'}",
            }
    error_pu = np.abs(result["node"]["u_pu"] - case["vm_pu"]).max()
    print(json.dumps({**best, "error_pu": error_pu}))


if __name__ == "__main__":
    main(sys.argv[1])
