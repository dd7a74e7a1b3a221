"""The health and the capacity of the example `warranty`."""

from pathlib import Path

import numpy as np

import gridloom
from figures.style import BLUE, GREEN, RED, chart


def draw(path: Path) -> None:
    study = gridloom.lifetime("warranty").summary
    battery, spread = study["batteries"]["bess"], study["range"]["batteries"]["bess"]
    health, years = battery["health"], battery["health"]["elapsed_years"]
    low, _, high = 100 * np.array(list(spread["first_cells_soh"].values()))
    curve = np.array([[0, battery["warranty"][0][1]], *battery["warranty"]])
    title = "A battery under its warranty, on stand-in data"
    with chart(path, title, 5, 2, sharex=True) as (top, bottom):
        top.fill_between(
            np.arange(len(low)) / 12, low, high, color=BLUE, alpha=0.2, lw=0, label="P10 to P90"
        )
        top.plot(years, 100 * np.array(health["first_cells_soh"]), c=BLUE, label="Simulated")
        top.plot(curve[:, 0], 100 * curve[:, 1], "--", c=RED, label="Guaranteed")
        top.set(ylabel="Health of the first cells, %")
        bottom.plot(years, np.array(health["capacity_kwh"]) / 1000, c=GREEN, label="Simulated")
        bottom.axhline(battery["hold_kwh"] / 1000, ls="--", c=RED, label="To hold")
        bottom.set(xlabel="Years", ylabel="Capacity, MWh", xlim=(0, 20), xticks=range(0, 21, 5))
