"""What the terminal views of all studies share."""

from collections.abc import Iterable

from rich.console import Console
from rich.text import Text

from gridloom.outputs.text.terminal import in_ascii, plain_table, print_heading
from gridloom.report.page import Table
from gridloom.studies import Summary


def print_study_heading(console: Console, study: Summary, scope: str = "") -> None:
    title = f"{study['scenario']}: {scope}" if scope else study["scenario"]
    print_heading(console, title, study["description"], study["warnings"])


def print_tables(console: Console, tables: Iterable[Table]) -> None:
    """Those without rows are left out."""
    for at, table in enumerate(table for table in tables if table.rows):
        rows = filter(None, [*table.rows, table.total])
        console.print(Text("\n" * bool(at) + table.title, "bold"))
        console.print(plain_table(table.headers, rows, table.text_columns))
        if table.note:
            console.print(in_ascii(table.note), style="dim")
