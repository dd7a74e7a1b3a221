"""What a kind of device adds to the summary. Its energy and its costs are counted without it."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from gridloom.core.site import Site
from gridloom.devices import KINDS, Kind
from gridloom.devices.base import SeriesByName

TextTable = tuple[list[str], list[list[str]]]
"""Headers and rows."""


class Book:
    """Running totals for the devices of one kind, of which a site may have none."""

    ageing_cost = 0.0
    """The value of the life that they have used so far."""

    def __init__(self, site: Site, devices: Sequence[Any]) -> None:
        self.site, self.devices = site, devices

    def add(self, series: SeriesByName) -> None:
        """Take the run's next steps."""

    def figures(self) -> dict[str, Any]:
        """Keys of the summary, with plain data."""
        return {}

    # The rest reads a stored summary, which may be older than the kind.
    @staticmethod
    def warnings(summary: Mapping[str, Any]) -> list[str]:
        return []

    @staticmethod
    def tables(summary: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
        """The rows of its tables for `gridloom export`, each under its key in the summary."""
        return {}

    @staticmethod
    def terminal_table(summary: Mapping[str, Any]) -> TextTable | None:
        return None


@cache
def books() -> dict[Kind, type[Book]]:
    return {kind: kind.subclass("results", Book) for kind in KINDS if kind.has("results")}
