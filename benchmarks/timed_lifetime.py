"""One lifetime study in this process: timed_lifetime.py SCENARIO OUTPUT OVERRIDES_AS_JSON"""

import importlib
import json
import sys
import time

from timed_run import HEAVY_MODULES, peak_memory_mb

import gridloom

if __name__ == "__main__":
    for module in (*HEAVY_MODULES, "gridloom.studies.lifetime.study", "scipy.optimize"):
        importlib.import_module(module)
    scenario, output, overrides = sys.argv[1:]
    started = time.perf_counter()
    gridloom.lifetime(scenario, output, json.loads(overrides))
    print(json.dumps({"run_s": time.perf_counter() - started, "peak_mb": peak_memory_mb()}))
