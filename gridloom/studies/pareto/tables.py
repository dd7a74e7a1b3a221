"""The tables that `gridloom export` offers for a Pareto study."""

import pandas as pd

from gridloom.outputs.tables import Tables
from gridloom.studies import Summary


def tables(study: Summary) -> Tables:
    front = [point["objectives"] | {"algorithm": point["algorithm"]} for point in study["front"]]
    return {"front": lambda: pd.DataFrame(front).rename_axis("point")}
