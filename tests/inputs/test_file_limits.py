"""Files that are too large, or that only seem small, are refused before they take memory."""

import gzip
import io
import os
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from support import load

import gridloom
from gridloom.inputs import files
from gridloom.inputs.networks import checks as network
from gridloom.inputs.tables import cells

MB = 10**6


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 20 * MB)


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(rows, before=""):
    stream = io.BytesIO()
    openpyxl.Workbook().save(stream)
    with zipfile.ZipFile(stream) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'{before}<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    return zipped(**members | {"xl/worksheets/sheet1.xml": sheet})


def parquet_of_one_long_text():
    texts = pd.Categorical.from_codes(np.zeros(50_000, dtype=int), ["x" * 100_000])
    return pd.DataFrame({"note": texts}).to_parquet()


def mat_of_zeros():
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"bus": np.zeros(5 * MB)}, do_compression=True)
    return stream.getvalue()


BOMBS = {
    "gzip": lambda: gzip.compress(bytes(40 * MB), 1),
    "zip": lambda: zipped(a=bytes(40 * MB)),
    "workbook": lambda: workbook(" " * 40 * MB),
    "parquet": parquet_of_one_long_text,
    "mat": mat_of_zeros,
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_that_unpacks_to_a_huge_one(refusal, small_limit, kind):
    Path("f").write_bytes(BOMBS[kind]())
    sections = {"grid": {"matpower": "f"}} if kind == "mat" else {"loads": load({"file": "f"})}
    refusal(**sections)  # for its imports
    tracemalloc.start()
    message = refusal(**sections)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "f holds more than the limit of 20 MB" in message
    assert peak < 20 * MB


def test_a_mat_file_that_overstates_a_size(refusal):
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"mpc": {"baseMVA": 1.0, "bus": np.ones((2, 13))}})
    content = bytearray(stream.getvalue())
    content[167] = 0x6C  # the struct now claims 1.8 billion columns
    Path("f").write_bytes(content)
    assert "it has no mpc.gen" in refusal(grid={"matpower": "f"})
    Path("f").write_bytes(content[:-20])
    assert "f is a damaged .mat file" in refusal(grid={"matpower": "f"})


def test_a_file_beyond_the_limit_is_not_read(refusal):
    with Path("f").open("wb") as stream:
        stream.truncate(files.MAX_FILE_BYTES + 1)
    assert "limit of 500 MB" in refusal(loads=load({"file": "f"}))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(refusal):
    os.mkfifo("f")
    assert "not an ordinary file" in refusal(loads=load({"file": "f"}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"\n" * (cells.MAX_ROWS + 1), "limit of 20,000,000 rows"),
        (lambda: b"1," * 6000, "limit of 5,000 columns"),
        (lambda: b"1,2\n" * 30_000 + b"1," * 4000, "limit of 100,000,000 cells"),
        (lambda: b"1" * 2 * MB, "a line of more than 1,000,000 characters"),
        (lambda: workbook('<row r="1"><c r="XFD1"><v>1</v></c></row>'), "limit of 5,000 columns"),
        (lambda: workbook("", '<!DOCTYPE a [<!ENTITY b "c">]>'), "defines XML entities"),
        (
            lambda: pd.DataFrame({"a": np.zeros(21 * MB, dtype=bool)}).to_parquet(),
            "20,000,000 rows",
        ),
    ],
    ids=range(7),
)
def test_the_shape_of_a_table(refusal, content, message):
    Path("f").write_bytes(content())
    assert message in refusal(loads=load({"file": "f"}))


def test_too_many_buses(refusal):
    rows = "".join(f"0,{bus + 1},1,1\n" for bus in range(network.MAX_BUSES))
    Path("l.csv").write_text(f"from_bus,to_bus,r_ohm,x_ohm\n{rows}")
    assert "limit of 50,000 buses" in refusal(grid={"lines": "l.csv", "voltage_kv": 20})


ALIASES = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "more than 500,000 values"),
        ("a: &a [*a]", "nested more than 32 deep"),
        ("a: " + "[" * 40 + "]" * 40, "nested more than 32 deep"),
        ("a: [" + "1," * 600_000 + "]", "more than 500,000 values"),
        ("#" * 6 * MB, "limit of 5 MB"),
    ],
    ids=range(5),
)
def test_scenarios_beyond_the_limits(text, message):
    Path("s.yaml").write_text(text)
    with pytest.raises(gridloom.InputError, match=message):
        gridloom.load_scenario("s.yaml")
