"""How results look in a notebook."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from rich.console import Console

from gridloom.outputs.console import print_heading, print_summary

# The classes keep Jupyter from reading text between two dollar signs as a formula.
_FRAME = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{}</div>'


def run_html(summary: Mapping[str, Any]) -> str:
    """The summary that `gridloom run` prints."""
    return _FRAME.format(_printed(lambda console: print_summary(console, summary)))


def study_html(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    heading = summary["scenario"], summary.get("description", ""), summary["warnings"]
    return _FRAME.format(
        _printed(lambda console: print_heading(console, *heading))
        + table.to_html(
            max_rows=20,
            max_cols=12,
            show_dimensions="truncate",
            float_format=_figure,
            na_rep="",
            border=0,
            escape=True,
        )
    )


def _figure(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def _printed(write: Callable[[Console], None]) -> str:
    """Rich escapes all text."""
    console = Console(file=io.StringIO(), record=True, width=100, force_jupyter=False)
    write(console)
    return console.export_html(inline_styles=True, code_format="<pre>{code}</pre>")
