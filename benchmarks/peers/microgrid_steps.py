"""python-microgrid's steps a second: its own rule on its first standard microgrid, with its log."""

import json
import time

from pymgrid import Microgrid
from pymgrid.algos import RuleBasedControl

if __name__ == "__main__":
    rule = RuleBasedControl(Microgrid.from_scenario(0))
    started = time.perf_counter()
    steps = len(rule.run())
    print(json.dumps({"steps_per_s": steps / (time.perf_counter() - started)}))
