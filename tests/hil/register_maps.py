"""Register maps in the manners of installed hybrids. The addresses are made up."""

from gridloom.hil.modbus.register_map import read_register_map
from gridloom.inputs.files import from_bytes

# A forced mode, a command code and an unsigned power; the low word comes first.
CODED = """\
format: 1
name: Coded hybrid
word_order: low_first
registers:
  identity: {address: 4999, table: input, type: uint16, value: 0x0E03}
  status: {address: 5000, table: input, type: uint16, fault: [0x100]}
  direction: {address: 5001, table: input, type: uint16, mask: 6, charge: 2, discharge: 4}
  battery_w: {address: 5002, table: input, type: uint32}
  soc_pct: {address: 5004, table: input, type: uint16, scale: 0.01}
  meter_w: {address: 5010, table: input, type: int32, sign: -1}
  timeout_s: {address: 110, type: uint16, function: 6}
  magnitude_w: {address: 102, type: uint16, scale: 10, function: 6}
  mode: {address: 101, type: uint16, function: 6, charge: 0xAA, discharge: 0xBB, idle: 0xCC}
  forced: {quantity: constant, address: 100, type: uint16, function: 6, value: 2, release: 0}
"""
# A register for each direction, limits that are restored, and a fixed watchdog.
PAIRED = """\
format: 1
watchdog_s: 30
registers:
  charge_w: {address: 300, type: uint32}
  discharge_w: {address: 302, type: uint32}
  soc_pct: {address: 304, type: uint32, scale: 0.01}
  soh_pct: {address: 306, type: uint16}
  charge_min: {quantity: charge_setpoint_w, address: 400, type: uint32, release: 0}
  charge_max: {quantity: charge_setpoint_w, address: 402, type: uint32, release: 900000}
  discharge_min: {quantity: discharge_setpoint_w, address: 404, type: uint32, release: 0}
  discharge_max: {quantity: discharge_setpoint_w, address: 406, type: uint32, release: 900000}
  heartbeat: {address: 410, type: uint16}
"""
# Floats, with charging positive in the reading alone.
SIGNED = """\
format: 1
registers:
  battery_w: {address: 0, type: float32, sign: -1}
  soc_pct: {address: 2, type: float32}
  setpoint_w: {address: 10, type: float32}
"""
METER = """\
format: 1
registers:
  l1: {quantity: meter_w, address: 12, table: input, type: float32}
  l2: {quantity: meter_w, address: 14, table: input, type: float32}
  l3: {quantity: meter_w, address: 16, table: input, type: float32}
"""


def parsed(text):
    return read_register_map(from_bytes(text.encode(), "map.yaml"))
