"""Tables as CSV, Parquet or Excel, with time stamps unambiguous and users' text left as text."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridloom.errors import InputError
from gridloom.extras import require
from gridloom.outputs.storage.folder import replacing

FORMATS = ("csv", "parquet", "xlsx")
EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384

# Where the list separator is a semicolon, a spreadsheet also starts a cell inside a CSV field.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write in the format that the suffix names. A named index becomes the first column."""
    kind = path.suffix.lower().removeprefix(".")
    if kind == "xlsx":
        write_workbook({"table": frame}, path)
    elif kind in FORMATS:
        with _writing(path) as scratch:
            (_write_csv if kind == "csv" else _write_parquet)(_flat(frame), scratch)
    else:
        raise InputError(f"{path}: the name must end in .csv, .parquet or .xlsx")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table. One that is too long goes on in `<name> 2`, and so on."""
    from openpyxl import Workbook

    frames = {name: _with_clock_times(_flat(frame)) for name, frame in tables.items()}
    for name, frame in frames.items():
        if frame.shape[1] > EXCEL_COLUMNS:
            raise InputError(
                f"{name} has {frame.shape[1]:,} columns, and Excel holds {EXCEL_COLUMNS:,}; "
                "choose CSV or Parquet"
            )
    with _writing(path) as scratch, scratch.open("wb") as file:
        book, rows = Workbook(write_only=True), EXCEL_ROWS - 1
        for name, frame in frames.items():
            for part, start in enumerate(range(0, max(len(frame), 1), rows), 1):
                sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
                _fill_sheet(sheet, frame.iloc[start : start + rows])
        book.save(file)


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Only columns, each with a name of its own, and lists and dicts as JSON."""
    named_index = any(name is not None for name in frame.index.names)
    flat = frame.reset_index(drop=not named_index, allow_duplicates=True)
    names: dict[str, None] = {}
    for column in map(str, flat.columns):
        name, copy = column, 1
        while name in names:  # two buses may share a name
            copy += 1
            name = f"{column} ({copy})"
        names[name] = None
    flat.columns = list(names)
    for name in _text_columns(flat):
        cells = [_json(cell) if isinstance(cell, list | dict) else cell for cell in flat[name]]
        flat[name] = pd.Series(cells, dtype=object)
    return flat


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind in "OSU"]


def _zoned_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, dtype in frame.dtypes.items() if isinstance(dtype, pd.DatetimeTZDtype)]


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    def defused(cell: Any) -> Any:
        return _FORMULA_START.sub(r"\1'", cell) if isinstance(cell, str) else cell

    texts = list(frame.columns)
    for name in _text_columns(frame):
        frame[name] = pd.Series(map(defused, frame[name]), dtype=object)
        texts += map(str, frame[name])
    for name in _zoned_columns(frame):
        frame[name] = [stamp.isoformat() for stamp in frame[name]]
    # Without a byte order mark, Excel takes UTF-8 for the local code page.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    header = [defused(name) for name in frame.columns]
    frame.to_csv(path, index=False, header=header, encoding=encoding, lineterminator="\r\n")


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    require("pyarrow", "parquet", "Parquet")
    for name in _text_columns(frame):
        kind = pd.api.types.infer_dtype(frame[name])
        if kind.startswith("mixed") and kind != "mixed-integer-float":  # a column has one type
            frame[name] = frame[name].map(
                lambda cell: cell if isinstance(cell, str) else _json(cell), na_action="ignore"
            )
    frame.to_parquet(path, engine="pyarrow", index=False)


def _with_clock_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Excel knows no zones, so the local clock gets UTC beside it."""
    for name in _zoned_columns(frame):
        utc = frame[name].dt.tz_convert(None)
        frame[name] = frame[name].dt.tz_localize(None)
        frame.insert(frame.columns.get_loc(name) + 1, f"{name}_utc", utc, allow_duplicates=True)
    return frame


def _fill_sheet(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, float | np.floating):
            if math.isfinite(value):
                return value
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda hit: f"_x{ord(hit[0]):04X}_", value))
        text.data_type = "s"  # openpyxl would take it for a formula or an error
        text.quotePrefix = bool(_FORMULA_START.match(value))  # and so would Excel, once edited
        return text

    sheet.freeze_panes = "B2"
    for position, (name, dtype) in enumerate(frame.dtypes.items(), 1):
        width = max(min(len(name) + 2, 40), 20 if dtype.kind in "MO" else 12)
        sheet.column_dimensions[get_column_letter(position)].width = width
    sheet.append([cell(name) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
