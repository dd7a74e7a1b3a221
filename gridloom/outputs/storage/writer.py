"""Assembles `results.h5`, plain and chunked HDF5, from a run's parts."""

import io
import json
import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from gridloom.core.arrays import Floats
from gridloom.outputs.storage import commands, layout
from gridloom.outputs.storage.journal import Part

CHUNK_STEPS = 1024
_CHUNK_COLUMNS = 32
_THREADS = 4
_BATCH_VALUES = 4_000_000
_MIN_SHARED_BYTES = 1_000_000


def batch_rows(table: Mapping[str, np.ndarray]) -> int:
    """How many rows like these to hold in memory: whole chunks, and fewer of a wide table."""
    width = sum(math.prod(values.shape[1:]) for values in table.values())
    return CHUNK_STEPS * min(max(_BATCH_VALUES // (CHUNK_STEPS * width or 1), 1), 8)


def batched(parts: Iterable[Part]) -> Iterator[Part]:
    """The same rows in batches of a fixed size, wherever the clock happened to cut the parts.

    Sums over them are then the same to the last digit, and no chunk is compressed twice.
    """
    held: list[list[Mapping[str, np.ndarray]]] = [[] for _ in Part._fields]
    for part in parts:
        for field, (tables, table) in enumerate(zip(held, part, strict=True)):
            tables += [table] * bool(table)
            batch = batch_rows(table)
            if table and (rows := sum(map(layout.rows_of, tables))) >= batch:
                whole = layout.joined(tables)
                *full, rest = (
                    {name: values[first : first + batch] for name, values in whole.items()}
                    for first in range(0, rows + 1, batch)
                )
                tables[:] = [rest] * bool(layout.rows_of(rest))
                yield from (
                    Part({}, {}, {})._replace(**{Part._fields[field]: each}) for each in full
                )
    yield Part(*map(layout.joined, held))


class _DeferredErrorFile(io.FileIO):
    """Keeps a failed write for later, since HDF5 cannot close a file after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            rest = view
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def on_disk(path: Path) -> Iterator[BinaryIO]:
    with _DeferredErrorFile(path, "w+") as stream:
        try:
            yield stream
        finally:
            if stream.failure is not None:
                raise stream.failure


class ResultsWriter:
    """A context manager. It continues `head`, the results of no steps, in an empty stream."""

    def __init__(self, stream: BinaryIO, head: bytes) -> None:
        stream.write(head)
        # Without a chunk cache, memory does not grow with the file.
        self._file = file = h5py.File(stream, "r+", rdcc_nbytes=0)
        self._currency = json.loads(file["scenario"][()])["currency"]
        self._steps = self._plan_rows = 0
        self._threads = ThreadPoolExecutor(_THREADS, "gridloom packer")
        file.create_group("series", track_order=True)
        file.create_group("plans").create_group("series", track_order=True)

    def __enter__(self) -> "ResultsWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown()
        self._file.close()

    def append(self, part: Part) -> None:
        file = self._file
        if steps := layout.rows_of(part.series):
            first, self._steps = self._steps, self._steps + steps
            offsets_s = file.attrs["step_s"] * np.arange(first, self._steps)
            self._append(file, "time", file.attrs["start_s"] + offsets_s)
        for name, values in part.series.items():
            if name in layout.GRID_ARRAYS:
                self._append(file["grid"], name.removeprefix("grid."), values)
            elif name.startswith(commands.PREFIX):
                group = file.require_group(commands.GROUP)
                self._append_up_to(self._steps, group, name.removeprefix(commands.PREFIX), values)
            elif layout.is_by_module(name):
                self._append(file.require_group("modules"), name, values)
            else:
                self._append_up_to(self._steps, file["series"], name, values)
        if part.plans:
            ends = self._plan_rows + np.cumsum(part.plans["steps"])
            self._plan_rows = int(ends[-1])
            for name, values in {**part.plans, "first_row": ends - part.plans["steps"]}.items():
                self._append(file["plans"], name, values)
        for name, values in part.plan_series.items():
            self._append_up_to(self._plan_rows, file["plans/series"], name, values)

    def finish(self, summary: Mapping[str, Any], forecast_errors: Mapping[str, Floats]) -> None:
        file = self._file
        if "time" not in file:
            self._append(file, "time", np.empty(0, dtype=np.int64))
        file["time"].attrs["unit"] = "s since 1970-01-01 00:00 UTC"
        parent = file.create_group("forecast_errors", track_order=True)
        for series, (count, error, absolute, squared) in forecast_errors.items():
            group = parent.create_group(layout.dataset_name(series))
            group["count"] = count.astype(np.int64)
            scores = {
                "bias": error / count,
                "mae": absolute / count,
                "rmse": (squared / count) ** 0.5,
            }
            for name, values in scores.items():
                group[name] = values
                group[name].attrs["unit"] = layout.unit_of(series, self._currency)
        file["summary"] = json.dumps(summary, allow_nan=False)
        file.attrs.update(finished=int(summary["finished"]), steps=self._steps)

    def _append_up_to(self, rows: int, group: h5py.Group, name: str, values: np.ndarray) -> None:
        """A column that an older version did not record is NaN until the run was resumed."""
        if (lacking := rows - len(values) - len(group.get(layout.dataset_name(name), ()))) > 0:
            values = np.concatenate([layout.blank(lacking, values), values])
        self._append(group, name, values)

    def _append(self, group: h5py.Group, name: str, values: np.ndarray) -> None:
        if values.dtype == bool:  # h5py would write an enumeration, which other readers dislike
            values = values.astype(np.uint8)
        dataset = group.get(key := layout.dataset_name(name))
        if dataset is None:
            width, rows = values.shape[1:], min(CHUNK_STEPS, max(len(values), 1))
            dataset = group.create_dataset(
                key,
                shape=(0, *width),
                maxshape=(None,) * values.ndim,
                dtype=values.dtype,
                chunks=(rows, *(min(max(columns, 1), _CHUNK_COLUMNS) for columns in width)),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            dataset.attrs["unit"] = layout.unit_of(name, self._currency)
        stored = len(dataset)
        dataset.resize(stored + len(values), axis=0)
        if values.dtype.kind == "f" and stored % dataset.chunks[0] == 0:
            _write_chunks(dataset, stored, values, self._threads)
        elif values.size:
            dataset[stored:] = values


def _write_chunks(
    dataset: h5py.Dataset, first_row: int, values: np.ndarray, threads: Executor
) -> None:
    """Pack whole chunks as HDF5's shuffle and gzip filters would, but several times as fast.

    Shuffled numbers have runs and skewed bytes, and few other repeats, so deflate need not search.
    `first_row` must be the first of a chunk.
    """
    shape, dtype = dataset.chunks, dataset.dtype
    corners = list(product(*map(range, [0] * values.ndim, values.shape, shape)))

    def packed(corner: tuple[int, ...]) -> bytes:
        piece = values[tuple(slice(at, at + size) for at, size in zip(corner, shape, strict=True))]
        chunk = np.zeros(shape, dtype)
        chunk[tuple(map(slice, piece.shape))] = piece
        packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
        return (
            packer.compress(chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.tobytes())
            + packer.flush()
        )

    spread = threads.map if values.nbytes >= _MIN_SHARED_BYTES else map
    for (row, *columns), content in zip(corners, spread(packed, corners), strict=True):
        dataset.id.write_direct_chunk((first_row + row, *columns), content)
