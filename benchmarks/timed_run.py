"""One Gridloom run in this process: timed_run.py SCENARIO OUTPUT OVERRIDES_AS_JSON [unsaved]"""

import importlib
import json
import sys
import time
from pathlib import Path

HEAVY_MODULES = ("gridloom.api", "gridloom.control.rolling", "pandapower", "pvlib")


def peak_memory_mb() -> float | None:
    # getrusage would report the parent's peak too, which a child inherits.
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 1024


def main(scenario: str, output: str, overrides: str, unsaved: str = "") -> None:
    started = time.perf_counter()
    for module in HEAVY_MODULES:
        importlib.import_module(module)
    import gridloom
    from gridloom.outputs.storage.recording import Recording

    saves_s, save = [], Recording._save

    def timed_save(*arguments: object) -> None:
        began = time.perf_counter()
        save(*arguments)
        saves_s.append(time.perf_counter() - began)

    # Unsaved, a run keeps every step in memory and writes its file once.
    Recording._save = (lambda *_: None) if unsaved else timed_save
    imported = time.perf_counter()
    first_block: list[float] = []

    def progress(done: int, steps: int) -> None:
        if not first_block:
            first_block.append(time.perf_counter())

    results = gridloom.run(scenario, output, json.loads(overrides), progress=progress)
    finished = time.perf_counter()
    measured = {
        "package": gridloom.__file__,
        "import_s": imported - started,
        "run_s": finished - imported,
        "after_first_block_s": finished - first_block[0],
        "saving_s": sum(saves_s),
        "peak_mb": peak_memory_mb(),
        "summary": results.summary,
    }
    print(json.dumps(measured))


if __name__ == "__main__":
    main(*sys.argv[1:])
