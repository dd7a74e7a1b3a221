import csv
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape
from support import IDLE, URBAN, battery, load, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app
from gridloom.outputs import export
from gridloom.outputs.export import write_table
from gridloom.studies.compare.study import compare

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1+1", "\t=1+1", "\r=1+1", "\uff1d1+1"]


def exported(*arguments, status=0):
    done = CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def csv_rows(path, delimiter=","):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.fixture(scope="module")
def autumn(tmp_path_factory):
    """The 25 hours in which Berlin's clock goes back, drawing 0, 1, ... 24 kW at 2 a kWh."""
    scenario = {
        "description": "=HYPERLINK(1)",
        "time": period(start="2024-10-27", timezone="Europe/Berlin"),
        "tariff": {"import_price": 2},
        "loads": load(list(range(25))),
        "batteries": {"=1+1": battery()},
        "controller": IDLE,
    }
    return gridloom.run(scenario, tmp_path_factory.mktemp("autumn")).folder


def test_csv_has_a_file_a_table_and_tells_the_repeated_hour_apart(autumn):
    printed = exported(autumn).stdout.split("\n")
    assert [Path(line).name for line in printed if line] == [
        "series.csv",
        "summary.csv",
        "months.csv",
        "batteries.csv",
    ]
    series = pd.read_csv(autumn / "export/series.csv")
    assert list(series["time"][2:4]) == ["2024-10-27T02:00:00+02:00", "2024-10-27T02:00:00+01:00"]
    assert list(series["meter.p_kw"]) == list(range(25))
    assert "'=1+1.soc" in series
    months = pd.read_csv(autumn / "export/months.csv")
    assert months[["month", "total_cost"]].to_numpy().tolist() == [["2024-10", 600]]
    summary = pd.read_csv(autumn / "export/summary.csv").iloc[0]
    assert (summary["total_cost"], summary["description"]) == (600, "'=HYPERLINK(1)")
    assert csv_rows(autumn / "export/batteries.csv")[1][0] == "'=1+1"


def test_excel_has_a_sheet_a_table_utc_beside_the_clock_and_no_formula(autumn):
    exported(autumn, "-o", "book.XLSX")
    book = openpyxl.load_workbook("book.XLSX")
    assert book.sheetnames == ["series", "summary", "months", "batteries"]
    rows = list(book["series"].values)
    assert rows[0][:2] == ("time", "time_utc") and "=1+1.soc" in rows[0]
    two = datetime(2024, 10, 27, 2)
    assert [row[:2] for row in rows[3:5]] == [
        (two, two.replace(hour=0)),
        (two, two.replace(hour=1)),
    ]
    assert book["batteries"]["A2"].value == "=1+1"
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_parquet_gives_back_the_series_with_its_zone(autumn):
    exported(autumn, "--format", "parquet", "-o", "tables")
    series = pd.read_parquet("tables/series.parquet").set_index("time")
    pd.testing.assert_frame_equal(
        series, gridloom.open_results(autumn).series, check_index_type=False
    )
    assert str(series.index.tz) == "Europe/Berlin"


def test_parquet_without_its_extra_says_what_to_install(autumn, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "gridloom[parquet]" in exported(autumn, "-o", "a.parquet", status=2).stderr


def test_formulas_stay_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=name": [*FORMULAS, "#N/A", "a;=1+1", -2.5], "kw": -1.5})
    write_table(frame, Path("t.csv"))
    assert csv_rows("t.csv")[0] == ["'=name", "kw"]
    *texts, last = csv_rows("t.csv")[1:]
    assert [row[0].replace("'", "") for row in texts] == list(frame["=name"][:-1])
    assert all(row[0].startswith("'") for row in texts[: len(FORMULAS)])
    assert last == ["-2.5", "-1.5"]
    assert ["a", "'=1+1,-1.5"] in csv_rows("t.csv", ";")

    write_table(frame, Path("t.xlsx"))
    *cells, number = openpyxl.load_workbook("t.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"} and number.value == -2.5
    assert [unescape(cell.value) for cell in cells[1:]] == list(frame["=name"][:-1])


@settings(max_examples=25)
@given(st.lists(st.text("=+-@;,\"' \t\r\n\x01aé_x0", min_size=1), min_size=1, max_size=8))
def test_any_text_survives_and_none_starts_a_formula(texts):
    frame = pd.DataFrame({"text": texts, "n": 1})
    write_table(frame, Path("t.csv"))
    cells = [row[0] for row in csv_rows("t.csv")[1:]]
    assert [cell.replace("'", "") for cell in cells] == [text.replace("'", "") for text in texts]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    write_table(frame, Path("t.xlsx"))
    assert [
        unescape(cell.value) for cell in openpyxl.load_workbook("t.xlsx").active["A"][1:]
    ] == texts


@pytest.mark.parametrize("suffix", export.FORMATS)
def test_any_json_and_repeated_names_fit_a_table(suffix):
    frame = pd.DataFrame([[{"a": 1}, np.inf], ["idle", np.nan], [2, 1.0]], columns=["x", "x"])
    write_table(frame, path := Path(f"t.{suffix}"))
    back = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[suffix](path)
    assert list(map(str, back["x"])) == ['{"a": 1}', "idle", "2"]
    np.testing.assert_array_equal(back["x (2)"].astype(float), [np.inf, np.nan, 1])


def test_a_table_beyond_excels_rows_goes_on_in_more_sheets(monkeypatch):
    monkeypatch.setattr(export, "EXCEL_ROWS", 4)
    write_table(pd.DataFrame({"n": range(7)}), Path("t.xlsx"))
    sheets = {
        name: list(sheet["n"]) for name, sheet in pd.read_excel("t.xlsx", sheet_name=None).items()
    }
    assert sheets == {"table": [0, 1, 2], "table 2": [3, 4, 5], "table 3": [6]}


def test_a_refused_table_leaves_the_earlier_file():
    Path("t.xlsx").write_text("earlier")
    with pytest.raises(gridloom.InputError, match="16,385 columns"):
        write_table(pd.DataFrame(np.zeros((1, 16_385))), Path("t.xlsx"))
    assert Path("t.xlsx").read_text() == "earlier"


def test_voltages_by_bus_are_written_only_when_named(simulate):
    folder = simulate(grid=URBAN, controller=IDLE).folder
    assert "bus_vm_pu" not in exported(folder).stdout
    exported(folder, "--table", "bus_vm_pu", "-o", "v.csv")
    voltages = pd.read_csv("v.csv", index_col="time")
    assert voltages.shape == (24, 33) and (voltages["1"] == 1).all()


def test_a_comparison_has_a_row_a_controller():
    scenario = {
        "time": period(),
        "loads": load(10),
        "tariff": {"import_price": [1, 3]},
        "batteries": {"b": battery()},
    }
    compare(scenario | {"controller": {"name": "=1+1", "forecast": "perfect"}}, "c")
    exported("c")
    runs = pd.read_csv("c/export/runs.csv", index_col="controller")
    # The battery lets all 240 kWh be bought at 1, and idle pays 2 on average.
    assert runs.loc[["'=1+1", "idle"], "total_cost"].tolist() == pytest.approx([240, 480])
    assert runs.loc["'=1+1", "share"] == pytest.approx(1)
    assert pd.read_csv("c/export/months.csv")["bound"].tolist() == pytest.approx([240] * 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--table", "month"], "did you mean 'months'?"),
        (["--format", "xls"], "did you mean 'xlsx'?"),
        (["-o", "results.h5"], "end the name in .csv, .parquet or .xlsx"),
        (["-o", "a.csv", "--format", "xlsx"], "contradicts"),
        (["-o", "a.csv", "--table", "series", "--table", "months"], "holds one table"),
        (["-o", "taken/a.csv"], "cannot be written"),
    ],
)
def test_bad_options_are_named(autumn, arguments, message):
    Path("taken").touch()
    assert message in exported(autumn, *arguments, status=2).stderr
