"""A mosaik simulator that runs inside Gridloom's process: a cold store with a thermostat."""

import mosaik_api_v3

META = {
    "type": "time-based",
    "models": {"ColdStore": {"public": True, "params": ["rated_w"], "attrs": ["price", "P"]}},
}


class ColdStoreSimulator(mosaik_api_v3.Simulator):
    """It lets the store warm up while power is dear. `P` is its draw in W."""

    def __init__(self) -> None:
        super().__init__(META)
        self.celsius, self.cooling = -20.0, False

    def init(self, sid: str, time_resolution: float, dear: float = 0.2) -> dict:
        self.step_h, self.dear = time_resolution / 3600, dear
        return self.meta

    def create(self, num: int, model: str, rated_w: float) -> list[dict]:
        self.rated_w = rated_w
        return [{"eid": "store", "type": model}]

    def step(self, time: int, inputs: dict, max_advance: int) -> int:
        (price,) = inputs["store"]["price"].values()
        target = -17 if price >= self.dear else -21
        self.cooling = self.celsius > (target - 1 if self.cooling else target + 1)
        self.celsius += (-1.5 if self.cooling else 1.0) * self.step_h
        return time + 1

    def get_data(self, outputs: dict) -> dict:
        return {"store": {"P": self.rated_w * self.cooling}}
