"""What a study returns, and the file in which it keeps it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from gridloom.outputs.contents import STUDY_VERSION
from gridloom.outputs.storage.folder import replacing
from gridloom.outputs.storage.layout import REPORT_FILE
from gridloom.outputs.tables import main_table


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    summary: dict[str, Any]
    """As printed by `--json`."""
    folder: Path
    """The output folder."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """The first table that `gridloom export` writes."""
        return main_table(self.summary)

    def __repr__(self) -> str:
        return f"<Study of {self.summary['scenario']!r}: {len(self.table)} rows in {self.folder}>"

    def _repr_html_(self) -> str:
        from gridloom.outputs.text.notebook import study_html

        return study_html(self.summary, self.table)


def save_outcome(path: Path, content: Mapping[str, Any]) -> Study:
    summary = {"format": f"gridloom-{path.stem}", "format_version": STUDY_VERSION, **content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(summary, indent=2, allow_nan=False), encoding="utf-8")
    path.with_name(REPORT_FILE).unlink(missing_ok=True)  # it was of an earlier result
    return Study(summary, path.parent.absolute())
