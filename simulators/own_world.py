"""Gridloom's simulators in a mosaik script of your own: python own_world.py"""

import mosaik
import mosaik_api_v3


class Printer(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model = {"public": True, "params": [], "attrs": ["p_kw", "soh"]}
        super().__init__({"type": "time-based", "models": {"Printer": model}})

    def create(self, num: int, model: str) -> list[dict]:
        return [{"eid": "printer", "type": model}]

    def step(self, time: int, inputs: dict, max_advance: int) -> int:
        print(time // 3600, {key: sum(each.values()) for key, each in inputs["printer"].items()})
        return time + 3600


if __name__ == "__main__":
    simulators = {
        "Devices": {"python": "gridloom.cosim:Devices"},
        "Grid": {"python": "gridloom.cosim:Grid"},
        "Printer": {"python": "__main__:Printer"},
    }
    with mosaik.World(simulators, skip_greetings=True) as world:
        devices = world.start("Devices", scenario="quickstart")
        grid = world.start("Grid", scenario="quickstart")
        printer = world.start("Printer").Printer()
        bus, battery = grid.Bus(), devices.Battery(name="bess")
        for device in (devices.Load(name="office"), devices.Plant(name="roof"), battery):
            world.connect(device, bus, "p_kw")
        world.connect(grid.Meter(), printer, "p_kw")
        world.connect(battery, printer, "soh")
        world.run(until=25 * 3600, print_progress=False)
