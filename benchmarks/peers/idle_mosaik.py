"""Seven simulators that do nothing, with one value on each of Gridloom's links: STEPS"""

import json
import sys
import time
from typing import Any

import mosaik
import mosaik_api_v3
from mosaik.starters import PythonStarter

DEVICES = ("loads", "pv", "wind", "batteries")


class Idle(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": ["in", "out"]}
        super().__init__({"type": "time-based", "models": {"Idle": model}})

    def create(self, num: int, model: str) -> Any:
        return [{"eid": "idle", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"idle": {"out": 0.0}}


def main(steps: int) -> None:
    with mosaik.World(cache=False, skip_greetings=True, configure_logging=False) as world:
        names = ("controller", *DEVICES, "grid", "recorder")
        entity = {name: world.start(PythonStarter(Idle), sim_id=name).Idle() for name in names}
        links = [("controller", name) for name in (*DEVICES[1:], "grid")]
        links += [(name, "grid") for name in DEVICES]
        links += [(name, "recorder") for name in names[:-1]]
        for source, target in links:
            world.connect(entity[source], entity[target], ("out", "in"))
        for source in ("batteries", "grid"):
            late = {"time_shifted": True, "initial_data": {"out": 0.0}}
            world.connect(entity[source], entity["controller"], ("out", "in"), **late)
        started = time.perf_counter()
        world.run(until=steps, print_progress=False)
        print(json.dumps({"step_s": (time.perf_counter() - started) / steps}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
