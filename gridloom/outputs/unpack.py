"""Writes out the scenario and input files that a result holds, so that it can run again."""

import json
from pathlib import Path

from gridloom.errors import InputError
from gridloom.outputs.results import Results
from gridloom.outputs.scenario_files import input_places, safe_name
from gridloom.scenario.paths import with_files_renamed


def unpack(results: Results, folder: Path) -> tuple[Path, list[str]]:
    """Returns the new scenario file, and the inputs that the result does not hold."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; choose a new one")
    files, hashes = results.stored_inputs()
    places = input_places(files)
    keys = with_files_renamed(results.scenario, lambda name: places.get(name, name))
    path = folder / f"{safe_name(results.summary['scenario'])}.yaml"
    text = json.dumps(keys, indent=2, ensure_ascii=False)
    try:
        for target, content in [
            (path, text.encode()),
            *((folder / places[name], files[name]) for name in files),
        ]:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    return path, [name for name in hashes if name not in files and not name.startswith("pvlib:")]
