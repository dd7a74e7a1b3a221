"""The results of the tutorials, and a day under the policy."""

import re
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import gridloom
from figures.style import BLUE, GREEN, GREY, ORANGE, RED, chart, hours_of, stairs

DOCS = Path(__file__).resolve().parents[1]
DAY_TICKS = range(0, 25, 3)


def week(path: Path) -> None:
    runs = {
        "fitted forecast": (gridloom.run("quickstart", "fitted").series, BLUE),
        "perfect forecast": (
            gridloom.run("quickstart", "perfect", {"controller.forecast": "perfect"}).series,
            ORANGE,
        ),
    }
    title = "quickstart, Wednesday (illustrative prices)"
    with chart(path, title, 4.4, 2, sharex=True, height_ratios=(3, 2)) as (power, charge):
        for number, (name, (series, colour)) in enumerate(runs.items()):
            day = series.loc["2023-06-07"]
            hours = hours_of(day)
            if not number:
                stairs(power, hours, _net_demand_kw(day), "Demand less PV", color=GREY, lw=1)
            stairs(power, hours, day["meter.p_kw"], f"Import, {name}", color=colour)
            charge.plot(hours + 0.25, 100 * day["bess.soc"], c=colour, label=name.capitalize())
        power.set(ylabel="Power, kW")
        charge.set(ylabel="State of charge, %", ylim=(0, 100), xlabel="Hour", xticks=DAY_TICKS)


def strategies(path: Path) -> None:
    subprocess.run([sys.executable, "-m", "gridloom", "init", "."], check=True, capture_output=True)
    evening = runpy.run_path(_save_example("strategies.md", "controllers/evening.py"))
    runs = {
        "idle": ("idle", GREY, 4),
        "EveningRule": (evening["EveningRule"](), ORANGE, 2),
        "PeakShaver": (None, BLUE, 1.2),
    }
    with chart(path, "own-controller, Wednesday (illustrative prices)", 3.2) as axes:
        for name, (controller, colour, width) in runs.items():
            results = gridloom.run(
                "scenarios/own-controller.yaml", name, {"time.days": 7}, controller=controller
            )
            day = results.series.loc["2023-06-07"]
            stairs(axes, hours_of(day), day["meter.p_kw"], name, color=colour, lw=width)
        axes.set(ylabel="Import at the meter, kW", xlabel="Hour", xticks=DAY_TICKS)


def ageing(path: Path) -> None:
    with chart(path, "arbitrage, first year (stand-in prices)", 3.2) as axes:
        for price, colour in ((0, ORANGE), (1, BLUE)):
            study = gridloom.lifetime("arbitrage", None, {"controller.wear_price": price}, years=1)
            health = pd.DataFrame(study.summary["batteries"]["bess"]["health"])
            months, soh_pct = 12 * health["elapsed_years"], 100 * health["soh"]
            axes.plot(months, soh_pct, c=colour, label=f"Wear price {price}")
        axes.set(xlabel="Months", ylabel="State of health, %", xlim=(0, 12))


def depot(path: Path) -> None:
    title = "depot, from Tuesday noon (stand-in sessions and prices)"
    with chart(path, title, 4.4, 2, sharex=True, height_ratios=(3, 2)) as (power, charge):
        for controller, name, colour in (
            ("idle", "Charging at once", ORANGE),
            ("rolling_horizon", "MPC", BLUE),
        ):
            series = gridloom.run("depot", controller, controller=controller).series
            night = series.loc["2023-03-14 12:00":"2023-03-15 11:45"]
            hours = 12 + 0.25 * pd.RangeIndex(len(night))
            stairs(power, hours, night["meter.p_kw"], name, color=colour)
            charge.plot(hours + 0.25, 100 * night.filter(like=".soc").to_numpy(), c=colour, lw=0.8)
        power.set(ylabel="Import, kW")
        ticks = range(12, 37, 3)
        charge.set(ylabel="State of charge, %", ylim=(0, 100), xlabel="Hour")
        charge.set_xticks(ticks, [str(hour % 24) for hour in ticks])


def outage(path: Path) -> None:
    day = gridloom.run("bad-days").series.loc["2023-06-07"]
    hours = hours_of(day)
    title = "bad-days, Wednesday, with the outage shaded (illustrative figures)"
    with chart(path, title, 4.4, 2, sharex=True, height_ratios=(3, 2)) as (power, charge):
        stairs(power, hours, day["office.demand_kw"], "Demand", color="black", lw=1)
        stairs(power, hours, day["roof.p_kw"], "PV", color=ORANGE)
        stairs(power, hours, day["bess.p_kw"], "Battery", color=GREEN)
        stairs(power, hours, day["office.unserved_kw"], "Load shed", color=RED)
        charge.plot(hours + 0.25, 100 * day["bess.soc"], c=GREEN)
        islanded = hours[day["meter.outage"].to_numpy(bool)]
        for axes in (power, charge):
            axes.axvspan(islanded[0], islanded[-1] + 0.25, color="0.92", zorder=0)
        power.set(ylabel="Power, kW")
        charge.set(ylabel="State of charge, %", ylim=(0, 100), xlabel="Hour", xticks=DAY_TICKS)


def sizing(path: Path) -> None:
    study = gridloom.size(_save_example("sizing.md", "shop.yaml"), None, {"sizing.returns": []})
    changes = {"time.days": 7, "controller.forecast": "perfect"}
    day = gridloom.run(study.folder / "design/design.yaml", None, changes).series.loc["2024-01-03"]
    title = "A day of the shop under MPC with a perfect forecast (made-up data)"
    with chart(path, title, 3) as axes:
        stairs(axes, hours_of(day), day["shop.demand_kw"], "Without the battery", color=GREY)
        stairs(axes, hours_of(day), day["meter.p_kw"], "With the battery", color=BLUE, lw=2)
        axes.set(ylabel="Import, kW", ylim=(0, None), xlabel="Hour", xticks=DAY_TICKS)


def pareto(path: Path) -> None:
    study = gridloom.pareto("urban-day", points=5)
    front, base = study.table, study.summary["base"]
    with chart(path, "urban-day (stand-in hourly curves)", 3.4) as axes:
        axes.plot(front["total_cost"], front["losses_kwh"], "o-", c=BLUE, label="Pareto front")
        for number, point in front.iterrows():
            at = point["total_cost"], point["losses_kwh"]
            axes.annotate(str(number), at, xytext=(6, 4), textcoords="offset points")
        axes.plot(base["total_cost"], base["losses_kwh"], "s", c=ORANGE, label="Batteries idle")
        axes.set(xlabel="Cost, USD", ylabel="Network losses, kWh")


class _Onlooker:
    """An extension that changes nothing, and keeps each plan's scenarios."""

    def __init__(self) -> None:
        self.scenarios_kw: dict[pd.Timestamp, pd.DataFrame] = {}

    def extend(self, plan: Any, now: Any) -> None:
        self.scenarios_kw[now.time] = now.scenarios


def policy(path: Path) -> None:
    onlooker = _Onlooker()
    results = gridloom.run("quickstart", None, {"controller.hedge": True}, controller=onlooker)
    plan = results.plan(1).iloc[:96]
    series, hours = results.series.loc[plan.index], hours_of(plan)
    title = f"quickstart, {plan.index[0]:%A} (illustrative prices)"
    with chart(path, title, 6.4, 3, sharex=True, height_ratios=(4, 4, 1.2)) as axes:
        power, charge, price = axes
        scenarios_kw = onlooker.scenarios_kw[plan.index[0]].iloc[:96]
        power.plot(hours, scenarios_kw, c="0.85", lw=0.6)[0].set_label("Forecast-error scenarios")
        power.plot(hours, plan["meter.net_demand_kw"], "--", c="0.3", label="Forecast net demand")
        power.plot(hours, _net_demand_kw(series), c="black", label="Actual net demand")
        power.plot(hours, series["meter.p_kw"], c=BLUE, lw=2, label="Import")
        power.plot(hours, plan["meter.max_kw"], ":", c=RED, lw=2, label="Demand limit")
        levels = {"sell": RED, "cover": ORANGE, "store": GREEN, "buy": BLUE}
        for width, (name, colour) in enumerate(levels.items()):
            column = f"{name}_to_soc"
            level_pct = 100 * plan[f"bess.{column}"].clip(0.1, 0.9)  # the battery's own limits
            stairs(charge, hours, level_pct, column, color=colour, lw=7 - 1.8 * width)
        charge.plot(hours + 0.25, 100 * plan["bess.soc"], "--", c="0.3", label="Planned")
        charge.plot(hours + 0.25, 100 * series["bess.soc"], c="black", label="Actual")
        stairs(price, hours, series["meter.import_price"], color="black")
        power.set(ylabel="Power, kW")
        charge.set(ylabel="State of charge, %", ylim=(0, 100))
        price.set(ylabel="Import price,\nUSD/kWh", ylim=(0, 0.3), xlabel="Hour", xticks=DAY_TICKS)


def _net_demand_kw(series: pd.DataFrame) -> pd.Series:
    return series["office.demand_kw"] - series["roof.available_kw"]


def _save_example(page: str, name: str) -> str:
    """Saves the file that a page asks its reader to, so that the picture shows the same thing."""
    text = (DOCS / page).read_text("utf-8")
    example = re.search(rf"<!-- save: {re.escape(name)} -->\n```\w+\n(.*?)```", text, re.DOTALL)
    Path(name).write_text(example[1], "utf-8")
    return name
