"""Real time and remote devices in a run's printed summary."""

from collections.abc import Mapping
from typing import Any


def live_warnings(summary: Mapping[str, Any]) -> list[str]:
    return []


def live_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    return []
