"""The pages of a run in real time."""

from gridloom.report.page import Block
from gridloom.report.stored import StoredRun


def blocks(run: StoredRun) -> list[Block]:
    return []
