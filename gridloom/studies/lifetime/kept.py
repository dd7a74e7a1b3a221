"""The finished parts of a study under way, so that the same command goes on after a kill."""

import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from gridloom.errors import InputError
from gridloom.outputs.storage import encoding
from gridloom.scenario.loading import Scenario
from gridloom.studies.batch import digest
from gridloom.studies.lifetime.year_book import Year
from gridloom.studies.shipping import plain_keys


class KeptParts:
    def __init__(self, output: Path, again: bool) -> None:
        self._folder, self._again = output / "lifetime-parts", again
        self._names: dict[Scenario, str] = {}
        self.reused = 0

    def path(self, scenario: Scenario, part: str) -> Path:
        if scenario not in self._names:
            try:
                name = digest(
                    scenario.name, plain_keys(scenario.spec), sorted(scenario.input_hashes.items())
                )
            except InputError:  # it holds a Python object, which may have changed since
                name = uuid.uuid4().hex
            self._names[scenario] = name
        return self._folder / f"{self._names[scenario]}-{part}.npz"

    def read_year(self, scenario: Scenario, number: int) -> Year | None:
        if not self._again:
            with suppress(InputError, KeyError, TypeError):  # a damaged file only costs its year
                year = Year.from_state(encoding.load(self.path(scenario, f"year-{number + 1}")))
                self.reused += 1
                return year
        return None

    def write_year(self, scenario: Scenario, number: int, year: Year) -> None:
        self._folder.mkdir(exist_ok=True)
        encoding.save(self.path(scenario, f"year-{number + 1}"), year.state())

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
