"""The optimiser's share of the attainable saving on measured sites."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from statistics import median

from harness import HERE, Row

import gridloom

HELD_OUT_HOMES = (2, 4, 6, 8, 12, 14, 16, 17)
"""No constant of the policy was chosen on these."""
VARIED_HOMES = (2, 8, 14)
VARIANTS = {
    "13.5 kWh": {"batteries.bess.capacity_kwh": 13.5},
    "a night rate and paid export": {
        "tariff.import_price": [0.12] * 6 + [0.3] * 18,
        "tariff.export_price": 0.05,
    },
    "a flat price": {"tariff.import_price": 0.3},
}
_COLUMNS = {
    "tariff.import_price": "import_price",
    "loads.home.demand_kw": "load_kw",
    "pv.roof.available_kw": "pv_kw",
}


def homes(scratch: Path) -> list[Row]:
    """`home-year` with each of CityLearn's homes."""
    download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "citylearn==2.1.2"]
    subprocess.run([*download, "--dest", scratch], check=True)
    wheel = next(scratch.glob("[Cc]ity[Ll]earn-*.whl"))
    extract = runpy.run_path(str(HERE.parent / "scenarios/data/make_citylearn_extract.py"))
    shares, varied = {}, {label: [] for label in VARIANTS}
    for number in extract["HOMES"]:
        extract["read_home"](wheel, number).to_csv(path := scratch / "home.csv")
        home = {key: {"file": str(path), "column": name} for key, name in _COLUMNS.items()}
        shares[number] = _shares(scratch, "home-year", home)
        for label, changes in VARIANTS.items() if number in VARIED_HOMES else ():
            varied[label].append(_shares(scratch, "home-year", home | changes))
    return [
        *(_row(f"Home {number}", [each]) for number, each in shares.items()),
        _row("All homes", list(shares.values())),
        _row("The held-out homes", [shares[number] for number in HELD_OUT_HOMES]),
        *(_row(f"Held-out homes with {label}", each) for label, each in varied.items()),
    ]


def sites(scratch: Path) -> list[Row]:
    """Each `*/scenario.yaml` in the folder that the variable SITES names. None is bundled."""
    folder = os.environ.get("SITES")
    paths = sorted(Path(folder).glob("*/scenario.yaml")) if folder else []
    return [_row(f"`{path.parent.name}`", [_shares(scratch, path, {})]) for path in paths]


def _shares(scratch: Path, scenario: str | Path, changes: dict[str, object]) -> tuple[float, float]:
    scores = gridloom.compare(scenario, scratch / "compare", changes).summary["scores"]
    return scores["rolling_horizon"]["share"], scores["self_consumption"]["share"]


def _row(work: str, shares: list[tuple[float, float]]) -> Row:
    ours, rule = zip(*shares, strict=True)
    spread = f" (median; {min(ours):.1%} to {max(ours):.1%})" if len(ours) > 1 else ""
    return Row(
        work,
        f"{median(ours):.1%} of the saving{spread}",
        f"`self_consumption`: {median(rule):.1%}",
        f"{100 * (median(ours) - median(rule)):+.1f} points",
    )
