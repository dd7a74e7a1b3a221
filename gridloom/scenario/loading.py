"""Load a scenario and all its inputs, or say everything that is wrong with them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridloom.inputs.files import read_text
from gridloom.models.arrays import Floats
from gridloom.models.site import Site
from gridloom.scenario.builder import SiteBuilder
from gridloom.scenario.bundled import find_scenario
from gridloom.scenario.consistency import check_consistency
from gridloom.scenario.document import Document, plain, read_document
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Problems, validate

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Scenario:
    """A checked scenario with its inputs read, to be passed to `run`. Only `name` is public."""

    name: str
    spec: ScenarioSpec
    site: Site
    schedule_kw: Mapping[str, Floats]
    input_hashes: Mapping[str, str]
    folder: Path

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.site.time.steps} steps>"


def load_scenario(
    scenario: ScenarioSource | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a file, a bundled example by name, or a dict with paths from the working directory.

    `overrides` maps dotted keys to values. Raises `InputError` with every fault found.
    """
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        name, folder = scenario.name, scenario.folder
        document = Document(name, plain(scenario.spec.model_dump(exclude_unset=True)))
    elif isinstance(scenario, Mapping):
        name, folder, document = "scenario", Path.cwd(), Document("scenario", plain(scenario))
    else:
        path = find_scenario(Path(scenario))
        name, folder = path.stem, path.absolute().parent
        document = read_document(read_text(path, os.fspath(scenario)))
    for key, value in (overrides or {}).items():
        document.override(key, value)

    problems = Problems(document)
    spec, set_aside = validate(document, problems)
    builder = SiteBuilder(spec, set_aside, folder, problems)
    site, schedule_kw = builder.site(), builder.schedule_kw()
    check_consistency(spec, set_aside, site.time, problems)
    problems.raise_if_any()
    return Scenario(name, spec, site, schedule_kw, builder.sources.hashes, folder)
