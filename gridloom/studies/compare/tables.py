"""The tables that `gridloom export` offers for a comparison."""

import pandas as pd

from gridloom.outputs.tables import Tables, flat_row, run_row
from gridloom.studies import Summary


def tables(study: Summary) -> Tables:
    runs = [
        run_row(
            {"controller": name} | study["scores"][name],
            run | study["shortfalls"].get(name, {}),
            **{key: study[key] for key in ("bound", "attainable_saving")},
        )
        for name, run in study["runs"].items()
    ]
    months = [
        {"controller": name, "month": month, "bound": (study["bound_months"] or {}).get(month)}
        | flat_row(bill)
        for name, run in study["runs"].items()
        for month, bill in run["months"].items()
    ]
    return {
        "runs": lambda: pd.DataFrame(runs).set_index("controller"),
        "months": lambda: pd.DataFrame(months),
    }
