"""What all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, GREEN, ORANGE, RED, GREY = "#0072B2", "#009E73", "#E69F00", "#D55E00", "#8A939B"
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "legend.frameon": False,
}


@contextmanager
def chart(path: Path, title: str, height: float, *grid: int, **options: Any) -> Iterator[Any]:
    """Yields the axes, and saves them with a legend beside each that has labels."""
    with plt.rc_context(_STYLE):
        figure, axes = plt.subplots(*grid, figsize=(9, height), layout="constrained", **options)
        yield axes
        figure.axes[0].set_title(title)
        for each in figure.axes:
            if each.get_legend_handles_labels()[1]:
                each.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        figure.savefig(path, dpi=100)
        plt.close(figure)


def hours_of(table: pd.DataFrame) -> pd.Index:
    return (table.index - table.index[0]) / pd.Timedelta("1h")


def stairs(axes: Any, hours: pd.Index, values: Any, label: str = "", **style: Any) -> None:
    """A power holds for its whole step, the last one too."""
    edges = [*hours, 2 * hours[-1] - hours[-2]]
    axes.stairs(values, edges, baseline=None, label=label, **{"lw": 1.5} | style)
    axes.set_xlim(edges[0], edges[-1])
