"""A page as one HTML document that needs nothing else."""

import base64
import hashlib
import json
import math
from collections.abc import Mapping
from html import escape
from importlib import resources
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from gridloom.report.page import PALETTE, Chart, Page
from gridloom.report.timeline import Timeline, pack
from gridloom.version import VERSION

_DATA_BYTES = 4_400_000  # with Plotly's 5 MB and the tables, a page stays under 10 MB
_MIN_SERIES_BYTES = 1_000_000
_TEMPLATE_KEYS = ("hovertemplate", "texttemplate")


def render(page: Page) -> str:
    sections = [section for section in page.sections if section.blocks]
    blocks = [block for section in sections for block in section.blocks]
    charts = [
        _for_plotly({"traces": block.traces, "layout": block.layout, "zooms": block.zooms})
        for block in blocks
        if isinstance(block, Chart)
    ]
    budget_bytes = max(_DATA_BYTES - len(_json(charts)), _MIN_SERIES_BYTES)
    packed = pack([block for block in blocks if isinstance(block, Timeline)], budget_bytes)
    scripts = []
    if charts or packed["timelines"]:
        own = "\n".join(_asset(name) for name in ("clock.js", "timeline.js", "page.js"))
        scripts = [_asset("package_data/plotly.min.js", "plotly"), own]
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(_asset("page.html.j2")).render(
        page=page,
        sections=sections,
        kind_of=lambda block: type(block).__name__,
        stride=packed["stride"],
        data=_json({"palette": PALETTE, "charts": charts, **packed}),
        style=_asset("page.css"),
        scripts=scripts,
        allowed_scripts=" ".join(map(_digest, scripts)) or "'none'",
        version=VERSION,
    )


def _json(content: Any) -> str:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")  # no name may end the script element


def _asset(name: str, package: str = "gridloom.report") -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _for_plotly(node: Any) -> Any:
    """Plain JSON. Plotly reads tags and links in any label, so every string is escaped."""
    if isinstance(node, np.ndarray | np.generic):
        node = node.tolist()
    if isinstance(node, float):
        return node if math.isfinite(node) else None
    if isinstance(node, str):
        return escape(node, quote=False).replace("\n", "<br>")
    if isinstance(node, Mapping):
        return {
            key: value if key in _TEMPLATE_KEYS else _for_plotly(value)
            for key, value in node.items()
        }
    if isinstance(node, list | tuple):
        return [_for_plotly(item) for item in node]
    return node
