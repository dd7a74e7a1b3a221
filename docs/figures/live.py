"""A served plant that a SunSpec client commands, as in the hardware-in-the-loop tutorial."""

import re
import subprocess
import sys
import time
from pathlib import Path

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP as Device

import gridloom
from figures.style import BLUE, GREEN, chart, hours_of, stairs


def draw(path: Path) -> None:
    command = [sys.executable, "-m", "gridloom", "serve", "live-office", "--controller", "idle"]
    command += ["--port", "0", "--speed", "60", "--revert-after", "10", "--output", "served"]
    command += ["--set", "time.end=2023-06-05 12:20"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server:
        port = re.search(r"127\.0\.0\.1:(\d+)", server.stdout.readline())[1]
        battery = Device(1, "127.0.0.1", int(port))
        battery.scan()
        time.sleep(4)
        controls = battery.DERCtlAC[0]
        controls.WSet.cvalue, controls.WSetEna.cvalue = -20_000, 1
        controls.write()
        server.communicate()
    series = gridloom.open_results("served").series
    minutes = 60 * hours_of(series)
    with chart(path, "live-office, served with --speed 60 --revert-after 10", 2.8) as axes:
        stairs(axes, minutes, series["meter.p_kw"], "Import at the meter", color=BLUE)
        stairs(axes, minutes, series["bess.p_kw"], "Battery", color=GREEN)
        axes.set(ylabel="Power, kW", xticks=range(0, 21, 5))
        axes.set_xlabel("Simulated minutes, or seconds on the wall clock")
