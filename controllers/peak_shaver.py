"""Holds the import below a limit, and recharges with whatever room that leaves."""


class PeakShaver:
    every = "24h"  # the plant holds the meter's bound in each step, so once a day will do

    def __init__(self, limit_kw: float = 40.0) -> None:
        self.limit_kw = limit_kw

    def decide(self, now):
        charging = {name: -battery["power_kw"] for name, battery in now.batteries.items()}
        # A peak that the month will pay for anyway is not worth shaving again.
        return charging | {"meter.max_kw": max(self.limit_kw, now.peak_import_kw)}
