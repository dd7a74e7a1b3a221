"""A mosaik simulator that runs as a process of its own: python gusts.py HOST:PORT"""

import random

import mosaik_api_v3

META = {
    "type": "time-based",
    "models": {"Turbine": {"public": True, "params": ["rated_mw"], "attrs": ["P"]}},
}


class GustSimulator(mosaik_api_v3.Simulator):
    """A seeded random walk. `P` is in MW, and negative since it counts consumption."""

    def __init__(self) -> None:
        super().__init__(META)
        self.share = 0.3

    def init(self, sid: str, time_resolution: float, seed: int = 0) -> dict:
        self.random = random.Random(seed)
        return self.meta

    def create(self, num: int, model: str, rated_mw: float) -> list[dict]:
        self.rated_mw = rated_mw
        return [{"eid": "turbine", "type": model}]

    def step(self, time: int, inputs: dict, max_advance: int) -> int:
        self.share = min(max(self.share + self.random.gauss(0, 0.05), 0), 1)
        return time + 1

    def get_data(self, outputs: dict) -> dict:
        return {"turbine": {"P": -self.rated_mw * self.share}}


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(GustSimulator())
