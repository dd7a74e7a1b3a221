"""One lifetime study in this process: timed_lifetime.py SCENARIO OUTPUT YEARS"""

import importlib
import json
import sys
import time

from timed_run import HEAVY_MODULES, peak_memory_mb

import gridloom

if __name__ == "__main__":
    for module in (*HEAVY_MODULES, "gridloom.studies.lifetime.study", "scipy.optimize"):
        importlib.import_module(module)
    scenario, output, years = sys.argv[1:]
    started = time.perf_counter()
    # With a trend, the site without batteries has to be run for every year too.
    gridloom.lifetime(scenario, output, {"lifetime.price_escalation": 0.02}, years=int(years))
    print(json.dumps({"run_s": time.perf_counter() - started, "peak_mb": peak_memory_mb()}))
