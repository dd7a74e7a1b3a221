"""What daily plans earn with a yearly budget of cycles, beside one optimisation over the year."""

import os
import time
from pathlib import Path

import numpy as np
from harness import Row
from scipy import sparse
from scipy.optimize import linprog

import gridloom

CYCLES = (50, 150, 365)
KWH, KW, EFFICIENCY = 1000.0, 500.0, 0.95
SOC_MIN, SOC_INITIAL, SOC_MAX = 0.1, 0.5, 0.9


def budgets(scratch: Path) -> list[Row]:
    """Each `*.txt` in the folder that the variable DAY_AHEAD_PRICES names. None is bundled.

    A file has a calendar year of hourly prices per MWh, one in each line.
    """
    folder = os.environ.get("DAY_AHEAD_PRICES")
    rows = []
    for path in sorted(Path(folder).glob("*.txt")) if folder else []:
        prices = np.loadtxt(path) / 1000
        best = {cycles: _most_earned(prices, cycles) for cycles in (*CYCLES, None)}
        rows += [_row(path.stem, prices, each, best, scratch) for each in ("perfect", "fitted")]
    return rows


def _row(
    market: str, prices: np.ndarray, forecast: str, best: dict[int | None, float], scratch: Path
) -> Row:
    shares, times_s = [], []
    for cycles, earned in best.items():
        started = time.process_time()
        summary = gridloom.run(_scenario(prices, forecast, cycles), scratch / "run").summary
        times_s.append(time.process_time() - started)
        if any(row["excess"] for row in summary.get("budgets", ())):
            raise SystemExit(f"{market}: the budget of {cycles} cycles was exceeded")
        shares.append(f"{-summary['total_cost'] / earned:.1%}")
    return Row(
        f"`{market}` with {', '.join(map(str, CYCLES))} cycles and no budget, `{forecast}`",
        f"{', '.join(shares)} of the peer's earnings",
        "one linear program over the year",
        f"{np.median(times_s[:-1]) / times_s[-1]:.2f}× the time without a budget",
    )


def _scenario(prices: np.ndarray, forecast: str, cycles: int | None) -> dict[str, object]:
    days = len(prices) // 24
    return {
        "time": {
            "start": "2024-01-01" if days == 366 else "2023-01-01",
            "days": days,
            "step": "1h",
        },
        "tariff": dict.fromkeys(("import_price", "export_price"), prices.tolist())
        | {"published_at": "13:00"},
        "batteries": {
            "bess": {"capacity_kwh": KWH, "power_kw": KW, "budget": cycles and {"cycles": cycles}}
        },
        "controller": {"forecast": forecast},
    }


def _most_earned(prices: np.ndarray, cycles: float | None) -> float:
    """By hour, the columns are the charge, the discharge and the stored energy.

    It may charge and discharge at once, so at negative prices it earns more than a battery can.
    """
    hours, nothing = len(prices), np.zeros(len(prices))
    each = sparse.eye(hours)
    result = linprog(
        np.concatenate([prices, -prices, nothing]),
        A_ub=[np.concatenate([nothing, nothing + 1 / EFFICIENCY, nothing])],
        b_ub=[KWH * (cycles or hours)],
        A_eq=sparse.hstack([-EFFICIENCY * each, each / EFFICIENCY, each - sparse.eye(hours, k=-1)]),
        b_eq=np.append(KWH * SOC_INITIAL, nothing[1:]),
        bounds=[(0, KW)] * (2 * hours)
        + [(KWH * SOC_MIN, KWH * SOC_MAX)] * (hours - 1)
        + [(KWH * SOC_INITIAL, KWH * SOC_MAX)],
    )
    return -float(result.fun)
