"""The network's shape, as `results.h5` keeps it."""

from typing import Any

import h5py
import numpy as np

from gridloom.models.site import Site


def write_topology(file: h5py.File, site: Site) -> None:
    if (network := site.network) is None:
        return
    for kind, labels in {"buses": network.bus_names, "branches": network.branch_names}.items():
        file.create_dataset(f"grid/{kind}", data=np.array(labels, dtype=h5py.string_dtype()))


def read_topology(file: h5py.File) -> dict[str, Any] | None:
    if "grid" not in file:
        return None
    return {kind: file["grid"][kind].asstr()[:].tolist() for kind in ("buses", "branches")}
