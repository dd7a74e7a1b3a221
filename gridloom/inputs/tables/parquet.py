"""A Parquet file as a sheet whose first row holds the names of its columns."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloom.extras import require
from gridloom.inputs.files import InputFile, failing_as, refuse_size
from gridloom.inputs.tables.cells import TEXT, Cells, Sheet, refuse_shape, stacked


def read_parquet(file: InputFile, decimal: str) -> Sheet:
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
        return Sheet(stacked(_blocks(reader, names, file.name, decimal), file.name), "Parquet")


def _blocks(reader: Any, names: list[str], name: str, decimal: str) -> Iterator[Cells]:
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
