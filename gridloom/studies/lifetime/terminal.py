"""A lifetime study in a terminal."""

from rich.console import Console
from rich.text import Text

from gridloom.outputs.text.terminal import plain_table
from gridloom.outputs.text.wording import counted, number, percent
from gridloom.studies import Summary
from gridloom.studies.lifetime.wording import (
    RANGE_HEADERS,
    range_note,
    range_rows,
    value_rows,
    warranty_notes,
)
from gridloom.studies.printing import print_study_heading


def show(console: Console, study: Summary) -> None:
    money, years = study["currency"], study["years"]
    print_study_heading(
        console, study, f"{counted(len(years), 'year')} under {years[0]['controller']}"
    )
    rows = [["Net present value", number(study["net_present_value"], 0)]]
    rows += [[f"  {label}", amount] for label, amount in value_rows(study)]
    console.print(plain_table([f"At {percent(study['interest'], 1)} interest", money], rows))
    rows = [
        [
            name,
            number(each["years_to_end_of_life"], 1)
            + " (extrapolated)" * bool(each["extrapolated"] and each["years_to_end_of_life"]),
            str(each["replacement_count"]),
            percent(each["health"]["soh"][-1], 1),
            number(each["cost_per_kwh"], 3),
        ]
        for name, each in study["batteries"].items()
    ]
    headers = ["Battery", "Life, years", "Replaced", "Last health", f"{money}/kWh delivered"]
    console.print("", plain_table(headers, rows))
    if added := study.get("augmentations"):
        rows = [
            [
                each["battery"],
                each["time"][:10],
                *(number(each[key], 0) for key in ("capacity_kwh", "cost")),
            ]
            for each in added
        ]
        console.print("", plain_table(["Added to", "On", "kWh", money], rows))
    if study.get("range"):
        console.print("", plain_table(["Range", *RANGE_HEADERS], range_rows(study)))
        console.print(Text(range_note(study)))
    if notes := warranty_notes(study):
        console.print("", *map(Text, notes), sep="\n")
    if study["wear_prices"]:
        _show_wear_prices(console, study)


def _show_wear_prices(console: Console, study: Summary) -> None:
    money = study["currency"]
    rows = [
        [
            f"{each['wear_price']:g}",
            number(each["years_to_end_of_life"], 1),
            *(number(each[key], 0) for key in ("first_year_saving", "net_present_value")),
        ]
        for each in study["wear_prices"]
    ]
    headers = ["Wear price", "Life, years", f"First year's saving, {money}", "Net present value"]
    console.print("", plain_table(headers, rows))
    console.print(Text(f"The best of these wear prices is {study['best_wear_price']:g}."))
