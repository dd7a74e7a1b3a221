"""The sheets of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from typing import Any

from gridloom.errors import InputError
from gridloom.inputs.files import InputFile, failing_as, refuse_size
from gridloom.inputs.tables.cells import MAX_COLUMNS, Sheet, blocks_of, refuse_shape, stacked
from gridloom.inputs.tables.numbers import DOUBTFUL

_EXCEL_ROWS = 2**20


@contextmanager
def open_workbook(file: InputFile) -> Iterator[Any]:
    """Formulas give the values that were saved with them. Macros and links are not followed."""
    import openpyxl

    with failing_as(f"{file.name} cannot be read as a workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            for member in archive.infolist():
                with archive.open(member) as stream:
                    if b"<!DOCTYPE" in stream.read(4096).replace(b"\0", b"") and (
                        member.filename.endswith((".xml", ".rels"))
                    ):
                        raise InputError(f"{file.name} defines XML entities, as no workbook does")
        stream = io.BytesIO(file.content)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def rows_of(worksheet: Any, name: str) -> Iterator[list[Any]]:
    worksheet.reset_dimensions()  # some programs state them wrongly
    cells = letters = 0
    for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        row = list(values)
        cells += len(row)
        while row and row[-1] is None:
            row.pop()
        # One long text can be shared by any number of cells.
        letters += sum(len(value) for value in row if isinstance(value, str))
        refuse_size(letters, name)
        refuse_shape(cells // MAX_COLUMNS, MAX_COLUMNS, name)
        refuse_shape(number, len(row), name)
        if number > _EXCEL_ROWS:
            raise InputError(f"{name} has more than the {_EXCEL_ROWS:,} rows of a worksheet")
        yield row


def read_sheet(worksheet: Any, name: str, decimal: str) -> Sheet:
    """Numbers are spelt with `decimal`, which is the mark of those that are stored as text."""
    records = ([_as_text(value, decimal) for value in row] for row in rows_of(worksheet, name))
    return Sheet(stacked(blocks_of(records, name), name), f"Excel, sheet '{worksheet.title}'")


def _as_text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0").replace(".", decimal)
        return f"{text}0" if DOUBTFUL.fullmatch(text) else text  # its mark is a decimal one
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, datetime) and value.date() == datetime(1900, 1, 1).date():
        value -= datetime(1899, 12, 31)  # how Excel keeps 24:00
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return str(value)
