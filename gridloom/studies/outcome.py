"""What a study returns, and how it writes that to its output folder."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from gridloom.errors import RunError
from gridloom.outputs.contents import STUDY_VERSION
from gridloom.outputs.storage.folder import locked, replacing
from gridloom.outputs.storage.layout import REPORT_FILE
from gridloom.studies import BY_FILE


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The result of `compare`, `sweep`, `pareto`, `size`, `lifetime` or `age`.

    A notebook shows it as its main table, with its warnings.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.compare("quickstart", "comparison", {"time.days": 1})
    >>> study.summary["baseline"], study.folder.name
    ('idle', 'comparison')
    """

    summary: dict[str, Any]
    """The content of the study's JSON file, as printed by `--json`."""
    folder: Path
    """The absolute path of the output folder."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """The first table that `gridloom export` writes."""
        kind = BY_FILE[f"{self.summary['format'].removeprefix('gridloom-')}.json"]
        return next(iter(kind.module("tables").tables(self.summary).values()))()

    def __repr__(self) -> str:
        return f"<Study of {self.summary['scenario']!r}: {len(self.table)} rows in {self.folder}>"

    def _repr_html_(self) -> str:
        from gridloom.outputs.text.notebook import study_html

        return study_html(self.summary, self.table)


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Keep other runs out. A fault of the disk is a failed run, as it is for `run`."""
    with locked(folder):
        try:
            yield
        except OSError as error:
            raise RunError(f"the study stopped: {error}") from error


def save_outcome(path: Path, content: Mapping[str, Any]) -> Study:
    summary = {"format": f"gridloom-{path.stem}", "format_version": STUDY_VERSION, **content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(summary, indent=2, allow_nan=False), encoding="utf-8")
    path.with_name(REPORT_FILE).unlink(missing_ok=True)  # it was of an earlier result
    return Study(summary, path.parent.absolute())
