"""A sheet of text cells, which is what every kind of table file is first turned into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from gridloom.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 100_000_000
TEXT = np.dtypes.StringDType()

Cells = np.ndarray[Any, Any]
"""Of the type `TEXT`."""


@dataclass(frozen=True)
class Sheet:
    cells: Cells
    """By row and column, without padding. Row `i` is what a spreadsheet shows as `i + 1`."""
    source: str
    """Such as `text, semicolons, utf-8`."""
    delimiter: str | None = None


def refuse_shape(rows: int, columns: int, name: str) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {what}; "
                "keep only the period and columns that the run needs"
            )


def blocks_of(records: Iterable[Sequence[str]], name: str) -> Iterable[Cells]:
    """Rows of any length as rectangles."""
    rows = iter(records)
    while batch := list(islice(rows, 500)):
        width = max(1, *map(len, batch))
        refuse_shape(0, width, name)
        padded = [[*row, *[""] * (width - len(row))] for row in batch]
        yield np.strings.strip(np.array(padded, dtype=TEXT))


def stacked(blocks: Iterable[Cells], name: str) -> Cells:
    kept: list[Cells] = []
    rows = width = 0
    for block in blocks:
        rows, width = rows + len(block), max(width, block.shape[1])
        refuse_shape(rows, width, name)
        kept.append(block)
    cells = np.zeros((rows, width), dtype=TEXT)
    while kept:
        block = kept.pop()
        cells[rows - len(block) : rows, : block.shape[1]] = block
        rows -= len(block)
    return cells
