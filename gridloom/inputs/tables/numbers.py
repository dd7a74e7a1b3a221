"""Numbers as they are spelt: with a decimal point or comma, and marks between thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.inputs.tables.cells import Cells

DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""Read with a thousands mark, it is a thousand times what it is with a decimal mark."""
_MISSING = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "#n/a", "#nv"}
_MISSING |= {"nan", "null", "none", "unknown", "unavailable"}
_IN_LAKHS = r"[1-9]\d?(?:,\d\d)+,\d{3}"
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '])(?:\d{{3}}\1)*\d{{3}}{more})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other, more in ((".", ",", f"|{_IN_LAKHS}"), (",", ".", ""))
}
_LONGEST = 400
_SIGNS = str.maketrans("\u2212–\u2019", "--'")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def missing(cells: Cells, among: Bools) -> Bools:
    """Which of the cells in `among` only say that there is no value."""
    found = among.copy()
    found[among] = [is_missing(cell) for cell in cells[among].tolist()]
    return found


def number(cell: str, decimal: str) -> float:
    """NaN if the cell is not a number with that decimal mark."""
    cell = _plain(cell)
    if len(cell) > _LONGEST or not _SPELLINGS[decimal].fullmatch(cell):
        return math.nan
    return float(re.sub(rf"[^\deE+\-{decimal}]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    return not (math.isnan(number(cell, ".")) and math.isnan(number(cell, ",")))


def numbers(cells: Cells, decimal: str) -> Floats:
    values = np.empty(len(cells))
    for at in range(0, len(cells), 2**14):
        part = cells[at : at + 2**14]
        try:
            values[at : at + len(part)] = _bare_numbers(part, decimal)
        except ValueError:
            spelt = part.tolist()
            read = {cell: number(cell, decimal) for cell in set(spelt)}
            values[at : at + len(part)] = [read[cell] for cell in spelt]
    return values


def _bare_numbers(cells: Cells, decimal: str) -> Floats:
    spelt = cells.tolist()
    joined = "".join(spelt)
    if not joined.isascii() or "_" in joined or (decimal == "," and "." in joined):
        raise ValueError
    if decimal == ",":
        spelt = [cell.replace(",", ".") for cell in spelt]
    return np.fromiter(map(float, spelt), float, len(spelt))


def decimal_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can only be read in one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if not math.isnan(number(cell, mark))]
            if len(marks) == 1:
                return marks[0]
    return None


def _plain(cell: str) -> str:
    if not cell.isascii() and not re.search("[²³¹\u2070-\u209f]", cell):
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    if cell.startswith("(") and cell.endswith(")"):  # an accountant's negative
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell
