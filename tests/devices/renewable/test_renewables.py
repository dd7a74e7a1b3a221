from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx
from support import IDLE, period

GREENSBORO = {"file": "pvlib:723170TYA.CSV"}
TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
ROOF = {"roof": {"peak_kw": 10, "tilt_deg": 30, "azimuth_deg": 180}}
CLEAR_DAY = period(start="2023-03-21", timezone="Etc/GMT+5")


@pytest.fixture(scope="module")
def typical_year():
    """pvlib's own reading of the file, stamped at each hour's start."""
    data, _ = pvlib.iotools.read_tmy3(TMY3, coerce_year=2023, encoding="cp1252")
    return data.set_axis(pd.date_range("2023-01-01", periods=8760, freq="h", tz="Etc/GMT+5"))


def write_epw(data):
    lines = ["LOCATION,Greensboro,NC,USA,TMY3,723170,36.1,-79.95,-5.0,273"] + ["COMMENTS,"] * 7
    for stamp, hour in data.iterrows():
        fields = [1990, stamp.month, stamp.day, stamp.hour + 1, 60, "?"] + [0] * 29
        fields[6], fields[21] = hour["temp_air"], hour["wind_speed"]
        fields[13:16] = hour["ghi"], hour["dni"], hour["dhi"]
        lines.append(",".join(map(str, fields)))
    Path("site.epw").write_text("\n".join(lines))
    return {"file": "site.epw"}


def write_weather(**columns):
    table = pd.DataFrame(columns).reindex(range(24), method="ffill")
    table.set_axis(pd.date_range("2024-01-01", periods=24, freq="h")).to_csv("weather.csv")
    return {"file": "weather.csv"}


def test_pv_equals_pvlibs_model_chain(simulate, typical_year):
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=180,
        module_parameters={"pdc0": 10, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 7 / 0.96},
        temperature_model_parameters={"u0": 25.0, "u1": 6.84},
    )
    chain = pvlib.modelchain.ModelChain(
        system,
        pvlib.location.Location(36.1, -79.95, altitude=273),
        aoi_model="physical",
        spectral_model="no_loss",
        temperature_model="faiman",
        losses_model="pvwatts",
    )
    march = typical_year.loc["2023-03", ["ghi", "dni", "dhi", "temp_air", "wind_speed"]]
    expected_kw = chain.run_model(march.shift(freq="30min")).results.ac
    roof = ROOF["roof"] | {"inverter_kw": 7, "losses": pvlib.pvsystem.pvwatts_losses() / 100}
    month = period(31, start="2023-03-01", timezone="Etc/GMT+5")
    series = simulate(time=month, weather=GREENSBORO, pv={"roof": roof}, controller=IDLE).series
    assert series["roof.p_kw"].to_numpy() == approx(expected_kw.to_numpy(), abs=5e-3)
    assert series["roof.p_kw"].max() == approx(7)


def test_tmy3_epw_and_a_plain_table_give_the_same_day(simulate, typical_year):
    day = typical_year.loc["2023-03-21"]
    epw = write_epw(day)
    assert pvlib.iotools.read_epw("site.epw")[0]["dni"].tolist() == day["dni"].tolist()
    day[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].tz_convert("UTC").to_csv("plain.csv")
    site = {"latitude": 36.1, "longitude": -79.95, "altitude_m": 273}
    tmy3, *others = (
        simulate(time=CLEAR_DAY, pv=ROOF, controller=IDLE, **weather).series["roof.p_kw"]
        for weather in (
            {"weather": GREENSBORO},
            {"weather": epw},
            {"weather": {"file": "plain.csv"}, "site": site},
            {"weather": {"file": "plain.csv", "site": site}},
        )
    )
    for other in others:
        assert other.tolist() == approx(tmy3.tolist())
    # The sun is highest at 12:27 standard time.
    assert tmy3.idxmax().hour == 12
    assert np.average(tmy3.index.hour + 0.5, weights=tmy3) == approx(12.45, abs=0.15)


def test_weather_stays_in_its_own_zone_and_energy_does_not_depend_on_the_step(simulate):
    def output_kw(time):
        return simulate(time=time, weather=GREENSBORO, pv=ROOF, controller=IDLE).series["roof.p_kw"]

    hourly = output_kw(CLEAR_DAY)
    summer_time = output_kw(period(1, "15min", "2023-03-21", timezone="America/New_York"))
    assert summer_time.idxmax().hour == 13
    assert summer_time.sum() / 4 == approx(hourly.sum())


def test_a_typical_year_repeats_28_february_on_the_leap_day(simulate, typical_year):
    ramp = {"mast": {"power_curve": [[0, 0], [100, 100]]}}
    days = period(3, start="2024-02-28", timezone="Etc/GMT+5")
    series = simulate(time=days, weather=GREENSBORO, wind=ramp, controller=IDLE).series
    speeds = [
        typical_year.loc[day, "wind_speed"] for day in ("2023-02-28", "2023-02-28", "2023-03-01")
    ]
    assert series["mast.p_kw"].to_numpy() == approx(np.concatenate(speeds))


def test_global_irradiance_alone_is_split(simulate, typical_year):
    typical_year.loc["2023-03-21", ["ghi", "temp_air"]].to_csv("plain.csv")
    site = {"latitude": 36.1, "longitude": -79.95}
    split, measured = (
        simulate(time=CLEAR_DAY, weather=weather, site=site, pv=ROOF, controller=IDLE).summary[
            "renewable_kwh"
        ]
        for weather in ({"file": "plain.csv"}, GREENSBORO)
    )
    assert split == approx(measured, rel=0.08)


@pytest.mark.parametrize("size", [{"peak_kw": 200}, {"area_m2": 1000, "efficiency": 0.2}])
def test_the_simple_pv_model_by_hand(simulate, size):
    # At 800 W/m² and 20 °C the cell is at 44 °C.
    weather = write_weather(ghi=[-2, 800], temp_air=[-5, 20])
    series = simulate(
        weather=weather, pv={"roof": {"model": "simple", **size}}, controller=IDLE
    ).series
    assert series["roof.p_kw"].iloc[:2].tolist() == approx([0, 160 * (1 - 0.0047 * 19)])


def test_a_rotor_by_hand(simulate):
    # The hub sees twice the measured speed. ½ · 1.225 · π · 10² · 0.4 is 76.969 W per (m/s)³.
    weather = write_weather(wind_speed=[1.4, 1.5, 5, 10, 12.5, 12.6])
    mast = {"rotor_radius_m": 10, "rated_kw": 100, "hub_height_m": 160, "shear_exponent": 0.25}
    series = simulate(weather=weather, wind={"mast": mast}, controller=IDLE).series
    assert series["mast.p_kw"].iloc[:6].tolist() == approx(
        [0, 2.07816, 76.969, 100, 100, 0], rel=1e-5
    )


@pytest.mark.parametrize(("limits", "last_kw"), [({}, 0), ({"cut_out_m_s": 25}, 90)])
def test_a_power_curve_by_hand(simulate, limits, last_kw):
    weather = write_weather(wind_speed=[3, 8, 12, 20])
    mast = {"power_curve": [[4, 10], [12, 90]], **limits}
    series = simulate(weather=weather, wind={"mast": mast}, controller=IDLE).series
    assert series["mast.p_kw"].iloc[:4].tolist() == approx([0, 50, 90, last_kw])


def test_bad_weather(refusal, typical_year):
    assert "needs the scenario's `weather`" in refusal(pv=ROOF)
    assert "add site: {latitude" in refusal(weather=write_weather(ghi=[0], temp_air=[0]), pv=ROOF)
    assert "no column 'temp_air'" in refusal(weather=write_weather(ghi=[0]), pv=ROOF)
    day = typical_year.loc["2023-03-21"].copy()
    assert "no row for the hour from 31 December 19:00" in refusal(weather=write_epw(day), pv=ROOF)
    day.loc[day.index[12], "ghi"] = 9999
    message = refusal(time=CLEAR_DAY, weather=write_epw(day), pv=ROOF)
    assert "site.epw, row 21, column 'ghi': '9999' is a missing value" in message
