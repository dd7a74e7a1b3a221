"""What a page is made of. Every string is plain text: it is escaped when the page is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridloom.report.timeline import Timeline

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, RED, GREY, INK = "#56b4e9", "#d55e00", "#8a94a0", "#1c2733"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY, INK)


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Tile:
    """One figure in large type."""

    label: str
    value: str
    unit: str = ""
    note: str = ""
    alarming: bool = False


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Table:
    """The first `text_columns` are set left, the others right. Only `MAX_ROWS` are shown."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1
    total: Sequence[str] = ()

    MAX_ROWS = 500


@dataclass(frozen=True)
class Chart:
    """Traces and a layout as Plotly's JSON has them, with lists or NumPy arrays.

    All strings are shown as they are, and a newline breaks the line. Only a `hovertemplate` or
    `texttemplate` is markup: pass users' text to it through `text` or `customdata`.
    The page allows no `eval`, so WebGL traces (`scattergl`, `scatter3d`, `parcoords`) do not work.
    """

    title: str
    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""
    height_px: int = 320
    half: bool = False
    """Shares its row with another half on a wide screen."""
    zooms: bool = False


Block = Text | Tiles | Table | Chart | Timeline


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A section without blocks is left out."""

    kind: str
    """Such as "Run" or "Sweep"."""
    title: str
    description: str | None
    """The scenario's own, which marks stand-in data."""
    facts: Sequence[str]
    """A few words each, such as the period."""
    warnings: Sequence[str]
    sections: Sequence[Section]


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}, **more}
