"""Input files held in memory, to be sent to other machines or kept with the results."""

from pathlib import Path

from gridloom.core.timegrid import TimeGrid
from gridloom.errors import InputError
from gridloom.scenario.sources import Sources

MAX_KEPT_BYTES = 50_000_000


class HeldSources(Sources):
    """Reads from `files`. With `from_disk`, what they lack is read once and added to them."""

    def __init__(
        self, folder: Path, time: TimeGrid, currency: str, files: dict[str, bytes], from_disk: bool
    ) -> None:
        super().__init__(folder, time, currency)
        self._files, self._from_disk = files, from_disk

    def stored_bytes(self, name: str) -> bytes:
        if name not in self._files:
            if not self._from_disk:
                raise InputError(f"{name} was not sent to the worker")
            self._files[name] = super().stored_bytes(name)
        return self._files[name]

    def kept_files(self) -> dict[str, bytes]:
        """The files that were read, the smallest first, as far as there is room. Not pvlib's."""
        kept, room = {}, MAX_KEPT_BYTES
        for name in sorted(self.hashes, key=lambda name: len(self._files[name])):
            if not name.startswith("pvlib:") and (room := room - len(self._files[name])) >= 0:
                kept[name] = self._files[name]
        return kept
