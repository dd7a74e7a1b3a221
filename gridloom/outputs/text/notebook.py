"""How results look in a notebook. All text is escaped here."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

from gridloom.outputs.text.warnings import warnings_of
from gridloom.outputs.text.wording import foresight_note

_RUN_FIGURES = (
    *("total_cost", "ageing_cost", "peak_import_kw", "import_kwh", "export_kwh"),
    *("demand_kwh", "renewable_kwh", "curtailed_kwh", "losses_kwh"),
)
_MAX_COLUMNS = 10
_BATTERY_FIGURES = ("soh", "soc", "full_cycles", "charge_kwh", "discharge_kwh")


def run_html(summary: Mapping[str, Any]) -> str:
    """The main figures, under their keys in the summary."""
    facts = (
        f"{summary['start']} to {summary['end']}: {summary['steps']:,} steps under "
        f"{summary['controller']}. Money is in {summary['currency']}."
    )
    warnings = warnings_of(summary)
    if summary["reads_ahead"]:
        warnings.append(foresight_note(summary))
    tables = [pd.DataFrame([summary], [""], _RUN_FIGURES)]
    if batteries := summary["batteries"]:
        tables.append(pd.DataFrame(list(batteries.values()), list(batteries), _BATTERY_FIGURES))
    return _card(summary["scenario"], [summary["description"], facts], warnings, tables)


def study_html(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    columns, shown = table.shape[1], table.iloc[:, :_MAX_COLUMNS]
    cut = f"The first {_MAX_COLUMNS} of {columns} columns." * (columns > _MAX_COLUMNS)
    if "unserved_kwh" in table and table["unserved_kwh"].max() > 1e-3:  # it explains a low bill
        shown = shown.assign(unserved_kwh=table["unserved_kwh"])
    texts = [summary["description"], cut]
    return _card(summary["scenario"], texts, summary["warnings"], [shown])


def _card(
    title: str, texts: Iterable[str], warnings: Iterable[str], tables: Iterable[pd.DataFrame]
) -> str:
    parts = [
        f"<p><b>{escape(title)}</b></p>",
        *(f"<p>{escape(text)}</p>" for text in texts if text),
        *(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings),
        *map(_table, tables),
    ]
    # The classes keep Jupyter from reading text between two dollar signs as a formula.
    frame = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">'
    return f"{frame}{''.join(parts)}</div>"


def _table(table: pd.DataFrame) -> str:
    return table.to_html(
        max_rows=20,
        show_dimensions="truncate",
        float_format=lambda value: f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}",
        na_rep="",
        border=0,
        escape=True,
    )
