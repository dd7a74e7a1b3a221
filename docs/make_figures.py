"""Draws the manual's pictures: python docs/make_figures.py [NAME]...

It needs the extras `docs` and `hil`, and Chromium for the picture of the report.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

from figures import charts, diagram, fitted, live, screenshot, warranty
from PIL import Image

IMAGES = Path(__file__).resolve().with_name("images")
FIGURES = {
    "concepts.svg": diagram.draw,
    "report.png": screenshot.draw,
    "week.png": charts.week,
    "strategies.png": charts.strategies,
    "ageing.png": charts.ageing,
    "fit.png": fitted.draw,
    "warranty.png": warranty.draw,
    "depot.png": charts.depot,
    "outage.png": charts.outage,
    "sizing.png": charts.sizing,
    "pareto.png": charts.pareto,
    "policy.png": charts.policy,
    "hil.png": live.draw,
}


def main(names: list[str]) -> None:
    for name in names or FIGURES:
        path = IMAGES / name
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            FIGURES[name](path)
        if path.suffix == ".png":  # a palette makes the file about a third of the size
            image = Image.open(path).convert("RGB")
            image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)
        print(f"{name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main(sys.argv[1:])
