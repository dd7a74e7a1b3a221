"""power-grid-model's batch mode on any network, from its per-unit branches: CASE.npz"""

import json
import sys
import time
from itertools import product

import numpy as np
from pgm_batch import table
from power_grid_model import LoadGenType, PowerGridModel

VOLTS = 1e4  # every node's base
BATCH_STEPS = 2920


def main(case_file: str) -> None:
    case = dict(np.load(case_file))
    nodes, ohm, slack = len(case["vm_pu"]), VOLTS**2 / case["base_va"], case["slack_pu"]
    loaded = np.flatnonzero(np.abs(case["placement_va"]).sum(axis=1))
    branches = {"from_node": case["from_node"], "to_node": case["to_node"], "k": case["tap"]}
    branches |= {"r1": case["r"] * ohm, "x1": case["x"] * ohm, "theta": case["shift"], "sn": 1e6}
    branches |= {"g1": case["g"] / ohm, "b1": case["b"] / ohm, "from_status": 1, "to_status": 1}
    loads = {"node": loaded, "status": 1, "type": LoadGenType.const_power}
    sources = {"node": case["slack"], "u_ref": np.abs(slack), "u_ref_angle": np.angle(slack)}
    model = PowerGridModel(
        {
            "node": table("node", 0, nodes, u_rated=VOLTS),
            "generic_branch": table("generic_branch", nodes, len(case["r"]), **branches),
            "sym_load": table(
                "sym_load", 10**6, len(loaded), p_specified=0, q_specified=0, **loads
            ),
            "source": table("source", 10**7, len(slack), status=1, sk=1e20, **sources),
        }
    )

    def solve(steps: slice, method: str, threads: int) -> tuple[float, np.ndarray]:
        drawn_va = -case["causes"][:, steps].T @ case["placement_va"][loaded].T
        update = {"p_specified": drawn_va.real.copy(), "q_specified": drawn_va.imag.copy()}
        started = time.perf_counter()
        result = model.calculate_power_flow(
            update_data={"sym_load": update},
            calculation_method=method,
            threading=threads,
            output_component_types={
                "node": ["u_pu"],
                "generic_branch": ["loading"],
                "source": ["p"],
            },
        )
        return time.perf_counter() - started, result["node"]["u_pu"]

    ways = product(("iterative_current", "newton_raphson"), (-1, 0))
    method, threads = min(ways, key=lambda way: solve(slice(400), *way)[0])
    firsts = range(0, case["causes"].shape[1], BATCH_STEPS)
    year_s = sum(solve(slice(first, first + BATCH_STEPS), method, threads)[0] for first in firsts)
    error_pu = np.abs(solve(slice(1), method, threads)[1][0] - case["vm_pu"]).max()
    way = f"{method}, {'one thread' if threads else 'all cores'}"
    print(json.dumps({"year_s": year_s, "method": way, "error_pu": error_pu}))


if __name__ == "__main__":
    main(sys.argv[1])
