"""Array types shared by all layers, and a fast `clip`."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]


def clip(values: Floats | float, low: Floats | float, high: Floats | float) -> Floats:
    """Several times as fast as `np.clip` on short arrays."""
    return np.minimum(np.maximum(values, low), high)
