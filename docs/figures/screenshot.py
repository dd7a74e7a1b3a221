"""The top of the report of `quickstart`, as headless Chromium shows it."""

import os
import shutil
import subprocess
from pathlib import Path

import gridloom


def draw(path: Path) -> None:
    results = gridloom.run("quickstart")
    gridloom.write_report(results)
    browsers = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (browser := next(filter(None, browsers), None)):
        raise SystemExit("the picture of the report needs Chromium")
    flags = ["--headless=new", "--hide-scrollbars", "--virtual-time-budget=10000"]
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={Path('profile').resolve()}",
    ]
    flags += ["--window-size=1000,1035", f"--screenshot={path}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium's sandbox refuses to run as root
        flags.append("--no-sandbox")
    page = (results.folder / "report.html").resolve().as_uri()
    subprocess.run([browser, *flags, page], check=True, capture_output=True)
