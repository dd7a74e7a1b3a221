"""Packs whole HDF5 chunks as its shuffle and gzip filters would, but several times as fast.

Shuffled numbers have runs and skewed bytes, and few other repeats, so deflate need not search.
"""

import zlib
from concurrent.futures import Executor
from itertools import product

import h5py
import numpy as np

_MIN_SHARED_BYTES = 1_000_000


def write_rows(
    dataset: h5py.Dataset, first_row: int, values: np.ndarray, threads: Executor
) -> None:
    """`first_row` must be the first of a chunk."""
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
