"""Tables as people have them: how they are saved, stamped and measured, and what they lack."""

import io
import zipfile
from datetime import datetime, time
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from layouts import random_case
from pytest import approx
from support import IDLE, load, period

import gridloom
from gridloom.core.timegrid import TimeGrid
from gridloom.inputs.files import from_bytes
from gridloom.inputs.issued import read_instants, read_issues
from gridloom.inputs.tables.table_files import read_table
from gridloom.scenario.series import SeriesFile
from gridloom.scenario.sources import Sources

BERLIN = "Europe/Berlin"
THREE_HOURS = period(0.125, start="2024-01-13")
CLEAN = "time,load\n2024-01-13 00:00,1.5\n2024-01-13 01:00,-2\n2024-01-13 02:00,1234.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VALUES = [1.5, -2, 1234.25]


def saved(content, **keys):
    Path("f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return {"file": "f.csv"} | keys


def read(content, time=THREE_HOURS, **keys):
    scenario = {"time": time, "loads": load(saved(content, **keys)), "controller": IDLE}
    return gridloom.load_scenario(scenario).site.loads[0].demand_kw.tolist()


def refused(content, time=THREE_HOURS, **keys):
    with pytest.raises(gridloom.InputError) as error:
        read(content, time, **keys)
    return str(error.value)


def table(header, stamps, values=VALUES):
    return "\n".join([header, *(f"{at},{value}" for at, value in zip(stamps, values, strict=True))])


def hourly(values, header="load"):
    return table(
        f"time,{header}", pd.date_range("2024-01-13", periods=len(values), freq="h"), values
    )


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("seed", range(120))
def test_a_random_series_in_a_random_layout_is_read_back(seed):
    case = random_case(seed)
    assert read(case.content, case.time) == approx(case.expected_kw, abs=2e-3), case.choices


SAVED = {
    "sep line": "sep=;\n" + SEMICOLONS,
    "comments": "# Exported: 2024-02-01\n# by me\n#" + CLEAN.replace("1.5\n", "1.5\n# a pause\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "account": "Name,Ada\nAccount,4711\nFrom,2024-01-13\n\n" + CLEAN + "\nTotal,1233.75\n",
    "title with other marks": "Site; hall 2; east | west\n" + CLEAN,
    "groups above the header": "Details,Values\n" + CLEAN,
    "rule below the header": CLEAN.replace("load\n", "load\n-----,----\n"),
    "two files joined": CLEAN.replace("-2\n", "-2\ntime,load\n"),
    "a second table": CLEAN + "\ntime,daily peak\n2024-01-13,9\n",
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("1234.25", '"1234,25"'),
    "narrow spaces": SEMICOLONS.replace("1234", "1\u202f234"),
    "typographic minus": CLEAN.replace(",-2", ",\u22122"),
    "accountant's minus": CLEAN.replace(",-2", ",(2)"),
    "trailing minus": CLEAN.replace(",-2", ",2-"),
    "line break in a note": CLEAN.replace("load", "load,note").replace("1.5", '1.5,"a\nb"'),
    "inches in a note": CLEAN.replace("load", "load,note").replace("1.5", '1.5,5" pipe'),
    "a row counter": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "a meter's number as header": CLEAN.replace("load", "4711"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "a DOS end of file": CLEAN + "\x1a",
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a stray Western letter": ("Größe ü\n" + CLEAN).encode().replace("ü".encode(), b"\xfc"),
}


@pytest.mark.parametrize("name", SAVED)
def test_ways_to_save(name):
    assert read(SAVED[name]) == VALUES


@pytest.mark.parametrize(
    ("page", "header"),
    [("cp1250", "Zużycie"), ("cp1251", "Нагрузка"), ("gbk", "负荷"), ("cp932", "電力表")],
)
def test_a_column_is_found_in_any_code_page(page, header):
    assert read(CLEAN.replace("load", header).encode(page), column=header) == VALUES


def test_a_stated_encoding_reveals_a_unit():
    content = CLEAN.replace("load", "Нагрузка (Вт)").encode("cp1251")
    assert read(content, encoding="windows-1251") == approx([0.0015, -0.002, 1.23425])
    assert "give the file's `encoding`" in refused(content, column="load")
    assert "is not an encoding" in refused(content, encoding="zip")


def test_a_mark_that_could_be_either_is_settled_by_a_key_or_another_column():
    content = "time;load\n2024-01-13 00:00;1,250\n2024-01-13 01:00;2,500\n2024-01-13 02:00;3"
    assert "row 2, column 'load': '1,250' could have a thousands mark" in refused(content)
    assert read(content, decimal=",") == [1.25, 2.5, 3]
    assert read(content, decimal=".") == [1250, 2500, 3]
    beside = content.replace("load", "load;other").replace("250", "250;0,5")
    assert read(beside, column="load") == [1.25, 2.5, 3]


def test_an_unclosed_quotation_mark_swallows_no_rows():
    content = CLEAN.replace("load", "load,note").replace("1.5", '1.5,"a').replace("-2\n", '-2,b"\n')
    assert "row 2: a quotation mark is never closed" in refused(content)


def test_sheets_of_a_workbook():
    rows = [["Date", "Time", "load"]]
    rows += [[datetime(2024, 1, 13), time(hour), kw] for hour, kw in enumerate([1.234, 2.345, 3])]
    other = [["time", "pv"], *([datetime(2024, 1, 13, hour), 7] for hour in range(3))]
    assert read(workbook(cover=[["Account", 1]], data=rows)) == [1.234, 2.345, 3]
    both = workbook(first=rows, second=other)
    assert "say which `sheet` of f.csv to read: first, second" in refused(both)
    assert read(both, sheet="Second") == read(both, column="pv") == [7, 7, 7]
    assert "did you mean 'first'?" in refused(both, sheet="frist")
    rows[2][2] = "=1+1"  # never calculated, so saved without a value
    assert "f.csv, row 3, column 'load': the empty cell" in refused(workbook(data=rows))


def test_numbers_stored_as_text_beside_typed_ones():
    columns = {
        "time": pd.date_range("2024-01-13", periods=3, freq="h"),
        "text": ["1,250", "2", "3"],
    }
    typed = pd.DataFrame(columns | {"typed": [1.125, 2, 3]})
    for content in (typed.to_parquet(), workbook(data=[list(typed), *typed.to_numpy().tolist()])):
        assert "could have a thousands mark" in refused(content, column="text")
        assert read(content, column="text", decimal=",") == [1.25, 2, 3]
        assert read(content, column="typed", decimal=",") == [1.125, 2, 3]


def test_parquet_with_a_zoned_index():
    index = pd.date_range("2024-01-13 01:00", periods=3, freq="h", tz=BERLIN)
    assert read(pd.DataFrame({"p": [1.234, 2, 3]}, index, dtype="float32").to_parquet()) == [
        1.234,
        2,
        3,
    ]


def test_files_that_are_no_tables():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("b.csv", CLEAN)
    assert "an archive of 2 files" in refused(stream.getvalue())
    assert "old .xls workbook" in refused(b"\xd0\xcf\x11\xe0" + bytes(100))
    assert "holds HTML" in refused("<!DOCTYPE html>\n<p>Please sign in, 1, 2")
    assert "\x1b" not in refused(CLEAN.replace("-2\n", "\x1b[2J\n"))


@pytest.mark.parametrize(
    "spelling",
    [
        "13.1.24 {h}:00",
        "13. Jan. 2024, {h}.00 Uhr",
        "13 janvier 2024 {h}h00",
        "Saturday, January 13th 2024 {twelve} am",
        "13JAN2024:0{h}:00:00",
        "2024年1月13日 {h}:00",
        "2024-01-13T0{h}",
        "2024-01-13T0{h}:00:00.000+0000",
        "2024-01-13 0{next}:00 CET",
        "2024-01-13T0{next}:00+01:00[Europe/Berlin]",
        "2024-01-13 0{h}:00:0{h}",
        "2024-01-13 0{h}:00-0{next}:00",
        "2024-01-13T0{h}:00Z/2024-01-13T0{next}:00Z",
        "20240113T0{h}0000Z",
        "202401130{h}00",
        "202401130{h}",
    ],
)
def test_spellings_of_a_stamp(spelling):
    stamps = [f'"{spelling.format(h=h, next=h + 1, twelve=h or 12)}"' for h in range(3)]
    assert read(table("time,load", stamps)) == VALUES


def test_day_and_month():
    content = CLEAN.replace("2024-01-13", "01/02/2024")
    february, january = (period(0.125, start=day) for day in ("2024-02-01", "2024-01-02"))
    assert "`date_order: dmy` (day first) or `date_order: mdy`" in refused(content, february)
    assert read(content, february, date_order="dmy") == VALUES
    assert read(content, january, date_order="mdy") == VALUES
    # The first three days of January, or the first three months.
    firsts = table("date,load", [f"01/0{n}/2024" for n in (1, 2, 3)])
    assert "date_order" in refused(firsts, january)
    mixed = table("time,load", ["13/01/2024 00:00", "13/01/2024 01:00", "01/13/2024 02:00"])
    assert "row 4, column 'time': '01/13/2024 02:00' is not a date with the day first" in refused(
        mixed
    )


def test_stamps_at_the_end():
    day, values = period(1, start="2024-01-13"), list(range(24))
    ends = pd.date_range("2024-01-13 01:00", periods=24, freq="h")
    assert "`stamps: end` or `stamps: start`" in refused(table("time,load", ends, values), day)
    assert read(table("time,load", ends, values), day, stamps="end") == values
    later = period(0.125, start="2024-01-13 01:00")
    assert read(table("time,load", ends, values), later, stamps="start") == [0, 1, 2]
    closing_at_zero = [f"13.01.2024,{at:%H:%M}" for at in ends]
    assert read(table("date,time,load", closing_at_zero, values), day) == values
    military = [f"2024-01-13,{hour + 1:02}00" for hour in range(24)]
    assert read(table("date,time,load", military, values), day) == values
    numbered = [f"2024-01-13,{hour + 1}" for hour in range(24)]
    assert read(table("date,Hour Ending,load", numbered, values), day) == values


def test_days_newest_first_with_their_hours_forwards():
    stamps = [f"2024-01-{day} {hour:02}:00" for day in (14, 13) for hour in range(24)]
    two_days = period(2, start="2024-01-13")
    assert read(table("time,load", stamps, range(48)), two_days) == [*range(24, 48), *range(24)]


def test_zones_that_a_file_names():
    assert (
        read(CLEAN.replace("time", "Time (UTC-1)"), period(0.125, start="2024-01-13 01:00"))
        == VALUES
    )
    assert (
        read("Time zone: Europe/Berlin\n" + CLEAN, period(0.125, start="2024-01-12 23:00"))
        == VALUES
    )
    beside = CLEAN.replace("time,", "time,tz,").replace(":00,", ":00,EST,")
    assert read(beside, period(0.125, start="2024-01-13 05:00")) == VALUES
    central = CLEAN.replace(":00,", ":00 CST,")
    assert "is in 'CST', and not in UTC; give its `timezone`" in refused(central)
    assert read(central, THREE_HOURS | {"timezone": "America/Chicago"}) == VALUES


def test_of_two_time_columns_the_one_with_a_zone_counts():
    both = table("local,utc,load", [f"2024-01-13 0{h + 1}:00,2024-01-13 0{h}:00" for h in range(3)])
    assert read(both) == VALUES
    assert read(both, period(0.125, start="2024-01-13 01:00"), time_column="local") == VALUES


def test_monthly_energy():
    months = table("month,kWh", ["2024-01-01", "2024-02-01", "2024-03-01"], [744, 1392, 743])
    values = read(months, period(91, start="2024-01-01", timezone=BERLIN))
    assert values == approx([1] * 744 + [2] * 696 + [1] * 743)


def test_numbered_households_are_not_hours_of_a_day():
    header = ",".join(["date", *(f"house {n}" for n in range(1, 25))])
    content = table(header, ["2024-01-13", "2024-01-14"], [",".join(map(str, range(1, 25)))] * 2)
    assert read(content, column="house 3") == [3, 3, 3]


def test_energy_is_conserved_where_the_resolution_changes():
    spans = ["00:00 - 01:00", "01:00 - 01:30", "01:30 - 01:45", "01:45 - 02:00", "02:00 - 03:00"]
    content = table("date,time,kWh", [f"2024-01-13,{span}" for span in spans], [4, 3, 1, 2, 8])
    assert read(content) == approx([4, 6, 8])
    assert read(content, THREE_HOURS | {"step": "15min"}) == [4] * 4 + [6, 6, 4, 8] + [8] * 4


HALF_HOURS = pd.date_range("2024-01-13", periods=6, freq="30min")


@pytest.mark.parametrize(
    ("content", "kw"),
    [
        (table("time,kWh import", HALF_HOURS, [2] * 6), 4),
        (table("time,ImportWh", HALF_HOURS, [2] * 6), 0.004),
        (table("time,Roof 5 kW (W)", HALF_HOURS, [2] * 6), 0.002),
        (table("time,Energy (kilowatt-hours)", HALF_HOURS, [2] * 6), 4),
        (table("time,load\n,[MW]", HALF_HOURS, [2] * 6), 2000),
        (table("Einheit: kWh\ntime,load", HALF_HOURS, [2] * 6), 4),
        (table("Consumption in kWh\ntime,load", HALF_HOURS, [2] * 6), 4),
        (table("time,USAGE,UNITS,COST", HALF_HOURS, ["2,kWh,$0.31"] * 6), 4),
        (table("Meter,Unit\n4711,W\ntime,load", HALF_HOURS, [2] * 6), 0.002),
        (
            table(
                "date,Total kWh,00:00,00:30,01:00,01:30,02:00,02:30",
                ["2024-01-13"],
                ["12" + ",2" * 6],
            ),
            4,
        ),
        (table("time,load", HALF_HOURS, ["2.0 kWh"] * 6), 4),
    ],
    ids=range(11),
)
def test_where_a_file_states_its_unit(content, kw):
    assert read(content) == approx([kw] * 3)


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("Preis (Cent/kWh)", 0.02),
        ("price_mwh", 0.002),
        ("Price (p/kWh) inc VAT", 0.02),
        ("€ pro MWh", 0.002),
        ("price (ct)", 0.02),
    ],
)
def test_prices_in_a_header(header, price):
    scenario = {"time": THREE_HOURS, "tariff": {"import_price": saved(hourly(["€2"] * 3, header))}}
    assert gridloom.load_scenario(scenario).site.tariff.import_price == approx([price] * 3)


def test_units_that_do_not_fit(refusal):
    assert "is in EUR/MWh, which is not a unit of power" in refused(hourly([2] * 3, "EUR/MWh"))
    assert "is in kVA, which is not" in refused(hourly([2] * 3, "Demand (kVA)"))
    assert "row 3, column 'load': '2 MW' is not" in refused(hourly(["2 kW", "2 MW", "2 kW"]))
    dear = {"import_price": saved(hourly([45.5] * 3, "SE3 Price (EUR)"))}
    assert "names a currency but no energy" in refusal(time=THREE_HOURS, tariff=dear)
    zloty = saved(hourly([2] * 3, "Price [PLN/MWh]"))
    assert "currency, EUR" in refusal(time=THREE_HOURS, tariff={"import_price": zloty})
    rate = {"import_price": zloty | {"unit": "/MWh", "scale": 0.25}}
    assert gridloom.load_scenario({"time": THREE_HOURS, "tariff": rate}).site.tariff.import_price[
        0
    ] == approx(0.0005)


def test_a_scale_comes_on_top_of_the_unit_unless_it_may_be_the_conversion():
    assert read(hourly([2] * 3, "MW"), scale=0.5) == [1000] * 3
    assert "may be meant to convert" in refused(hourly([2] * 3, "MW"), scale=1190)
    half_hours = table("time,kWh", HALF_HOURS, [2] * 6)
    assert "may be meant to convert" in refused(half_hours, scale=2)
    assert read(half_hours, scale=2, unit="kWh") == [8] * 3


def test_meter_readings():
    readings = [5000, 5001.5, 5001.5, 5005]
    assert read(hourly(readings, "Zählerstand")) == [1.5, 0, 3.5]
    assert "`cumulative: true` or `cumulative: false`" in refused(hourly(readings, "kWh"))
    assert read(hourly(readings, "Wh"), cumulative=True) == approx([0.0015, 0, 0.0035])
    assert read(hourly(readings, "kWh"), cumulative=False) == readings[:3]
    assert "(row 2 to row 4), but the run" in refused(hourly(readings[:3]), cumulative=True)
    reset = refused(hourly([5000, 5001, 2, 3]), cumulative=True)
    assert "row 4, column 'load': '2' is below the reading before it" in reset


@pytest.mark.parametrize("lost", ["2024-01-13 01:00:00,\n", ""])
def test_the_energy_between_two_readings_is_spread_on_request(lost):
    content = hourly([10, 11, 16, 17]).replace("2024-01-13 01:00:00,11\n", lost)
    assert "`fill: linear`, which spreads the energy" in refused(content, cumulative=True)
    assert read(content, cumulative=True, fill="linear") == [3, 3, 1]
    assert "can only be closed by" in refused(content, cumulative=True, fill="zero")


WITH_GAPS = hourly([1, 2, "-", 4, 0, 0, 10, 11]).replace(
    "2024-01-13 04:00:00,0\n2024-01-13 05:00:00,0\n", ""
)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("linear", [1, 2, 3, 4, 6, 8, 10, 11]),
        ("previous", [1, 2, 2, 4, 4, 4, 10, 11]),
        ("zero", [1, 2, 0, 4, 0, 0, 10, 11]),
    ],
)
def test_filling_is_done_on_request_and_recorded(method, expected):
    sources = Sources(Path.cwd(), TimeGrid(1705104000, 3600, 8, "UTC"), "EUR")
    assert sources.series(SeriesFile(**saved(WITH_GAPS, fill=method)), "power").tolist() == expected
    times = {"first": "2024-01-13 02:00:00+00:00", "last": "2024-01-13 05:00:00+00:00"}
    assert sources.fills == [
        {"file": "f.csv", "column": "load", "method": method, "intervals": 3} | times
    ]


def test_what_is_missing_is_named_with_its_remedy():
    gap = refused(WITH_GAPS, period(0.25, start="2024-01-13"))
    assert "f.csv, row 6: a gap, 3:00:00 after row 5, with nothing from 2024-01-13 04:00" in gap
    assert "add the missing rows, or ask for `fill: linear`" in gap
    assert "row 4, column 'load': '-' is not a finite number, but a missing value" in refused(
        WITH_GAPS
    )
    assert "row 3, column 'load': '-9999' is not" in refused(hourly([1, -9999, 1]))
    assert "(row 2 to row 3), but the run lasts" in refused(hourly([1, 2]), fill="previous")
    assert "has no value before" in refused(hourly(["", 2, 3]), fill="linear")
    assert "'oops' is not a finite number" in refused(hourly([1, "oops", 3]), fill="zero")
    assert read(hourly([1, 2, 3, "n/a"])) == [1, 2, 3]


def test_a_run_that_lies_inside_a_gap():
    inside = period(1 / 24, "30min", start="2024-01-13 04:30")
    assert read(WITH_GAPS, inside, fill="linear") == [6, 8]


def test_energy_before_a_gap_is_not_spread_over_it():
    content = table("time,kWh", HALF_HOURS.delete([2, 3]), [1, 2, 1, 1])
    assert read(content, fill="zero") == [3, 0, 2]


def test_rows_of_several_meters():
    stamps = [f"2024-01-13 0{h}:00,{way}" for h in range(3) for way in ("Import", "Export")]
    content = table("time,Direction,load", stamps, [1, 9, 2, 9, 3, 9])
    assert 'choose rows by `where: {"Direction": "Import"}`' in refused(content)
    assert read(content, where={"direction": "import"}) == [1, 2, 3]
    assert "did you mean 'Import'?" in refused(content, where={"Direction": "Imprt"})


def test_instants_may_repeat_and_be_unsorted():
    stamps = ["13.01.2024 02:00", "13.01.2024 01:00", "13.01.2024 02:00"]
    rows = read_table(from_bytes(table("issued,kw", stamps).encode(), "f.csv"))
    assert (read_instants(rows, "Issued", BERLIN) - 1705104000).tolist() == [3600, 0, 3600]


@pytest.mark.parametrize("offset", ["120", "-300"])
def test_an_offset_that_could_be_in_minutes_is_refused(offset):
    content = CLEAN.replace("\n2024", f"\n{offset},2024").replace("time", "UTC offset,time")
    assert f"'{offset}' could be minutes" in refused(content, column="load")


def test_a_prefix_that_stands_apart_from_its_unit():
    assert read(CLEAN.replace("load", "Usage (K Wh)")) == VALUES
    assert "may be in kWh or in Wh" in refused(CLEAN.replace("load", "Block K Wh"))


def issued_kvar(header, *rows):
    """Rows are the hour of issue, the hour predicted and the value. What is known at 01:00."""
    lines = (f"2024-01-01 0{made}:00,2024-01-01 0{at}:00,{value}" for made, at, value in rows)
    file = from_bytes("\n".join([f"issued,time,{header}", *lines]).encode(), "f.csv")
    issues = read_issues(read_table(file), {"a.demand_kvar": "reactive power"}, "UTC", None, "EUR")
    time = TimeGrid(1_704_067_200, 3600, 6, "UTC")
    return issues.known("a.demand_kvar", time, 1, slice(1, 6)).tolist()


def test_a_short_update_leaves_the_rest_of_an_earlier_forecast_standing():
    long = [(0, hour, 10 + hour) for hour in range(5)]
    known = issued_kvar("a.demand_kvar", *long, (1, 1, 21), (1, 2, 22))
    assert known == approx([21, 22, 13, 14, float("nan")], nan_ok=True)


def test_the_columns_of_issued_forecasts():
    rows = (0, 0, -1), (0, 3, 2)
    assert issued_kvar("a.demand_kvar [Mvar]", *rows) == [-1000, -1000, 2000, 2000, 2000]
    with pytest.raises(
        gridloom.InputError, match=r"f.csv, column 'a.demand_kvar \(V\)': 'V' is not"
    ):
        issued_kvar("a.demand_kvar (V)", *rows)
    assert issued_kvar("a.demand_kvar,Remarks", (0, 0, "1,ok"), (0, 3, "2,")) == [1, 1, 2, 2, 2]
    with pytest.raises(gridloom.InputError, match=r"two columns for a\.demand_kvar"):
        issued_kvar("a.demand_kvar,a.demand_kvar (Mvar)", (0, 0, "1,2"), (0, 3, "1,2"))
