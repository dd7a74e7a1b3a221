"""Shows that a change of the code changes no result, bit for bit.

    python tests/same_results.py record before     # on the old code
    python tests/same_results.py record after      # on the new
    python tests/same_results.py compare before after

It runs every bundled example, each study and seeded random sites. `--quick` shortens the years.
Both records must come from one machine, since the last bits differ between processors.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from random_sites import detailed_site, faulty_site, random_site

import gridloom
from gridloom.scenario.bundled import examples

# What differs between any two runs: the wall clock, and where the files lie.
IGNORED = ("solve_s", "cpu_s", "versions", "input_hashes", "scenario", "folder", "fingerprint")
SITES = {random_site: 12, detailed_site: 24, faulty_site: 60}


def cases(folder, quick):
    """By name, a function that writes its results into the folder that it is given."""
    for name in sorted(examples().keys() - {"pybamm-week"}):  # that needs PyBaMM
        changes = {"realtime": None} if name == "live-office" else {}
        if quick and ("year" in name or name in ("park-sizing", "arbitrage")):
            changes |= {"time.end": None, "time.days": 10}
        yield name, partial(gridloom.run, name, overrides=changes)
    for make, count in SITES.items():
        for seed in range(count):
            site = make(seed, folder)
            yield f"{make.__name__}-{seed}", partial(gridloom.run, site)
            if seed % 6 == 0:
                steps = {"exchange": "lockstep"}
                yield f"{make.__name__}-{seed}-steps", partial(gridloom.run, site, overrides=steps)
                yield f"{make.__name__}-{seed}-compare", partial(gridloom.compare, site)
    search = {"algorithms": ["exact", "nsga2"], "points": 3, "evaluations": 400, "workers": 1}
    for seed in range(6):
        yield f"pareto-{seed}", partial(gridloom.pareto, random_site(seed, folder), **search)
    yield "pareto", partial(gridloom.pareto, "rural-day", **search)
    month = {"time.end": "2023-02-01"}
    yield "sizing", partial(gridloom.size, "park-sizing", overrides=month, verify=True)
    if not quick:
        yield "lifetime", partial(gridloom.lifetime, "arbitrage", years=2)


def record(folder, quick):
    folder.mkdir(parents=True)
    for name, case in cases(folder.parent, quick):
        try:
            case(folder / name)
        except gridloom.GridloomError as error:
            (folder / f"{name}.json").write_text(json.dumps({"refused": str(error)}))


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in IGNORED:
                yield from leaves(inner, f"{path}/{key}")
    else:
        yield path, repr(value)


def contents(path):
    """Every array as its bytes, and every figure of a summary."""
    if path.suffix == ".json":
        return dict(leaves(json.loads(path.read_text("utf-8"))))
    found = {}

    def add(name, item):
        if name == "summary":
            found.update(leaves(json.loads(item[()]), name))
        elif isinstance(item, h5py.Dataset) and name.split("/")[-1] not in IGNORED:
            values = np.asarray(item[()])
            found[name] = values.tolist() if values.dtype == object else values.tobytes()

    with h5py.File(path) as file:
        file.visititems(add)
    return found


def differences(before, after):
    for old in sorted(path for path in before.rglob("*") if path.suffix in (".h5", ".json")):
        name = old.relative_to(before)
        if not (after / name).exists():
            yield f"{name}: missing"
            continue
        was, now = contents(old), contents(after / name)
        if changed := sorted(key for key in {*was, *now} if was.get(key) != now.get(key)):
            yield f"{name}: {len(changed)} differ, such as {', '.join(changed[:4])}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if arguments.action == "record":
        record(arguments.folders[0].absolute(), arguments.quick)
    else:
        found = list(differences(*arguments.folders))
        print("\n".join(found) or "Every result is the same.")
        sys.exit(bool(found))
