"""Prices and weather in their providers' layouts. The numbers in these files are made up."""

import itertools
import json
import math
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx
from support import IDLE, period

import gridloom
from gridloom.scenario.inspection import inspect_file

BERLIN = "Europe/Berlin"
SPRING, AUTUMN = "2024-03-31", "2024-10-27"
ROOF = {"roof": {"peak_kw": 10, "tilt_deg": 30, "azimuth_deg": 180}}
SITE = {"latitude": 45, "longitude": 8, "altitude_m": 250}
JUNE = period(start="2023-06-01")
SUN = [max(0, round(800 * math.sin(math.pi * (hour - 4.5) / 14))) for hour in range(24)]


def saved(lines, name="f.csv", encoding="utf-8"):
    Path(name).write_text("\r\n".join(lines) + "\r\n", encoding, newline="")
    return {"file": name}


def site(time, **sections):
    return gridloom.load_scenario({"time": time, "controller": IDLE} | sections).site


def hours(day):
    start = pd.Timestamp(day, tz=BERLIN)
    edges = pd.date_range(start, start + pd.DateOffset(days=1), freq="h")
    return list(itertools.pairwise(edges))


def smard(day):
    lines = [
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] Originalauflösungen"
    ]
    for n, (start, _) in enumerate(hours(day)):
        end = start.tz_localize(None) + timedelta(hours=-23 if n == 1 else 1)  # one is wrong
        lines.append(f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};1.0{n:02},50;-")
    return saved(lines, encoding="utf-8-sig") | {"column": "Deutschland/Luxemburg"}


def smard_in_english(day):
    lines = ["Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions"]
    for n, edges in enumerate(hours(day)):
        lines.append(";".join([*(f"{at:%b %d, %Y %I:%M %p}" for at in edges), f"1,0{n:02}.50"]))
    return saved(lines)


def entsoe_old(day):
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|PL"']
    for n, (start, _) in enumerate(hours(day)):
        end = start.tz_localize(None) + timedelta(hours=1)
        lines.append(f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{1000.5 + n}","EUR"')
    if day == SPRING:
        lines.insert(3, '"31.03.2024 02:00 - 31.03.2024 03:00","",""')
    return saved(lines)


def entsoe_new(day):
    lines = [
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    ]
    for n, edges in enumerate(hours(day)):
        named = (1, 3) if day == SPRING else (2,)
        span = " - ".join(
            f"{at:%d/%m/%Y %H:%M:%S}" + f" ({at:%Z})" * (at.hour in named) for at in edges
        )
        lines.append(f'"{span}","BZN|FI","Without Sequence","{1000.5 + n}","",""')
    return saved(lines)


@pytest.mark.parametrize("download", [smard, smard_in_english, entsoe_old, entsoe_new])
@pytest.mark.parametrize(("day", "count"), [(SPRING, 23), (AUTUMN, 25), ("2024-02-01", 24)])
def test_prices_keep_their_own_clock_and_unit(download, day, count):
    start = pd.Timestamp(day, tz=BERLIN).tz_convert("UTC").tz_localize(None)
    tariff = site(
        period(count / 24, start=start.isoformat()), tariff={"import_price": download(day)}
    ).tariff
    assert tariff.import_price == approx((1000.5 + np.arange(count)) / 1000)


def test_prices_that_change_from_60_to_15_minutes():
    edges = [
        *pd.date_range("2025-09-30 23:00", periods=1),
        *pd.date_range("2025-10-01", periods=5, freq="15min"),
    ]
    rows = [
        f"{at:%d/%m/%Y %H:%M:%S} - {to:%d/%m/%Y %H:%M:%S},{n}"
        for n, (at, to) in enumerate(itertools.pairwise(edges))
    ]
    prices = saved(["MTU (UTC),Day-ahead Price (EUR/MWh)", *rows])
    tariff = site(
        period(2 / 24, "15min", "2025-09-30 23:00"), tariff={"import_price": prices}
    ).tariff
    assert 1000 * tariff.import_price == approx([0, 0, 0, 0, 1, 2, 3, 4])


def pv_kw(weather, time=JUNE, pv=ROOF, **more):
    return site(time, weather=weather, pv=pv, **more).renewables[0].available_kw


def by_pvlib(sun_at, ghi=SUN, plane=None):
    """The array of ROOF at 20 °C and 2 m/s, with the sun as it stands at `sun_at` each hour."""
    instants = pd.date_range(f"2023-06-01 {sun_at}", periods=24, freq="h", tz="UTC")
    sun = pvlib.solarposition.get_solarposition(instants, 45, 8, 250)
    geometry = (30, 180, sun["apparent_zenith"], sun["azimuth"])
    if plane is None:
        ghi = pd.Series(ghi, instants)
        parts = pvlib.irradiance.erbs(ghi, sun["zenith"], instants)
        extra = pvlib.irradiance.get_extra_radiation(instants)
        plane = pvlib.irradiance.get_total_irradiance(
            *geometry, parts["dni"], ghi, parts["dhi"], extra, model="haydavies"
        )
    beam, diffuse = plane["poa_direct"], plane["poa_diffuse"]
    cell_c = pvlib.temperature.faiman(beam + diffuse, 20, 2)
    effective = beam * pvlib.iam.physical(pvlib.irradiance.aoi(*geometry)) + diffuse
    dc_kw = 0.86 * pvlib.pvsystem.pvwatts_dc(effective, cell_c, 10, -0.0037)
    return approx(np.asarray(pvlib.inverter.pvwatts(dc_kw, 10 / 0.96)), abs=1e-6)


def pvgis_tmy():
    lines = [
        "Latitude (decimal degrees): 45.000",
        "Longitude (decimal degrees): 8.000",
        "Elevation (m): 250.0",
    ]
    lines += [
        "Irradiance Time Offset (h): 0.25",
        "month,year",
        *(f"{month},{2000 + month}" for month in range(1, 13)),
    ]
    lines += ["time(UTC),T2m,RH,G(h),WS10m", "20110531:2300,20.0,50.0,0.0,2.0"]
    lines += [f"20060601:{hour:02}00,20.0,50.0,{ghi}.0,2.0" for hour, ghi in enumerate(SUN)]
    return saved(
        [*lines, "", "T2m: 2-m air temperature (degree Celsius)", "", "PVGIS (c) European Union"]
    )


def test_a_typical_year_from_pvgis_as_csv_json_and_epw():
    assert pv_kw(pvgis_tmy()) == by_pvlib("00:15")
    rows = [
        {"time(UTC)": f"20060601:{hour:02}00", "T2m": 20, "G(h)": ghi, "WS10m": 2}
        for hour, ghi in enumerate(SUN)
    ]
    location = {"latitude": 45, "longitude": 8, "elevation": 250, "irradiance_time_offset": 0.25}
    document = {
        "inputs": {"location": location},
        "outputs": {"months_selected": [], "tmy_hourly": rows},
        "meta": {"inputs": {}},
    }
    assert pv_kw(saved([json.dumps(document)], "tmy.json")) == by_pvlib("00:15")

    def epw(place, comment):
        lines = [
            f"LOCATION,{place},45,8,1,250",
            "COMMENTS 1,",
            f"COMMENTS 2,{comment}",
            "DATA PERIODS,1",
        ]
        hourly = enumerate([*SUN, 0])
        lines += [
            f"2006,6,{1 + n // 24},{n % 24 + 1},0,?,20{',0' * 6},{ghi},0,{ghi}{',0' * 5},2"
            for n, ghi in hourly
        ]
        return saved(lines, "tmy.epw")

    # PVGIS writes a zone of +1 above rows that are in UTC.
    flat = {"roof": {"peak_kw": 1000, "model": "simple", "temperature_coefficient_per_c": 0}}
    assert pv_kw(
        epw("unknown,-,unknown,ECMWF/ERA,unknown", "Irradiance Time Offset (h):-0.75"), pv=flat
    ) == approx(SUN)
    assert pv_kw(epw("Turin,-,ITA,IWEC,160590", ""), pv=flat) == approx([*SUN[1:], 0])


def pvgis_hourly():
    lines = [
        "Latitude (decimal degrees):\t45.000",
        "Longitude (decimal degrees):\t8.000",
        "Elevation (m):\t250",
    ]
    lines += ["Radiation database:\tPVGIS-SARAH", "", "", "Slope: 30 deg. ", "Azimuth: 0 deg. "]
    lines += ["time,P,Gb(i),Gd(i),Gr(i),H_sun,T2m,WS10m,Int"]
    lines += [
        f"20230601:{hour:02}10,{w},{w}.0,{w / 10},{w / 100},0.0,20.0,2.0,0.0"
        for hour, w in enumerate(SUN)
    ]
    return saved([*lines, "", "P: PV system power (W)", "", "PVGIS (c) European Union"])


def test_hourly_irradiance_from_pvgis_is_not_transposed_again(refusal):
    data, _ = pvlib.iotools.read_pvgis_hourly(pvgis_hourly()["file"])
    diffuse = data["poa_sky_diffuse"] + data["poa_ground_diffuse"]
    expected = by_pvlib("00:10", plane={"poa_direct": data["poa_direct"], "poa_diffuse": diffuse})
    assert pv_kw(pvgis_hourly()) == expected
    assert pv_kw(pvgis_hourly(), pv={"roof": {"peak_kw": 10}}) == expected
    north = {"roof": ROOF["roof"] | {"azimuth_deg": 0}}
    assert "plane of tilt_deg: 30 and azimuth_deg: 180" in refusal(
        time=JUNE, weather=pvgis_hourly(), pv=north
    )


def test_the_power_that_pvgis_computes_is_a_series_in_watts_and_utc():
    roof = {"roof": {"available_kw": pvgis_hourly() | {"column": "P"}}}
    local = period(start="2023-06-01 02:00", timezone=BERLIN)
    assert 1000 * site(local, pv=roof).renewables[0].available_kw == approx(SUN)


def nasa_power(zone, ghi, unit="Wh/m^2"):
    lines = ["-BEGIN HEADER-", "NASA/POWER Source Native Resolution Hourly Data "]
    lines += [
        f"Dates (month/day/year): 06/01/2023 through 06/02/2023 in {zone}",
        "Location: Latitude  45.0   Longitude 8.0 ",
    ]
    lines += [
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 250.0 meters"
    ]
    lines += [
        f"ALLSKY_SFC_SW_DWN     CERES SYN1deg All Sky Surface Shortwave Downward Irradiance ({unit}) "
    ]
    lines += ["-END HEADER-", "YEAR,MO,DY,HR,T2M,WS10M,WS50M,ALLSKY_SFC_SW_DWN"]
    return saved(
        lines + [f"2023,6,{1 + n // 24},{n % 24},20.0,2.0,5.0,{w}" for n, w in enumerate(ghi)]
    )


def test_nasa_power(refusal):
    assert pv_kw(nasa_power("UTC", SUN + [-999.0] * 24)) == by_pvlib("00:30")
    message = refusal(time=period(2, start="2023-06-01"), weather={"file": "f.csv"}, pv=ROOF)
    assert "row 33, column 'ALLSKY_SFC_SW_DWN': '-999.0' is a missing value" in message
    assert pv_kw(nasa_power("LST", [0, *SUN])) == by_pvlib("00:30")
    assert pv_kw(nasa_power("UTC", [w * 0.0036 for w in SUN], "MJ/hr")) == by_pvlib("00:30")


def test_the_wind_is_taken_at_the_height_that_its_header_states():
    mast = {
        "mast": {"power_curve": [[0, 0], [100, 100]], "hub_height_m": 160, "shear_exponent": 0.25}
    }
    weather = nasa_power("UTC", SUN)
    assert site(JUNE, weather=weather, wind=mast).renewables[0].available_kw == approx([4] * 24)
    high = site(JUNE, weather=weather | {"wind_height_m": 50}, wind=mast)
    assert high.renewables[0].available_kw == approx([5 * 3.2**0.25] * 24)


def open_meteo(offset_h, count=24):
    lines = ["latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation"]
    lines += [f"45.0,8.0,250.0,{3600 * offset_h},Europe/Rome,GMT+{offset_h}", ""]
    lines += ["time,temperature_2m (°F),wind_speed_10m (km/h),shortwave_radiation (W/m²)"]
    for n, ghi in enumerate([0, *SUN][:count]):  # the mean of the hour before
        lines.append(
            f"{datetime(2023, 6, 1, offset_h) + timedelta(hours=n):%Y-%m-%dT%H:%M},68.0,7.2,{ghi}.0"
        )
    return saved(lines)


def test_open_meteo(refusal):
    assert pv_kw(open_meteo(0)) == by_pvlib("00:30")
    assert pv_kw(open_meteo(1), period(start="2023-06-01 02:00", timezone=BERLIN)) == by_pvlib(
        "00:30"
    )
    message = refusal(time=period(0.5, start="2023-06-01"), weather=open_meteo(0, 12), pv=ROOF)
    assert "row 16: irradiance ends at 2023-06-01 11:00" in message


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(°F)", "(°F) corrected"),
        ("(°F)", "(°F) (mean)"),
        ("latitude,longitude,elevation,utc_offset_s", "Latitude,Longitude,ELEVATION,UTC_OFFSET_S"),
        ("utc_offset_seconds", "Utc Offset Seconds"),
    ],
)
def test_open_meteo_with_edited_headers(old, new):
    open_meteo(0)
    lines = Path("f.csv").read_text("utf-8").replace(old, new).splitlines()
    assert pv_kw(saved(lines)) == by_pvlib("00:30")


def test_a_row_of_totals_is_not_taken_for_the_site_of_a_tmy3_file():
    lines = (Path(pvlib.__file__).parent / "data/723170TYA.CSV").read_text().splitlines()[:26]
    saved([*lines, "Total,," + ",".join("1" * 69)])
    facts = inspect_file("f.csv", {})
    assert facts["site"] == {"latitude": 36.1, "longitude": -79.95, "altitude_m": 273}
    assert facts["timezone"] == "UTC-05:00"


def test_missing_weather_is_filled_on_request(refusal):
    ghi = [*SUN[:10], "", *SUN[11:]]
    weather = saved(
        [
            "time,ghi,temp_air,wind_speed",
            *(f"2023-06-01 {h:02}:00,{w},20,2" for h, w in enumerate(ghi)),
        ]
    )
    assert "row 12, column 'ghi': the empty cell is a missing value" in refusal(
        time=JUNE, weather=weather, site=SITE, pv=ROOF
    )
    ghi[10] = (SUN[9] + SUN[11]) / 2
    assert pv_kw(weather | {"fill": "linear"}, site=SITE) == by_pvlib("00:30", ghi)


def test_weather_that_cannot_drive_an_array(refusal):
    daily = saved(["time,ghi,temp_air", "2023-06-01,200,20", "2023-06-02,200,20"])
    assert "use hourly data" in refusal(time=JUNE, weather=daily, site=SITE, pv=ROOF)
    lux = saved(["time,ghi (lux),temp_air", "2023-06-01 00:00,200,20", "2023-06-01 12:00,200,20"])
    assert "the unit 'lux' cannot be converted" in refusal(
        time=JUNE, weather=lux, pv={"roof": {"peak_kw": 1, "model": "simple"}}
    )


@pytest.mark.parametrize("name", ["723170TYA.CSV", "703165TY.csv"])
def test_tmy3_is_read_as_pvlib_reads_it(name):
    data, meta = pvlib.iotools.read_tmy3(
        Path(pvlib.__file__).parent / "data" / name, encoding="cp1252"
    )
    year = period(365, start="2023-01-01", timezone=f"Etc/GMT+{-meta['TZ']:.0f}")
    flat = {"roof": {"peak_kw": 1000, "model": "simple", "temperature_coefficient_per_c": 0}}
    assert pv_kw({"file": f"pvlib:{name}"}, year, flat) == approx(data["ghi"].to_numpy())
