"""One reader for every table. Cells stay text, so that a fault can be named by row and column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridloom.errors import InputError, suggest
from gridloom.inputs import numbers as spelling
from gridloom.inputs.cells import MAX_COLUMNS, Cells, Sheet, refuse_shape
from gridloom.inputs.delimited import read_delimited
from gridloom.inputs.files import InputFile, shown
from gridloom.inputs.outline import Kind, find_outline, kind_of, usual_kind
from gridloom.inputs.parquet import read_parquet
from gridloom.inputs.workbook import open_workbook, read_sheet
from gridloom.models.arrays import Bools, Floats, Ints

GARBLED = "give the file's `encoding`, such as cp1251 or gbk, or save it as UTF-8"


@dataclass(frozen=True)
class TableKeys:
    """What a scenario may say about a table, where the file leaves it open."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", _folded(text)))


def stem(header: str) -> str:
    """A header without its unit in brackets and what follows it."""
    return re.split(r"\s*[(\[\uff08\uff3b]", header)[0] or header


@dataclass(frozen=True)
class Table:
    name: str
    headers: Sequence[str]
    columns: Sequence[Cells]
    rows: Ints
    """The number of each row in the file."""
    source: str = ""
    delimiter: str | None = None
    decimal: str | None = None
    """The decimal mark, if it is known without looking at the cells."""
    notes: Sequence[Sequence[str]] = ()
    """The filled cells of the rows above and below the table."""
    header_row: int | None = 1
    garbled: bool = False
    cell_headers: Mapping[str, Cells] = field(default_factory=dict)
    """For a column that was gathered from several of the file's, where each cell stood."""

    def find(self, *names: str) -> str | None:
        """The header that matches the first of `names` present.

        Letter case, padding and punctuation may differ, and a unit in brackets may be left out.
        """
        for name in names:
            if name in self.headers:
                return name
            spellings = _folded(name), *[_words(name)] * 2
            for forms, spelt in zip(self._header_forms, spellings, strict=True):
                matches = [header for header, form in forms if form == spelt and form]
                if len(set(matches)) > 1:
                    listed = " and ".join(f"'{header}'" for header in matches[:4])
                    raise InputError(f"in {self.name}, '{name}' fits {listed}; name one in full")
                if matches:
                    return matches[0]
        return None

    def header(self, name: str) -> str:
        header = self.find(name)
        if header is None:
            hint = suggest(name, self.headers)
            if self.header_row is None:
                hint = f"it starts with data, so add a header row such as `time,kw`, or {hint}"
            elif self.garbled:
                hint = GARBLED
            raise InputError(f"{self.name} has no column '{name}'; {hint}")
        if self.headers.count(header) > 1:
            raise InputError(f"{self.name} has two columns named '{header}'; rename one")
        return header

    def cells(self, name: str) -> Cells:
        return self.columns[self.headers.index(self.header(name))]

    def text(self, name: str) -> list[str]:
        return self.cells(name).tolist()

    @cached_property
    def kinds(self) -> list[Kind]:
        return [usual_kind(column) for column in self.columns]

    def numbers(self, name: str, blank: float | None = None) -> Floats:
        """A column of finite numbers. A missing one is an error, unless `blank` stands for it."""
        cells = self.cells(name)
        decimal = self.decimal_mark(name)
        values = spelling.numbers(cells, decimal)
        bad = ~np.isfinite(values)
        if blank is not None and bad.any():
            absent = spelling.missing(cells, bad)
            values[absent], bad = blank, bad & ~absent
        cause = "is not a finite number"
        if bad.any() and spelling.is_number(first := cells[np.argmax(bad)]) and "e" not in first:
            marks = "points" if decimal == "." else "commas"
            cause = f"does not fit, since the file has decimal {marks}; spell all numbers alike"
        self.refuse(bad, name, cause)
        return values

    def decimal_mark(self, name: str) -> str:
        """From the column if it shows it, else from the other columns or from the delimiter."""
        cells = self.cells(name)
        if mark := self.decimal or spelling.decimal_shown(cells[:2000].tolist()):
            return mark
        commas, points = (np.strings.find(cells, mark) >= 0 for mark in ",.")
        if mark := spelling.decimal_shown(cells[commas | points].tolist()):
            return mark
        doubtful = commas | points
        doubtful[doubtful] = list(map(spelling.is_number, cells[doubtful].tolist()))
        if not doubtful.any():
            return "."
        samples = (column[:2000].tolist() for column in self.columns)
        marks = {
            spelling.decimal_shown(sample)
            for sample, kind in zip(samples, self.kinds, strict=True)
            # With a leading zero, 00.15 is a time and 01.02 a date.
            if kind == Kind.NUMBER and not any(re.match(r"0\d", cell) for cell in sample)
        } - {None}
        # In a workbook or Parquet, typed numbers say nothing of how texts are spelt.
        if len(marks) == 1 and self.delimiter is not None:
            return str(marks.pop())
        if self.delimiter != "," or commas.any():
            cause = "could have a thousands mark or a decimal mark; say which by `decimal: "
            self.refuse(doubtful, name, cause + '","` or `decimal: "."`', others=False)
        return "."

    def refuse(self, bad: Bools, name: str, cause: str, others: bool = True) -> None:
        """Raise an error that names the first bad cell of a column, if there is one."""
        if bad.any():
            first = int(np.argmax(bad))
            cell = shown(self.cells(name)[first])
            rows = np.unique(self.rows[bad & (self.rows != self.rows[first])])
            more = ""
            if others and len(rows):
                listed = ", ".join(map(str, rows[:5]))
                rest = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
                more = f" (also row{'s' * (len(rows) > 1)} {listed}{rest})"
            subject = f"'{cell}'" if cell else "the empty cell"
            raise InputError(f"{self.place(first, name)}: {subject} {cause}{more}")

    def place(self, index: int, name: str) -> str:
        header = self.cell_headers[name][index] if name in self.cell_headers else name
        return f"{self.name}, row {self.rows[index]}, column '{header}'"

    def take(self, rows: Ints | Bools) -> "Table":
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            rows=self.rows[rows],
            cell_headers={name: headers[rows] for name, headers in self.cell_headers.items()},
        )

    def where(self, wanted: Mapping[str, str]) -> "Table":
        """The rows that have the given text in each of the given columns."""
        table = self
        for name, text in wanted.items():
            cells = table.text(name)
            present = dict.fromkeys(cells)
            matching = {cell for cell in present if _folded(cell) == _folded(text)}
            if not matching:
                hint = suggest(text, map(shown, list(present)[:200]))
                raise InputError(f"{self.name} has no row with '{text}' in '{name}'; {hint}")
            table = table.take(np.array([cell in matching for cell in cells]))
        return table

    def note(self, pattern: str) -> re.Match[str] | None:
        """Search the title and footer rows, each with its cells joined by a space."""
        lines = (" ".join(cells)[:1000] for cells in self.notes)
        return next(filter(None, (re.search(pattern, line, re.IGNORECASE) for line in lines)), None)

    @cached_property
    def _header_forms(self) -> list[list[tuple[str, str]]]:
        return [
            [(header, key(header)) for header in self.headers]
            for key in (_folded, _words, lambda header: _words(stem(header)))
        ]


def read_table(file: InputFile, keys: TableKeys | None = None, wanted: str | None = None) -> Table:
    """`wanted` is a column that the table should have, which may settle its sheet or code page."""
    keys = keys or TableKeys()
    if file.is_workbook:
        table = _from_workbook(file, keys.sheet, wanted, keys.decimal or ".")
    elif keys.sheet is not None:
        raise InputError(f"{file.name} is not a workbook, so it has no `sheet`")
    elif file.is_parquet:
        sheet = read_parquet(file, keys.decimal or ".")
        table = table_at(sheet, file.name, sheet.cells[0].tolist(), np.arange(1, len(sheet.cells)))
    else:
        encoding = keys.encoding or file.code_page_with(wanted or "")
        if encoding not in (None, file.stated_encoding):
            file = replace(file, stated_encoding=encoding)
        table = replace(_outlined(read_delimited(file), file.name, wanted), garbled=file.garbled)
    return replace(table, decimal=keys.decimal)


def table_at(sheet: Sheet, name: str, headers: Sequence[str], data: Ints) -> Table:
    """The rows `data` of a sheet under the given headers. Columns without anything are left out."""
    if not len(data):
        raise InputError(f"{name} has no rows of data")
    unbroken = data[-1] - data[0] == len(data) - 1
    cells = sheet.cells[data[0] : data[-1] + 1] if unbroken else sheet.cells[data]
    named = [
        (" ".join(shown(header, 300).split()) or f"column {at + 1}", column)
        for at, (header, column) in enumerate(zip(headers, cells.T, strict=False))
        if header or (column != "").any()
    ]
    if not named:
        raise InputError(f"{name} has no rows of data")
    kept, columns = zip(*named, strict=True)
    return Table(name, kept, columns, data + 1, sheet.source, sheet.delimiter)


def _outlined(sheet: Sheet, name: str, wanted: str | None) -> Table:
    cells, outline = sheet.cells, find_outline(sheet.cells, wanted) if sheet.cells.size else None
    if outline is None:
        filled = (cells != "").any(axis=1).sum()
        raise InputError(
            f"{name} has no rows of data"
            + ": none holds a number or a date between commas, semicolons or tabs" * int(filled > 1)
        )
    headers = [""] * cells.shape[1]
    if outline.header is not None:
        headers = cells[outline.header].tolist()
        headers[0] = headers[0].lstrip("# ") or headers[0]
        _refuse_surplus_fields(sheet, name, headers, outline.data)
    if outline.units is not None:
        units = (unit.strip("()[]-") for unit in cells[outline.units].tolist())
        pairs = zip(headers, units, strict=True)
        headers = [f"{header} ({unit})" if unit else header for header, unit in pairs]
    table = table_at(sheet, name, headers, outline.data)
    top = outline.data[0] if outline.header is None else outline.header
    around = [*cells[:top][-200:].tolist(), *cells[outline.data[-1] + 1 :][:50].tolist()]
    notes = [[cell for cell in row if cell] for row in around if any(row)]
    header_row = None if outline.header is None else outline.header + 1
    return replace(table, notes=notes, header_row=header_row)


def _refuse_surplus_fields(sheet: Sheet, name: str, headers: list[str], data: Ints) -> None:
    """They show that a delimiter inside a number has split it."""
    width = max((at + 1 for at, header in enumerate(headers) if header), default=0)
    if sheet.delimiter is None or width == len(headers):
        return
    surplus = sheet.cells[data, width:] != ""
    for row in data[surplus.any(axis=1)][:1000].tolist():
        fields = np.flatnonzero(sheet.cells[row] != "")[-1] + 1
        # Only a comma can stand inside a number, so other files may have unnamed remarks.
        if sheet.delimiter == "," or kind_of(sheet.cells[row, fields - 1]) == Kind.NUMBER:
            raise InputError(
                f"{name}, row {row + 1}: {fields} fields under a header of {width}; name every "
                f"column, and put a number or text that contains '{sheet.delimiter}' in quotes"
            )


def _from_workbook(file: InputFile, title: str | None, wanted: str | None, decimal: str) -> Table:
    with open_workbook(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is not None:
            for sheet in sheets.values():
                if _folded(sheet.title) == _folded(title):
                    return _outlined(read_sheet(sheet, file.name, decimal), file.name, wanted)
            raise InputError(f"{file.name} has no sheet '{title}'; {suggest(title, sheets)}")
        tables, cells = {}, 0
        for sheet in sheets.values():
            if sheet.sheet_state == "visible":
                read = read_sheet(sheet, file.name, decimal)
                cells += read.cells.size
                refuse_shape(cells // MAX_COLUMNS, MAX_COLUMNS, file.name)
                if read.cells.size and find_outline(read.cells) is not None:
                    tables[sheet.title] = _outlined(read, file.name, wanted)
    if not tables:
        raise InputError(f"{file.name} has no rows of data")
    # A cover sheet is no rival to the sheet with the wanted column, or to a table of times.
    for suits in (
        lambda table: wanted is not None and table.find(wanted),
        lambda table: {Kind.DATE, Kind.NUMBER} <= set(table.kinds) and len(table.rows) > 1,
    ):
        tables = {title: table for title, table in tables.items() if suits(table)} or tables
    if len(tables) > 1:
        raise InputError(
            f"say which `sheet` of {file.name} to read: {shown(', '.join(tables), 300)}"
        )
    return next(iter(tables.values()))
