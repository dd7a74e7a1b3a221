"""A year's bill under time-of-use prices and demand charges, against NREL's PySAM."""

import json
from pathlib import Path

from harness import Row, measure, peers_python

import gridloom

EVENING = {"days": "weekdays", "hours": "16:00-21:00"}
TARIFF = {
    "periods": {
        "night": {"when": {"hours": "22:00-06:00"}, "import_price": 0.07},
        "peak": {"when": EVENING | {"months": [1, 2, 3, 4, 5, 10, 11, 12]}, "import_price": 0.22},
        "summer": {"when": EVENING | {"months": [6, 7, 8, 9]}, "import_price": 0.31},
        "day": {"import_price": 0.12},
    },
    "export_price": 0.04,
    "fixed_charge_per_month": 35,
    "demand_charge_per_kw": 12,
    "demand_charges": {
        "peak": {"per_kw": 5, "periods": "peak"},
        "summer": {"per_kw": 9, "periods": "summer"},
    },
}


def bill(scratch: Path) -> list[Row]:
    year = {"start": "2018-01-01", "days": 365, "step": "15min", "timezone": "Etc/GMT+5"}
    changes = {"time": year, "tariff": TARIFF, "controller.forecast": "perfect"}
    results = gridloom.run("quickstart", scratch / "run", changes)
    series = results.series
    case = {
        "demand_kw": series["office.demand_kw"].tolist(),
        "generated_kw": (series["roof.p_kw"] + series["bess.p_kw"]).tolist(),
    }
    (scratch / "bill.json").write_text(json.dumps(case))
    theirs = measure("peers/pysam_bill.py", scratch / "bill.json", python=peers_python())["monthly"]
    ours = [month["total_cost"] for month in results.summary["months"].values()]
    worst = max(abs(mine - other) for mine, other in zip(ours, theirs, strict=True))
    if not worst < 0.01:
        raise SystemExit(f"the monthly bills differ from PySAM's: {ours} against {theirs}")
    return [
        Row(
            "A year's bill",
            f"{sum(ours):,.2f}",
            f"PySAM: {sum(theirs):,.2f}",
            f"months within {worst:.0e}",
        )
    ]
