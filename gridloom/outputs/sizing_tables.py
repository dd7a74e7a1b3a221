"""What `gridloom export` offers of a sizing study."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd


def sizing_tables(study: Mapping[str, Any]) -> dict[str, Callable[[], pd.DataFrame]]:
    return {}
