"""A run's budgets: what is left of each over time, and each period's use."""

from gridloom.outputs.budgets import budget_table
from gridloom.report import page
from gridloom.report.page import Block, Table
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline


def budget_blocks(run: StoredRun) -> list[Block]:
    if not (names := dict.fromkeys(row["device"] for row in run.summary.get("budgets", ()))):
        return []
    lines = [
        Line(name, 100 * run.column(f"{name}.budget_left"), colour, at_end=True)
        for name, colour in zip(names, page.PALETTE, strict=False)
    ]
    return [
        Timeline(run.time, [Panel("Budget left", "% of the allowance", lines, limits=[0.0])]),
        Table("Use against budget", *budget_table(run.summary)),
    ]
