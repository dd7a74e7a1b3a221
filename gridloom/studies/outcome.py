"""What a study returns, and the file in which it keeps it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gridloom.outputs.folder import replacing


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    summary: dict[str, Any]
    """As printed by `--json`."""
    table: pd.DataFrame
    """One row a run, a year or a point."""
    path: Path
    """The output folder."""

    def __repr__(self) -> str:
        return f"<Study of {self.summary['scenario']!r}: {len(self.table)} rows in {self.path}>"

    def _repr_html_(self) -> str:
        from gridloom.outputs.notebook import study_html

        return study_html(self.summary, self.table)


def save_outcome(path: Path, content: Mapping[str, Any]) -> dict[str, Any]:
    summary = {"format": f"gridloom-{path.stem}", "format_version": 1, **content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(summary, indent=2, allow_nan=False), encoding="utf-8")
    return summary
