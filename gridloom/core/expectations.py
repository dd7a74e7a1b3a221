"""What a rehearsal expects of a run."""

from typing import NamedTuple

from gridloom.core.arrays import Bools

FIRM_UNSERVED = "firm_unserved_kw"
"""A series that only expectations have: all firm load that is shed."""


class Expectation(NamedTuple):
    name: str
    quantity: str
    """A series, or a figure of the summary."""
    low: float
    high: float
    steps: Bools | None
    """Those in which a series is judged. A figure has none."""
    grace_steps: int
    text: str
