"""Steps a second with a decision in each: timed_steps.py SCENARIO OUTPUT rule|gym"""

import importlib
import json
import sys
import time

from timed_run import HEAVY_MODULES

import gridloom

YEAR = {"time.start": "2023-01-01", "time.days": 365, "time.history": None}


class Rule:
    """It charges at night, and otherwise covers the last step's demand."""

    def decide(self, now):
        measured, setpoints = now.measured, {}
        batteries = now.batteries
        net_kw = measured["meter.p_kw"] + sum(measured[f"{name}.p_kw"] for name in batteries)
        for name, battery in batteries.items():
            if now.time.hour < 6 and measured[f"{name}.soc"] < 0.8:
                setpoints[name] = -0.3 * battery["power_kw"]
            elif net_kw < 0 or measured["meter.import_price"] > 0.2:
                setpoints[name] = net_kw / len(batteries)
        return setpoints


def rule(scenario: str, output: str) -> int:
    return gridloom.run(scenario, output, YEAR, controller=Rule()).summary["steps"]


def gym(scenario: str, _: str) -> int:
    from gridloom.gym.v0 import MicrogridEnv

    env, ended = MicrogridEnv(scenario, YEAR | {"time.days": 91}), False
    env.action_space.seed(0)
    env.reset(seed=0)
    while not ended:
        *_, ended, _, info = env.step(env.action_space.sample())
    return info["summary"]["steps"]


if __name__ == "__main__":
    for module in (*HEAVY_MODULES, "gridloom.gym"):
        importlib.import_module(module)
    scenario, output, way = sys.argv[1:]
    started = time.perf_counter()
    steps = {"rule": rule, "gym": gym}[way](scenario, output)
    print(json.dumps({"steps_per_s": steps / (time.perf_counter() - started)}))
