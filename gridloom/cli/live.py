"""`serve` and `replay`."""

import typer

app = typer.Typer()
