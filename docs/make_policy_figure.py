"""Draws images/policy.png, a day of `quickstart`: python docs/make_policy_figure.py"""

import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import gridloom

DAY = 1
LEVELS = {"sell": "#D55E00", "cover": "#E69F00", "store": "#009E73", "buy": "#0072B2"}


class Onlooker:
    """An extension that changes nothing, and keeps each plan's scenarios."""

    def __init__(self) -> None:
        self.scenarios_kw: dict[pd.Timestamp, pd.DataFrame] = {}

    def extend(self, plan: Any, now: Any) -> None:
        self.scenarios_kw[now.time] = now.scenarios


def main() -> None:
    onlooker = Onlooker()
    with tempfile.TemporaryDirectory() as folder:
        changes = {"controller.hedge": True}
        results = gridloom.run("quickstart", folder, changes, controller=onlooker)
        plan = results.plan(DAY).iloc[:96]
        series = results.series.loc[plan.index]
    hours = (plan.index - plan.index[0]) / pd.Timedelta("1h")
    figure, (power, charge, price) = plt.subplots(
        3, figsize=(9, 6.6), sharex=True, height_ratios=(4, 4, 1.2), layout="constrained"
    )
    scenarios = power.plot(hours, onlooker.scenarios_kw[plan.index[0]].iloc[:96], c="0.85", lw=0.6)
    scenarios[0].set_label("Scenarios")
    net_kw = series["office.demand_kw"] - series["roof.available_kw"]
    power.plot(hours, plan["meter.net_demand_kw"], "--", c="0.3", label="Forecast net demand")
    power.plot(hours, net_kw, c="black", label="True net demand")
    power.plot(hours, series["meter.p_kw"], c="#0072B2", lw=2, label="Meter")
    power.plot(hours, plan["meter.max_kw"], ":", c="#D55E00", lw=2, label="Demand limit")
    for width, (name, colour) in enumerate(LEVELS.items()):
        column = f"{name}_to_soc"
        level_pct = 100 * plan[f"bess.{column}"].clip(0.1, 0.9)  # the battery's own limits
        charge.step(hours, level_pct, where="post", c=colour, lw=7 - 1.8 * width, label=column)
    charge.plot(hours + 0.25, 100 * plan["bess.soc"], "--", c="0.3", label="Planned charge")
    charge.plot(hours + 0.25, 100 * series["bess.soc"], c="black", label="True charge")
    price.step(hours, series["meter.import_price"], where="post", c="black")
    power.set(ylabel="Power, kW")
    charge.set(ylabel="State of charge, %", ylim=(0, 100))
    price.set(ylabel="Import price,\nUSD/kWh", ylim=(0, 0.3), xlim=(0, 24), xticks=range(0, 25, 3))
    price.set_xlabel(f"Hour of {plan.index[0]:%A %d %B}")
    for axes in (power, charge):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(Path(__file__).parent / "images" / "policy.png", dpi=110)


if __name__ == "__main__":
    main()
