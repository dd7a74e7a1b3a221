"""Runs on machines that share no disk: the input files travel with the scenario."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridloom.errors import InputError, RunError
from gridloom.runner import execute
from gridloom.scenario.code import HeldObject
from gridloom.scenario.loading import Draft, build_scenario
from gridloom.scenario.schema import ScenarioSpec
from gridloom.scenario.validation import Problems, validate
from gridloom.studies.batch import OnShareDone, digest


class Packer:
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._hashes: dict[frozenset[str], Mapping[str, str]] = {}

    @property
    def has_code(self) -> bool:
        return any(name.endswith(".py") for name in self.files)

    def pack(self, draft: Draft) -> str:
        """Add a scenario's files. Returns a name that changes with anything its results rest on."""
        problems = Problems(draft.document)
        spec, _ = validate(draft.document, problems)
        problems.raise_if_any()
        keys = plain_keys(spec)
        # Scenarios that differ only in numbers read the same files, so one of them is loaded.
        texts = frozenset(_texts(keys))
        if texts not in self._hashes:
            self._hashes[texts] = build_scenario(draft, self.files).input_hashes
        return digest(draft.name, keys, sorted(self._hashes[texts].items()))


def run_shipped(draft: Draft, files: dict[str, bytes], report: OnShareDone) -> bytes:
    """The bytes of the run's `results.h5`."""
    scenario = build_scenario(draft, files, from_disk=False)
    with tempfile.TemporaryDirectory(prefix="gridloom-") as folder:
        try:
            results = execute(scenario, Path(folder), lambda done, steps: report(done / steps))
            return results.path.read_bytes()
        except RunError as error:
            raise RunError(str(error).partition("\n")[0]) from None  # the rest is about the folder


def plain_keys(spec: ScenarioSpec) -> dict[str, Any]:
    """A scenario that holds a Python object is refused."""
    if _has_object(spec.model_dump(exclude_none=True)):
        _refuse(None)
    return spec.model_dump(mode="json", exclude_none=True, fallback=_refuse)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _has_object(value: Any) -> bool:
    return isinstance(value, HeldObject) or (
        isinstance(value, dict) and any(map(_has_object, value.values()))
    )


def _refuse(_: Any) -> None:
    raise InputError(
        "a sweep or a cluster cannot tell whether a Python object has changed since its earlier "
        "runs; name the class by `file`, with plain `parameters`"
    )
