"""Small sites to size. Over ten years without interest, a kWh that costs 100 costs 10 a year."""

import itertools

import numpy as np
from support import battery, load, period

import gridloom

CHEAP_THEN_DEAR = [0.1] * 12 + [0.3] * 12
PEAK = [50] * 12 + [90, 70] + [50] * 10
_folders = itertools.count()


def offer(**changes):
    return {"max_kwh": 1000, "cost_per_kwh": 100, "c_rate": 1} | changes


def site(offers=None, sizing=None, **sections):
    """By default 10 kW of demand, and a lossless candidate for each offer."""
    offers = {"bess": offer()} if offers is None else offers
    return {
        "time": period(),
        "tariff": {"import_price": CHEAP_THEN_DEAR},
        "loads": load(10),
        "batteries": {name: battery() for name in offers},
        "sizing": {"years": 10, "interest": 0, "batteries": offers, "returns": []} | (sizing or {}),
    } | sections


def size(scenario, verify=False, **sizing):
    overrides = {f"sizing.{key}": value for key, value in sizing.items()}
    return gridloom.size(scenario, f"size{next(_folders)}", overrides, verify=verify)


def park(seed, days=2, **sizing):
    """Three transformers with random loads and PV under a two-part tariff."""
    random, hour = np.random.default_rng(seed), np.arange(24 * days) % 24
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * random.uniform(0.1, 1, days).repeat(24)
    shift = 30 + 120 * ((hour > 7) & (hour < 19))
    return site(
        {name: offer(cost_per_kwh=450, c_rate=0.5) for name in "abc"},
        sizing,
        time=period(days),
        grid={"transformers": {f"t{name}": {"rating_kva": 315} for name in "abc"}},
        tariff={
            "import_price": [0.05] * 8 + [0.12] * 8 + [0.2] * 5 + [0.12] * 3,
            "export_price": 0.03,
            "demand_charge_per_kw": 10,
        },
        loads={
            f"load {name}": {
                "bus": f"t{name}",
                "demand_kw": (shift * random.uniform(0.5, 1.3, len(hour))).tolist(),
            }
            for name in "abc"
        },
        pv={"roof": {"bus": "tb", "available_kw": (280 * sun).tolist()}},
        batteries={
            name: battery(bus=f"t{name}", charge_efficiency=0.9, discharge_efficiency=0.9)
            for name in "abc"
        },
    )
