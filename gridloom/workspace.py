"""A new study's folders, with examples that run."""

import json
from pathlib import Path

from gridloom.errors import InputError
from gridloom.scenario.bundled import examples_folder
from gridloom.scenario.json_schema import scenario_schema

_SCHEMA_FILE = "scenario.schema.json"
_COPIED = (
    *(
        "scenarios/quickstart.yaml",
        "scenarios/own-controller.yaml",
        "scenarios/own-simulators.yaml",
        "scenarios/pybamm-week.yaml",
        "scenarios/warranty.yaml",
    ),
    *("scenarios/data/simbench_loads.csv.gz", "scenarios/data/NOTICE.md"),
    *("scenarios/data/lfp_*", "scenarios/data/stand_in_prices.csv.gz"),
    *("controllers/*.py", "simulators/*.py"),
)


def create_workspace(folder: Path) -> dict[str, bool]:
    """Says of each file whether it was written. One that exists is left as it is."""
    source = examples_folder().parent
    files = {
        path.relative_to(source).as_posix(): path.read_bytes()
        for pattern in _COPIED
        for path in sorted(source.glob(pattern))
    }
    hint = f"# yaml-language-server: $schema={_SCHEMA_FILE}\n".encode()
    files |= {
        name: hint + content
        for name, content in files.items()
        if name.endswith(".yaml") and "/data/" not in name
    }
    files[f"scenarios/{_SCHEMA_FILE}"] = json.dumps(scenario_schema(), indent=1).encode()
    files["outputs/.gitignore"] = b"*\n!.gitignore\n"
    written = {name: not (folder / name).exists() for name in sorted(files)}
    try:
        for name in filter(written.get, written):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
    except OSError as error:
        raise InputError(
            f"{error.filename or folder} cannot be written: {error.strerror}"
        ) from None
    return written
