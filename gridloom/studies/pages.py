"""What the report pages of all studies share."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridloom.report.page import Page, Section, Table
from gridloom.studies import Summary


def study_page(
    kind: str, study: Summary, facts: Sequence[str], sections: Sequence[Section]
) -> Page:
    return Page(kind, study["scenario"], study["description"], facts, study["warnings"], sections)


def table_of(title: str, rows: Sequence[Mapping[str, str]], note: str = "") -> Table:
    """From at least one row, each with its cells by header."""
    return Table(title, list(rows[0]), [list(row.values()) for row in rows], note)


def bars(name: str, x: Any, y: Any, colour: str | Sequence[str], **more: Any) -> dict[str, Any]:
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": {"color": colour}, **more}
