"""Delimited tables, read as text so that every fault can be named by row and column."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gridloom.errors import InputError, suggest
from gridloom.inputs.files import InputFile
from gridloom.models.arrays import Bools, Floats

_DELIMITERS = "\t;,|"
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _key(header: str) -> str:
    return " ".join(header.split()).casefold()


@dataclass(frozen=True)
class Table:
    name: str
    headers: Sequence[str]
    columns: Sequence[Sequence[str]]
    rows: Sequence[int]
    """The line of the file on which each row stands."""
    delimiter: str = ","

    def find(self, *names: str) -> str | None:
        """The header that matches the first of `names` present, whatever its case or padding."""
        for name in names:
            if name in self.headers:
                return name
            for header in self.headers:
                if _key(header) == _key(name):
                    return header
        return None

    def text(self, name: str) -> list[str]:
        header = self.find(name)
        if header is None:
            raise InputError(f"{self.name} has no column '{name}'; {suggest(name, self.headers)}")
        if self.headers.count(header) > 1:
            raise InputError(f"{self.name} has two columns named '{header}'; rename one")
        return [cell.strip() for cell in self.columns[self.headers.index(header)]]

    def numbers(self, name: str, blank: float | None = None) -> Floats:
        """A column of finite numbers. An empty cell is an error, unless `blank` stands for it."""
        cells = self.text(name)
        spelt = self._with_decimal_points(name, cells) if self.delimiter != "," else cells
        values = np.array([_number(cell) for cell in spelt])
        bad = ~np.isfinite(values)
        if blank is not None:
            empty = np.array([not cell for cell in cells])
            values[empty], bad = blank, bad & ~empty
        self.refuse(bad, name, "is not a finite number")
        return values

    def refuse(self, bad: Bools, name: str, cause: str) -> None:
        """Raise an error that names the first bad cell of a column, if there is one."""
        if bad.any():
            first, *others = np.flatnonzero(bad).tolist()
            cell = self.text(name)[first][:40]
            more = ""
            if others:
                listed = ", ".join(str(self.rows[index]) for index in others[:5])
                rest = f" and {len(others) - 5} more" if len(others) > 5 else ""
                more = f" (also row{'s' * (len(others) > 1)} {listed}{rest})"
            subject = f"'{cell}'" if cell else "the empty cell"
            raise InputError(f"{self.place(first, name)}: {subject} {cause}{more}")

    def place(self, index: int, name: str) -> str:
        return f"{self.name}, row {self.rows[index]}, column '{name}'"

    def _with_decimal_points(self, name: str, cells: list[str]) -> list[str]:
        """Unless commas separate the fields, the table must show which mark is the decimal one."""
        marked = [cell for cell in cells if "," in cell or "." in cell]
        if not marked:
            return cells
        evidence = next(
            (
                cell
                for column in (marked, *self.columns)
                for cell in map(str.strip, column)
                if re.fullmatch(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?", cell)
                and not _THOUSANDS_OR_DECIMALS.fullmatch(cell)
            ),
            None,
        )
        if evidence is None:
            doubtful = np.array([bool(_THOUSANDS_OR_DECIMALS.fullmatch(cell)) for cell in cells])
            cause = "could have a thousands mark or a decimal mark; save the file comma-separated"
            self.refuse(doubtful, name, cause)
        elif "," in evidence:
            self.refuse(
                np.array(["." in cell for cell in cells]),
                name,
                f"has a point, but the file has decimal commas ('{evidence}')",
            )
            return [cell.replace(",", ".") for cell in cells]
        return cells


def _number(cell: str) -> float:
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        return np.nan


def read_table(file: InputFile, skip_lines: int = 0, headers: Sequence[str] | None = None) -> Table:
    """Split a table whose first row is its header, unless `headers` are given for its columns."""
    body = file.text.split("\n", skip_lines)[-1] if skip_lines else file.text
    first_line = re.sub(r'"[^"]*"', "", body.lstrip().partition("\n")[0])
    delimiter = next((mark for mark in _DELIMITERS if mark in first_line), ",")
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    records, rows = [], []
    try:
        for record in reader:
            if "".join(record).strip():
                records.append(record)
                rows.append(reader.line_num + skip_lines)
    except csv.Error as error:
        raise InputError(f"{file.name}, row {reader.line_num + skip_lines}: {error}") from None

    own_header = headers is None
    if headers is None:
        headers = [cell.strip() for cell in records[0]] if records else []
        records, rows = records[1:], rows[1:]
    if not records:
        raise InputError(f"{file.name} has no rows of data")
    width = len(headers)
    for record, row in zip(records, rows, strict=True):
        if own_header and len(record) > width and "".join(record[width:]).strip():
            raise InputError(
                f"{file.name}, row {row}: {len(record)} fields under a header of {width}; the "
                f"header must be the first row, and a number cannot contain '{delimiter}'"
            )
        record[:] = record[:width] + [""] * (width - len(record))
    columns = list(zip(*records, strict=True))
    used = [bool(header) or any(column) for header, column in zip(headers, columns, strict=True)]
    return Table(
        file.name, list(compress(headers, used)), list(compress(columns, used)), rows, delimiter
    )
