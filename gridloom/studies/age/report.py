"""The page of a cell that was aged on a measured trace."""

from pathlib import Path

from gridloom.devices.battery.ageing import charts
from gridloom.outputs.contents import read_study
from gridloom.outputs.text.wording import number, percent, period
from gridloom.report.page import Page, Section, Tile, Tiles
from gridloom.studies.pages import study_page


def build(folder: Path) -> Page:
    study = read_study(folder / "ageing.json")
    time, cycles = (percent(study[key], 2) for key in ("calendar_fade", "cycle_fade"))
    causes = f"{time} lost to time, {cycles} to cycles"
    outlook = f"to {percent(study['end_of_life_soh'], 0)}, if the trace repeats"
    tiles = [
        Tile("Health", number(100 * study["soh"], 2), "%", causes),
        Tile("Life", number(study["years_to_end_of_life"], 1), "years", outlook),
        Tile("Resistance gained", number(100 * study["resistance_growth"], 2), "%"),
        Tile("Full cycles", number(study["full_cycles"], 1)),
    ]
    times = [time[:19] for time in study["health"]["time"]]
    drawn = [
        charts.by_cause(
            "Capacity lost", times, {"type": "date"}, study["health"], study["end_of_life_soh"]
        ),
        charts.depths("Depth of cycles", study["cycles_by_depth"]),
    ]
    facts = [
        period(study),
        f"Law: {study['law']}",
        f"Mean {number(study['mean_temperature_c'], 1)} °C",
    ]
    sections = [Section("Result", [Tiles(tiles)]), Section("Ageing", drawn)]
    return study_page("Aged trace", study, facts, sections)
