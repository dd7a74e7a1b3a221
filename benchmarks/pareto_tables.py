"""The validation tables of docs/reproductions.md: python benchmarks/pareto_tables.py NAME [WORKERS]

`protocol` compares the four algorithms of Montano et al. (2025) on both feeders, and `longer` runs
its best one at the default budget. `polar-fox` runs the cases of Nacar Çıkan (2025). Runs are kept
in outputs/, so an interrupted table goes on where it stopped.
"""

import sys
from typing import Any

from gridloom.studies.pareto.study import pareto

FEEDERS = {
    "urban-day": {
        "objectives": ["flat_price_cost", "total_cost", "losses_kwh", "co2_kg"],
        "flat_price": 0.1302,
    },
    "rural-day": {"objectives": ["total_cost", "losses_kwh", "co2_kg"]},
}
PUBLISHED_EUR = {1: 269.7599, 2: 155.0133, 3: 68.1763, 4: 107.0775}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def with_interval(figures: dict[str, Any]) -> str:
    return f"{figures['mean']:.2f} ± {figures['high'] - figures['mean']:.2f}"


def feeders(table: str, workers: int | None, **choices: Any) -> None:
    for name, asked in FEEDERS.items():
        study = pareto(name, f"outputs/{table}/{name}", workers=workers, **asked, **choices).summary
        exact, ranks = study["exact"]["objectives"], study["friedman"].get("losses_kwh")
        header(
            *(f"`{name}`", "Least losses, kWh", "Mean ± 95 %", "Std", "Of the exact reduction"),
            *("Mean least cost, USD", "Hypervolume", "Gap", "Rank", "CPU time"),
        )
        least = (f"{exact[key]['best']:.2f}" for key in ("losses_kwh", "total_cost"))
        row("`exact`", next(least), "", "", "", next(least), "", "", "", "")
        quickest_s = min(each["cpu_s"] for each in study["algorithms"].values())
        for algorithm, each in study["algorithms"].items():
            losses = each["objectives"]["losses_kwh"]
            row(
                *(f"`{algorithm}`", f"{losses['best']:.2f}", with_interval(losses)),
                *(f"{losses['std']:.2f}", f"{100 * losses['share_of_exact_reduction']:.1f} %"),
                f"{each['objectives']['total_cost']['mean']:.2f}",
                *(f"{100 * each[key]['mean']:.1f} %" for key in ("hypervolume_share", "gap")),
                f"{ranks['mean_ranks'][algorithm]:.2f}" if ranks else "",
                f"{each['cpu_s'] / quickest_s:.2f}×",
            )
        print(*study["warnings"], f"Friedman's p: {ranks['p_value']:.1g}" if ranks else "", "\n")


def protocol(workers: int | None) -> None:
    algorithms = ["nsga2", "hho", "mvo", "ssa"]
    feeders("protocol", workers, algorithms=algorithms, seeds=100, evaluations=3000)


def longer(workers: int | None) -> None:
    feeders("longer", workers, algorithms=["mvo"], seeds=15)


def polar_fox(workers: int | None) -> None:
    header("Example", "Published", "Exact", "Best", "Mean ± 95 %", "Mean gap")
    for case, published in PUBLISHED_EUR.items():
        name = f"lv-case-{case}"
        choices = {"algorithms": ["polar-fox"], "final_soc": "free", "seeds": 30}
        study = pareto(name, f"outputs/polar-fox/{name}", workers=workers, **choices).summary
        exact = study["exact"]["objectives"]["total_cost"]["best"]
        cost = study["algorithms"]["polar-fox"]["objectives"]["total_cost"]
        gap = f"{cost['gap_to_exact']:.2f} ({100 * cost['gap_to_exact'] / exact:.1f} %)"
        row(f"`{name}`", published, f"{exact:.4f}", f"{cost['best']:.4f}", with_interval(cost), gap)


TABLES = {"protocol": protocol, "longer": longer, "polar-fox": polar_fox}

if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in TABLES:
        raise SystemExit(f"{__doc__}\nChoose from {', '.join(TABLES)}.")
    TABLES[sys.argv[1]](int(sys.argv[2]) if sys.argv[2:] else None)
