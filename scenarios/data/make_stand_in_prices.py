"""Writes `stand_in_prices.csv.gz`: a made-up year of day-ahead prices with sun, wind and peaks."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def prices_per_mwh() -> pd.Series:
    times = pd.date_range("2027-01-01", periods=8760, freq="1h", name="time")
    hour, random = times.hour.to_numpy(), np.random.default_rng(0)
    summer = (1 - np.cos(2 * np.pi * (times.dayofyear.to_numpy() + 10) / 365)) / 2

    def weather() -> np.ndarray:
        """One standard normal value a day, which is like the day before's."""
        return np.repeat(lfilter([0.8], [1, -0.6], random.standard_normal(365)), 24)

    def around(middle_h: float | np.ndarray, width_h: float) -> np.ndarray:
        return np.exp(-(((hour - middle_h) / width_h) ** 2) / 2)

    calm, sunny = np.exp(0.45 * weather()), np.clip(0.8 + 0.3 * weather(), 0.1, 1.3)
    working = np.where(times.dayofweek < 5, 1.0, 0.6)
    peaks = calm * working * (40 * around(7.5, 1.4) + 85 * around(18 + 2 * summer, 1.7))
    solar = sunny * (15 + 75 * summer) * around(12.5, 2.6)
    prices = 55 + 20 * calm + peaks - solar + random.normal(0, 4, len(times))
    return pd.Series(prices.round(1), times, name="price (EUR/MWh)")


if __name__ == "__main__":
    path = Path(__file__).with_name("stand_in_prices.csv.gz")
    prices_per_mwh().to_csv(path, compression={"method": "gzip", "mtime": 0})
