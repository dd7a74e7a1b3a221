"""Charges in the day's cheapest hours, and covers the site's demand in its dearest."""

import numpy as np


class TimeOfUse:
    every = "24h"

    def __init__(self, charge_share: float = 0.25) -> None:
        """Charging at a share of full power keeps it from setting the month's peak."""
        self.charge_share = charge_share

    def decide(self, now):
        price = now.forecast["meter.import_price"].to_numpy()[: now.steps]
        if price.min() == price.max():
            return {}
        cheapest, dearest = price == price.min(), price == price.max()
        share = np.select([cheapest, dearest], [-self.charge_share, 1.0], 0.0)
        setpoints = {name: share * battery["power_kw"] for name, battery in now.batteries.items()}
        return setpoints | {"meter.min_kw": 0.0}  # store any surplus, and export none of the store
