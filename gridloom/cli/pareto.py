"""`pareto`."""

import typer

app = typer.Typer()
