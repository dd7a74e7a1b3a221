"""The part of `results.h5` that says what ran: the scenario, its inputs and the versions."""

import io
import json
import platform
from functools import cache
from importlib import metadata

import h5py
import numpy as np

from gridloom.network.topology import write_topology
from gridloom.outputs.storage import layout
from gridloom.scenario.loading import Scenario

_LIBRARIES = (
    *("gridloom", "mosaik", "pandapower", "pyomo", "highspy"),
    *("pvlib", "numpy", "scipy", "pandas", "h5py"),
)
_version_of = cache(metadata.version)  # looking them up is a third of a short run


def scenario_json(scenario: Scenario) -> str:
    return scenario.spec.model_dump_json(exclude_none=True, fallback=repr)


def head_bytes(scenario: Scenario) -> bytes:
    content, time = io.BytesIO(), scenario.site.time
    with h5py.File(content, "w") as file:
        file.attrs.update(
            format=layout.FORMAT,
            format_version=layout.FORMAT_VERSION,
            finished=0,
            steps=0,
            start_s=time.start_s,
            step_s=time.step_s,
            timezone=time.timezone,
            seed=scenario.spec.seed,
        )
        profiles = ("simbench",) if getattr(scenario.spec.grid, "simbench", None) else ()
        versions = {name: _version_of(name) for name in (*_LIBRARIES, *profiles)}
        file["scenario"] = scenario_json(scenario)
        file["input_hashes"] = json.dumps(dict(scenario.input_hashes))
        file["versions"] = json.dumps({"python": platform.python_version(), **versions})
        inputs = file.create_group("inputs", track_order=True)
        for number, (name, stored) in enumerate(scenario.kept_files.items()):
            packing = {"compression": "gzip", "compression_opts": 1} if stored else {}
            data = np.frombuffer(stored, dtype=np.uint8)
            inputs.create_dataset(str(number), data=data, **packing).attrs["name"] = name
        _write_limits(file, scenario)
        write_topology(file, scenario.site)
    return content.getvalue()


def _write_limits(file: h5py.File, scenario: Scenario) -> None:
    """Those that the scenario does not give as one number, with a value for each step."""
    site = scenario.site
    for key in ("import_limit_kw", "export_limit_kw"):
        if not isinstance(getattr(scenario.spec.connection, key), int | float | None):
            limit_kw = np.broadcast_to(getattr(site.connection, key), site.time.steps)
            stored = file.create_dataset(f"connection/{key}", data=limit_kw, compression="gzip")
            stored.attrs["unit"] = "kW"
