"""Make citylearn_home.csv.gz, or the same for another of CityLearn's 17 homes.

It reads the wheel that `pip download --no-deps citylearn==2.1.2` fetches, without installing it.
"""

import argparse
import json
import zipfile
from pathlib import Path

import pandas as pd

HOMES = range(1, 18)
_FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
_WHOLE_DAYS = slice(1, 1 + 364 * 24)  # the first row is the last hour of July
_START = "2016-08-01"  # the files name no year, and in this one their weekdays fit


def read_home(wheel: Path, number: int) -> pd.DataFrame:
    """Hourly `load_kw`, `pv_kw` and `import_price` in USD/kWh."""
    with zipfile.ZipFile(wheel) as files:
        keys = json.loads(files.read(f"{_FOLDER}/schema.json"))["buildings"][f"Building_{number}"]
        home, prices = (
            pd.read_csv(files.open(f"{_FOLDER}/{keys[key]}"))
            for key in ("energy_simulation", "pricing")
        )
    peak_kw = keys["pv"]["attributes"]["nominal_power"]
    # Seven digits shed noise as in 0.8346000000000005, which would decide ties in rounding.
    load_kw = home["Equipment Electric Power [kWh]"].astype("float32").astype(str).astype(float)
    table = pd.DataFrame(
        {
            "load_kw": load_kw,
            "pv_kw": home["Solar Generation [W/kW]"] * peak_kw / 1000,
            "import_price": prices.iloc[:, 0],
        }
    ).iloc[_WHOLE_DAYS]
    table.index = pd.date_range(_START, periods=len(table), freq="h", name="time")
    return table.round(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path)
    parser.add_argument("--home", type=int, choices=HOMES, default=1)
    parser.add_argument("--output", type=Path, help="a .csv or .csv.gz; for home 1 the bundled one")
    options = parser.parse_args()
    if options.output is None and options.home != 1:
        parser.error("another home than the bundled one needs --output")
    output = options.output or Path(__file__).with_name("citylearn_home.csv.gz")
    try:
        table = read_home(options.wheel, options.home)
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        parser.error(f"{options.wheel} is not the wheel of citylearn 2.1.2: {error}")
    output.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(
        output,
        date_format="%Y-%m-%d %H:%M",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0} if output.suffix == ".gz" else None,
    )


if __name__ == "__main__":
    main()
