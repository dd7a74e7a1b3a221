"""Reading a register map, and the words that it gives."""

import random
import re

import pytest
from pytest import approx
from register_maps import CODED, METER, PAIRED, SIGNED, parsed

from gridloom import InputError
from gridloom.hil.modbus.register import Register


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "int16", "scale": 10}, -20, [0xFFFE]),
        ({"type": "int16", "sign": -1}, -20, [20]),
        ({"type": "uint16", "offset": 16384}, -384, [16000]),
        ({"type": "int32"}, 70000, [1, 4464]),
        ({"type": "int32", "word_order": "low_first"}, -2, [0xFFFE, 0xFFFF]),
        ({"type": "int64", "scale": 0.5}, 2**31, [0, 1, 0, 0]),
        ({"type": "float32"}, 1.5, [0x3FC0, 0]),
        ({"type": "float32", "word_order": "low_first", "scale": 1000}, -2000, [0, 0xC000]),
    ],
)
def test_words_by_hand(keys, value, words):
    register = Register(quantity="meter_w", address=0, **keys)
    assert register.encode(value) == words and register.decode(words) == value


@pytest.mark.parametrize(
    ("kind", "words"), [("int16", [0x8000]), ("uint32", [0xFFFF] * 2), ("float32", [0x7FC0, 0])]
)
def test_no_value(kind, words):
    assert Register(quantity="pv_w", address=0, type=kind).decode(words) is None


def test_a_coded_map_by_hand():
    coded = parsed(CODED)
    command = {"timeout_s": [60], "magnitude_w": [123], "mode": [0xAA], "forced": [2]}
    assert list(coded.encode_command(-1239, 60).items()) == list(command.items())
    assert coded.decode_command(command) == -1230
    assert coded.decode_command(command | {"mode": [0xCC]}) == 0
    assert coded.decode_command(command | {"mode": [7]}) is None
    assert coded.encode_release() == {"forced": [0]}
    words = coded.encode_readings({"battery_w": -70000, "soc_pct": 55.5, "meter_w": 2}, True)
    assert words == {
        "identity": [0x0E03],
        "status": [0x100],
        "direction": [2],
        "battery_w": [4464, 1],
        "soc_pct": [5550],
        "meter_w": [0xFFFE, 0xFFFF],
    }
    assert coded.decode_reading("battery_w", words | {"direction": [0b1011]}) == -70000
    assert coded.decode_fault(words) == "status is 256"
    assert coded.range_w("setpoint_w") == (-655340, 655340)


def test_phases_add_up():
    meter, words = parsed(METER), {"l1": [0x3FC0, 0], "l2": [0x4000, 0], "l3": [0xC000, 0]}
    assert meter.decode_reading("meter_w", words) == 1.5
    assert meter.encode_readings({"meter_w": 6})["l3"] == [0x4000, 0]
    assert meter.has("meter_w") and not meter.has("battery_w")


@pytest.mark.parametrize("text", [CODED, PAIRED, SIGNED], ids=["coded", "paired", "signed"])
def test_what_one_side_encodes_the_other_decodes(text):
    whole, draw = parsed(text), random.Random(1)
    for p_w in [0, *(10 * draw.randint(-60000, 60000) for _ in range(50))]:
        command = whole.encode_command(p_w, 60)
        assert whole.decode_command(command) == p_w
        if release := whole.encode_release():
            assert whole.decode_command({**command, **release}) is None
        words = whole.encode_readings({"battery_w": p_w, "soc_pct": 12.34})
        assert whole.decode_reading("battery_w", words) == p_w and not whole.decode_fault(words)
        assert whole.decode_reading("soc_pct", words) == approx(12.34)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("address: 5004", "address: 5003", 9, "overlaps 'battery_w', a uint32 at 5002 to 5003"),
        ("address: 5010", "address: 65535", 10, "ends beyond the last address"),
        ("address: 5010", "address: -1", 10, "greater than or equal to 0"),
        ("address: 110,", "address: 110, table: input,", 11, "an input register cannot be"),
        ("102, type: uint16", "102, type: uint32", 12, "function 6 writes one word"),
        ("scale: 0.01", "scale: 0.001", 9, "holds 0 to 65.534, which is not the range of soc_pct"),
        ("scale: 0.01", "scale: 0", 9, "scale: must be greater"),
        ("scale: 0.01", "scael: 0.01", 9, "did you mean 'scale'?"),
        ("scale: 0.01", "sign: -1", 9, "sign cannot be used with the quantity soc_pct"),
        ("type: int32", "type: uint32", 10, "not the range of meter_w"),
        ("soc_pct:", "soc_pc:", 9, "not a quantity; did you mean 'soc_pct'?"),
        ("0xAA", "0x1AAAA", 13, "does not fit"),
        ("0xAA", "0xBB", 12, "needs a mode whose charge and discharge differ"),
        (", idle: 0xCC", "", 13, "the quantity mode needs idle"),
        ("mask: 6", "mask: 2", 7, "bits outside the mask"),
        (", fault: [0x100]", "", 6, "needs either ok or fault"),
        ("  direction:", "  #", 8, "has no sign"),
        ("  magnitude_w:", "  charge_setpoint_w:", 12, "are needed together"),
        ("  meter_w:", "  charge_w:", 10, "cannot be used beside battery_w"),
        ("  timeout_s:", "  soc_pct:", 11, "is a duplicate of line 9"),
        ("name: Coded hybrid", "watchdog_s: 5", 2, "cannot be used beside a timeout_s"),
        ("format: 1", "format: 2", 1, "newer than this Gridloom reads"),
    ],
)
def test_an_impossible_entry_is_refused_with_its_line(old, new, line, cause):
    assert CODED.count(old) == 1
    with pytest.raises(InputError, match=f"map.yaml, line {line}: .*{re.escape(cause)}"):
        parsed(CODED.replace(old, new))


def test_a_damaged_map_is_read_or_refused():
    draw, refused = random.Random(2), 0
    pieces = ["[]", "{}", "-1", "true", "x", "1e400", ".nan", "[[1]]", "1.5", "9" * 400, ""]
    for _ in range(100):
        words = re.split(r"(\w+)", draw.choice([CODED, PAIRED, SIGNED]))
        words[draw.randrange(1, len(words), 2)] = draw.choice(pieces)
        try:
            parsed("".join(words))
        except InputError as error:
            refused += str(error).startswith("map.yaml")
    assert refused > 50
