"""The tables that `gridloom export` offers for an aged trace."""

import pandas as pd

from gridloom.outputs.tables import Tables
from gridloom.studies import Summary


def tables(study: Summary) -> Tables:
    health = pd.DataFrame(study["health"])
    times = pd.to_datetime(health.pop("time"), utc=True).dt.tz_convert(study["timezone"])
    return {"health": lambda: health.set_index(times)}
