"""Headings and tables in a terminal. All goes through `Text`, so no name is read as markup."""

from collections.abc import Iterable, Sequence

from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from gridloom.outputs.text.wording import MISSING

# Figures get pasted into other programs, and a legacy code page would lose their sign.
_ASCII = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NBSP}": " ", MISSING: "-"})


def in_ascii(figures: str) -> Text:
    return Text(figures.translate(_ASCII))


def print_heading(console: Console, title: str, description: str, warnings: Iterable[str]) -> None:
    console.print(Text(title, "bold"))
    if description:
        console.print(Text(description.strip()))
    for warning in warnings:
        console.print(Text(f"Warning: {warning}", "yellow"))
    console.print()


def plain_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1, gap: int = 2
) -> Table:
    """The first `text_columns` are set left. The others hold figures, and are set right."""
    table = Table(box=None, pad_edge=False, padding=(0, gap, 0, 0))
    for at, header in enumerate(headers):
        justify: JustifyMethod = "left" if at < text_columns else "right"
        table.add_column(in_ascii(header), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row[:text_columns]), *map(in_ascii, row[text_columns:]))
    return table
