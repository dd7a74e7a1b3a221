"""One reader for every file that holds a table: text, a workbook or Parquet."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridloom.core.arrays import Ints
from gridloom.errors import InputError, suggest
from gridloom.extras import require
from gridloom.inputs.files import InputFile, failing_as, refuse_size, shown
from gridloom.inputs.tables.cells import MAX_COLUMNS, TEXT, Cells, Sheet, refuse_shape, stacked
from gridloom.inputs.tables.delimited import read_delimited
from gridloom.inputs.tables.outline import CellKind, find_outline, kind_of
from gridloom.inputs.tables.table import InputTable, folded
from gridloom.inputs.tables.workbook import open_workbook, read_sheet


@dataclass(frozen=True)
class TableKeys:
    """What a scenario may say about a table, where the file leaves it open."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_table(
    file: InputFile, keys: TableKeys | None = None, wanted: str | None = None
) -> InputTable:
    """`wanted` is a column that the table should have, which may settle its sheet or code page."""
    keys = keys or TableKeys()
    if file.is_workbook:
        table = _from_workbook(file, keys.sheet, wanted, keys.decimal or ".")
    elif keys.sheet is not None:
        raise InputError(f"{file.name} is not a workbook, so it has no `sheet`")
    elif file.is_parquet:
        sheet = _read_parquet(file, keys.decimal or ".")
        table = table_at(sheet, file.name, sheet.cells[0].tolist(), np.arange(1, len(sheet.cells)))
    else:
        encoding = keys.encoding or file.code_page_with(wanted or "")
        if encoding not in (None, file.stated_encoding):
            file = replace(file, stated_encoding=encoding)
        table = replace(_outlined(read_delimited(file), file.name, wanted), garbled=file.garbled)
    return replace(table, decimal=keys.decimal)


def table_at(sheet: Sheet, name: str, headers: Sequence[str], data: Ints) -> InputTable:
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
    return InputTable(name, kept, columns, data + 1, sheet.source, sheet.delimiter)


def _outlined(sheet: Sheet, name: str, wanted: str | None) -> InputTable:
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
        if sheet.delimiter == "," or kind_of(sheet.cells[row, fields - 1]) == CellKind.NUMBER:
            raise InputError(
                f"{name}, row {row + 1}: {fields} fields under a header of {width}; name every "
                f"column, and put a number or text that contains '{sheet.delimiter}' in quotes"
            )


def _from_workbook(
    file: InputFile, title: str | None, wanted: str | None, decimal: str
) -> InputTable:
    with open_workbook(file) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is not None:
            for sheet in sheets.values():
                if folded(sheet.title) == folded(title):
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
        lambda table: {CellKind.DATE, CellKind.NUMBER} <= set(table.kinds) and len(table.rows) > 1,
    ):
        tables = {title: table for title, table in tables.items() if suits(table)} or tables
    if len(tables) > 1:
        raise InputError(
            f"say which `sheet` of {file.name} to read: {shown(', '.join(tables), 300)}"
        )
    return next(iter(tables.values()))


def _read_parquet(file: InputFile, decimal: str) -> Sheet:
    """Numbers are spelt with `decimal`, which is the mark of those that are stored as text."""
    parquet = require("pyarrow.parquet", "parquet", f"Reading {file.name}")
    with failing_as(f"{file.name} cannot be read as Parquet"):
        reader = parquet.ParquetFile(io.BytesIO(file.content))
        groups = list(map(reader.metadata.row_group, range(reader.metadata.num_row_groups)))
        refuse_shape(sum(group.num_rows for group in groups), len(reader.schema), file.name)
        refuse_size(sum(group.total_byte_size for group in groups), file.name)
        names = [field.name for field in reader.schema_arrow if not field.type.num_fields]
        # Repeated texts stay in their dictionary until it is known how much they add up to.
        reader = parquet.ParquetFile(io.BytesIO(file.content), read_dictionary=names)
        cells = stacked(_parquet_blocks(reader, names, file.name, decimal), file.name)
        return Sheet(cells, "Parquet")


def _parquet_blocks(reader: Any, names: list[str], name: str, decimal: str) -> Iterator[Cells]:
    import pyarrow as pa
    import pyarrow.compute as pc

    yield np.array([names], dtype=TEXT)
    letters = 0
    for batch in reader.iter_batches(columns=names, use_threads=False):
        columns = []
        for column in batch.columns:
            if pa.types.is_dictionary(column.type):
                lengths = pc.binary_length(column.dictionary.cast(pa.string()))
                letters += pc.sum(lengths.take(column.indices)).as_py() or 0
                refuse_size(letters, name)
            elif pa.types.is_timestamp(column.type) and column.type.tz:
                column = column.cast(pa.timestamp(column.type.unit, "UTC"))
            text = column.cast(pa.string()).fill_null("")
            if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
                # A fourth decimal shows that the mark is not one between thousands.
                text = pc.replace_substring_regex(text, r"(\.\d{3})$", r"\10")
                text = pc.replace_substring(text, ".", decimal)
            columns.append(np.strings.strip(text.to_numpy(zero_copy_only=False).astype(TEXT)))
        yield np.stack(columns, axis=1)
