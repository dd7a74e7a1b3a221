"""Charging sessions from lists, weekly patterns and operators' files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import IDLE, period
from typer.testing import CliRunner

import gridloom
from gridloom.cli import app

TIME = period(days=2, start="2024-03-14", timezone="Europe/Berlin")
# Local times, and the energy or the charges that give it in a lossless battery of 50 kWh.
EXPECTED = [
    ("2024-03-14 08:05", "2024-03-14 16:40", 12.5),
    ("2024-03-14 18:00", "2024-03-15 07:00", 30),
]
LAYOUTS = {
    "plain": "arrival,departure,energy_kwh\n2024-03-14 08:05,2024-03-14 16:40,12.5\n2024-03-14 18:00,2024-03-15 07:00,30\n",
    "dates and times apart, the newest first": (
        "CP ID,Start Date,Start Time,End Date,End Time,Total kWh,Cost\n"
        "7,14/03/2024,18:00,15/03/2024,07:00,30,4\n7,14/03/2024,08:05,14/03/2024,16:40,12.5,2\n"
    ),
    "zones in columns": (
        "Start Date,Start Time Zone,End Date,End Time Zone,Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg)\n"
        "3/14/2024 7:05,UTC,3/14/2024 15:40,UTC,1:10:00,12.5,3\n3/14/2024 17:00,UTC,3/15/2024 6:00,UTC,3:00:00,30,9\n"
    ),
    "UTC in the header": (
        "TransactionId,UTCTransactionStart,UTCTransactionStop,TotalEnergy (kWh)\n"
        "1,2024-03-14 07:05:00,2024-03-14 15:40:00,12.5\n2,2024-03-14 17:00:00,2024-03-15 06:00:00,30\n"
    ),
    "camel case with offsets": (
        "connectionTime,disconnectTime,doneChargingTime,kWhDelivered,kWhRequested\n"
        "2024-03-14T07:05:00Z,2024-03-14T15:40:00Z,2024-03-14T10:00:00Z,12.5,20\n"
        "2024-03-14T17:00:00Z,2024-03-15T06:00:00Z,2024-03-14T22:00:00Z,30,40\n"
    ),
    "French, in Wh, with charges that were not reported": (
        "Date demarrage;Charge batterie demarrage (%);Date fin;Charge batterie fin (%);Consommation totale (Wh)\n"
        "2024-03-14T08:05:00+01:00;0;2024-03-14T16:40:00+01:00;0;12500\n"
        "2024-03-14T18:00:00+01:00;20;2024-03-15T07:00:00+01:00;80;30000\n"
    ),
    "a spreadsheet's days": "Start,End,Total K Wh\n45365.336805556,45365.694444444,12.5\n45365.75,45366.291666667,30\n",
    "one date": "Date,Start Time,End Time,kWh\n2024-03-14,08:05,16:40,12.5\n2024-03-14,18:00,07:00,30\n",
    "decimal commas": "Start_plugin;End_plugout;El_kWh\n14.03.2024 08:05;14.03.2024 16:40;12,5\n14.03.2024 18:00;15.03.2024 07:00;30\n",
    "charges in percent": (
        "Arrival,Departure,Start SOC (%),End SOC (%)\n"
        "2024-03-14 08:05,2024-03-14 16:40,55,80\n2024-03-14 18:00,2024-03-15 07:00,20,80\n"
    ),
    "faults outside the run": (
        "arrival,departure,energy_kwh\n2024-01-02 10:00,,\n2024-03-10 10:00,,\n2024-03-14 08:05,2024-03-14 16:40,12.5\n"
        "2024-03-14 18:00,2024-03-15 07:00,30\n2024-04-01 10:00,2024-04-01 09:00,-5\n"
    ),
}
HEADER = "arrival,departure,energy_kwh\n"


def scenario(sessions, time=TIME, **keys):
    vehicle = {
        "capacity_kwh": 50,
        "charge_kw": 11,
        "charge_efficiency": 1,
        "sessions": sessions,
    } | keys
    return {"time": time, "vehicles": {"car": vehicle}, "controller": IDLE}


def table(sessions, **keys):
    summary = gridloom.run(scenario(sessions, **keys), "out").summary
    return pd.DataFrame(summary["charging_sessions"])


def in_file(text, **keys):
    Path("sessions.csv").write_text(text, "utf-8")
    return {"file": "sessions.csv", **keys}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_operators_layouts(layout):
    rows = table(in_file(LAYOUTS[layout]))
    found = zip(
        rows["arrival"].str[:16],
        rows["departure"].str[:16],
        rows["charge_kwh"].round(9),
        strict=True,
    )
    assert list(found) == EXPECTED


def test_columns_can_be_named_and_a_charge_point_chosen():
    text = "Box,From,To,Used\nA,2024-03-14 08:00,2024-03-14 12:00,9000\nB,2024-03-14 09:00,2024-03-14 13:00,7000\n"
    keys = {
        "arrival": "From",
        "departure": "To",
        "energy": "Used",
        "unit": "Wh",
        "where": {"Box": "B"},
    }
    rows = table(in_file(text, **keys), capacity_kwh=None)
    assert rows[["source", "charge_kwh"]].to_numpy().tolist() == [
        ["sessions.csv, row 3", approx(7)]
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEADER + "2024-03-14 08:00,2024-03-14 12:00,9\n2024-03-14 11:00,2024-03-14 13:00,7\n",
            "sessions.csv, row 3 overlaps sessions.csv, row 2, which lasts until 2024-03-14 12:00; choose one charge point by `where`",
        ),
        (
            HEADER + "2024-03-14 08:00,2024-03-14 07:00,9\n",
            "row 2 does not depart after it arrives",
        ),
        (
            HEADER + "2024-03-14 08:00,2024-03-14 09:00,1\n2024-03-14 10:00,,9\n",
            "row 3 has no departure",
        ),
        (HEADER + "2024-03-14 08:00,2024-03-14 18:00,-9\n", "row 2 has a negative energy"),
        (
            HEADER + "2024-03-14 08:00,2024-03-14 18:00,51\n",
            "row 2 takes 51 kWh, more than capacity_kwh holds",
        ),
        (
            HEADER + "2023-03-14 08:00,2023-03-14 18:00,5\n",
            "has sessions from 2023-03-14 to 2023-03-14, and none near the run",
        ),
        (
            "start,end,start soc,end soc\n2024-03-14 08:00,2024-03-14 18:00,0.5,\n",
            "row 2 lacks its energy, or one of its two charges",
        ),
        (HEADER + "2024-03-14,2024-03-15,5\n", "has no time of day"),
        (HEADER + "03/04/2024 08:00,03/04/2024 18:00,5\n", "say so by `date_order: dmy`"),
        (
            "start,end,energy\n2024-03-14 08:00,2024-03-14 18:00,5\n",
            "column 'energy' states no unit",
        ),
        (
            "from,end,kWh\n2024-03-14 08:00,2024-03-14 18:00,5\n",
            "needs the key `arrival` to name its column",
        ),
        (
            "start,end,AC kWh,DC kWh\n2024-03-14 08:00,2024-03-14 18:00,5,4\n",
            "'AC kWh' and 'DC kWh' could each be the `energy`",
        ),
    ],
)
def test_a_files_fault_is_named(refusal, text, message):
    assert message in refusal(**scenario(in_file(text)))


def test_faulty_rows_are_skipped_on_request_and_named_by_check_and_run():
    rows = [
        "2024-03-14 06:00,2024-03-15 20:00,3",  # never closed
        "2024-03-14 08:00,2024-03-14 09:00,15",
        "2024-03-14 10:00,2024-03-14 12:00,9",
    ]
    sessions = in_file(HEADER + "\n".join(rows), skip_faulty_rows=True)
    Path("s.yaml").write_text(json.dumps(scenario(sessions)))
    for command in ("check s.yaml", "run s.yaml -o out"):
        done = CliRunner().invoke(app, command.split())
        text = " ".join(done.output.split())
        assert done.exit_code == 0
        assert "cannot be met even at full power: car, sessions.csv, row 3 (4.0 kWh short)" in text
        assert (
            "car leaves out 1 faulty row: sessions.csv, row 2 overlaps sessions.csv, row 4" in text
        )
    CliRunner().invoke(app, ["export", "out"])
    assert pd.read_csv("out/export/charging_sessions.csv")["shortfall_kwh"].tolist() == approx(
        [4, 0]
    )
    assert "charging_sessions" not in pd.read_csv("out/export/summary.csv")
    assert "Sessions that fell short" in Path("out/report.html").read_text("utf-8")


def test_a_fault_in_a_list_has_its_line():
    Path("s.yaml").write_text(
        "time: {start: 2024-03-14, days: 1}\nvehicles:\n  car:\n    charge_kw: 11\n    sessions:\n"
        "      - {arrival: 2024-03-14 08:00, departure: 2024-03-14 12:00, energy_kwh: 9}\n"
        "      - {arrival: 2024-03-14 11:00, departure: 2024-03-14 13:00, energy_kwh: 9}\n"
        "  van:\n    charge_kw: 11\n    sessions: {arrival: 18:00, departure: 07:00, soc_arrival: 0.5}\n"
        "  bus:\n    charge_kw: 11\n    sessions: {arrival: 18:00, departure: 07:00, energy_kwh: 5, sprad: {}}\n"
    )
    with pytest.raises(gridloom.InputError) as refused:
        gridloom.load_scenario("s.yaml")
    first, second, *_, last = refused.value.problems
    assert "line 5" in first and "sessions[1]: session 2 overlaps session 1" in first
    assert "line 10" in second and "needs the vehicle's capacity_kwh" in second
    assert "line 13" in last and "did you mean 'spread'?" in last


def test_a_step_that_two_sessions_touch_goes_to_the_first():
    def session(arrival, departure):
        return {
            "arrival": f"2024-03-14 {arrival}",
            "departure": f"2024-03-14 {departure}",
            "energy_kwh": 2,
        }

    rows = table([session("08:00", "08:20"), session("08:25", "08:50"), session("08:55", "09:30")])
    assert rows["charge_kwh"].tolist() == approx([2, 0, 2])
    assert rows["possible"].tolist() == [True, False, True]
    assert rows["shortfall_kwh"].tolist() == approx([0, 2, 0])


def test_a_pattern_has_its_days_means_and_spreads_on_the_local_clock():
    spread = {"arrival": "40min", "departure": "10min", "energy_kwh": 4}
    pattern = {
        "days": ["mon", "thu"],
        "arrival": "17:30",
        "departure": "07:00",
        "energy_kwh": 20,
        "spread": spread,
    }

    def sessions(start="2024-01-01", days=730, seed=0):
        time = period(days, start=start, timezone="Europe/Berlin")
        (vehicle,) = gridloom.load_scenario(scenario(pattern, time) | {"seed": seed}).site.flexible
        return vehicle.timetable.sessions

    drawn = pd.DataFrame(sessions())
    arrivals, departures = (
        pd.to_datetime(drawn[key], unit="s", utc=True).dt.tz_convert("Europe/Berlin").dt
        for key in ("arrival_s", "departure_s")
    )
    assert set(arrivals.dayofweek) == {0, 3} and set(departures.dayofweek) == {1, 4}
    for values, mean, deviation in (
        (arrivals.hour * 60 + arrivals.minute, 1050, 40),
        (departures.hour * 60 + departures.minute, 420, 10),
        (drawn["energy_kwh"], 20, 4),
    ):
        assert values.mean() == approx(mean, abs=3 * deviation / np.sqrt(len(drawn)))
        assert values.std() == approx(deviation, rel=0.15)
    assert sessions("2024-01-08", 7) == sessions()[2:4] != sessions("2024-01-08", 7, seed=1)


@pytest.mark.parametrize(
    ("sessions", "keys", "message"),
    [
        ({"arrival": "18:00", "departure": "07:00"}, {}, "needs `energy_kwh`, or `soc_arrival`"),
        (
            {
                "arrival": "18:00",
                "departure": "19:00",
                "energy_kwh": 5,
                "spread": {"arrival": "30min"},
            },
            {},
            "could put a departure before its arrival",
        ),
        (
            {"arrival": "18:00", "departure": "07:00", "soc_arrival": 0.2, "soc_departure": 0.9},
            {"soc_max": 0.8},
            "departs with 0.9, above soc_max (0.8)",
        ),
        ([], {"min_charge_kw": 12}, "11 is below min_charge_kw (12)"),
        (
            [],
            {"capacity_kwh": None, "discharge_kw": 5},
            "discharge_kw cannot be used with no capacity_kwh",
        ),
    ],
)
def test_keys_that_do_not_fit_are_refused(refusal, sessions, keys, message):
    assert message in refusal(**scenario(sessions, **keys))


def test_an_unpacked_run_has_its_sessions_file():
    first = gridloom.run(scenario(in_file(LAYOUTS["plain"])), "out").summary
    Path("sessions.csv").unlink()
    assert CliRunner().invoke(app, ["unpack", "out", "again"]).exit_code == 0
    (unpacked,) = Path("again").glob("*.yaml")
    assert gridloom.run(unpacked, "second").summary["vehicles"] == first["vehicles"]


@pytest.mark.parametrize(
    ("arrival", "departure", "warning"),
    [
        ("2023-03-14 08:00", "2023-03-14 18:00", "car has no charging session in this period."),
        (
            "2024-03-14 08:00",
            "2024-04-14 08:00",
            "car has a charging session of 31 days; check its dates.",
        ),
    ],
)
def test_doubtful_dates_get_a_warning(arrival, departure, warning):
    Path("s.yaml").write_text(
        json.dumps(scenario({"arrival": arrival, "departure": departure, "energy_kwh": 5}))
    )
    assert json.loads(CliRunner().invoke(app, ["check", "s.yaml", "--json"]).stdout)[
        "warnings"
    ] == [warning]
