"""Make simbench_loads.csv.gz from the SimBench database. Needs `pip install simbench`."""

import importlib.util
from pathlib import Path

import pandas as pd

PROFILES = {
    "urban": "mv_urban_pload",
    "office": "G1-A_pload",
    "factory": "G3-A_pload",
    "shop": "G4-A_pload",
    "farm": "L0-A_pload",
}


def main() -> None:
    package = importlib.util.find_spec("simbench")
    if package is None or package.origin is None:
        raise SystemExit("simbench is missing: pip install simbench")
    networks = Path(package.origin).parent / "networks"
    source = pd.read_csv(networks / "1-complete_data-mixed-all-0-sw" / "LoadProfile.csv", sep=";")
    source.index = pd.to_datetime(source["time"], format="%d.%m.%Y %H:%M")
    loads = source[list(PROFILES.values())].set_axis(list(PROFILES), axis="columns")
    # SimBench follows German clock time. Without its clock changes the profiles fit any zone.
    loads = loads[~loads.index.duplicated()].asfreq("15min", method="ffill")
    (loads / loads.max()).to_csv(
        Path(__file__).with_name("simbench_loads.csv.gz"),
        float_format="%.3f",
        date_format="%Y-%m-%d %H:%M",
        lineterminator="\n",
        compression={"method": "gzip", "mtime": 0},
    )


if __name__ == "__main__":
    main()
