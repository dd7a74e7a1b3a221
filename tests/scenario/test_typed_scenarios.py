"""Scenario files as they are typed by hand, or pasted from a page."""

from pathlib import Path

import pytest

import gridloom

TYPED = """time: {start: 2024-01-01, days: 1, step: 15 min}
tariff:
  periods:
    peak:
      when:
        hours: 17:00-19:00
      import_price: 3e-1
    rest: {import_price: .1}
loads:
  no: {demand_kw: 1e3}
  Küche: {demand_kw: [1,2]}
controller: {type: idle}
"""


def loaded(content):
    Path("s.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return gridloom.load_scenario("s.yaml").site


@pytest.mark.parametrize(
    "content",
    [
        TYPED,
        TYPED.replace("\n", "\r\n").encode("utf-8-sig"),
        TYPED.encode("utf-16"),
        TYPED.encode("cp1252"),
        TYPED.replace(": ", ":\xa0").replace("  ", "\xa0\xa0"),
        f"```yaml\n{TYPED}```\n",
    ],
    ids=range(6),
)
def test_ways_to_type_a_scenario(content):
    site = loaded(content)
    assert [(load.name, load.demand_kw[1]) for load in site.loads] == [("no", 1000), ("Küche", 2)]
    assert site.tariff.import_price[[67, 68, 75, 76]].tolist() == [0.1, 0.3, 0.3, 0.1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1e3", "1,000", "line 10: the value of 'demand_kw' is split at its comma"),
        (".1}", "0,1}", "line 8: the value of 'import_price' is split at its comma"),
        ("[1,2]", "[1,000, 2]", "line 11: '1,000' is split at its comma"),
        ("step: 15 min", "step:1h", "line 1: 'step:1h' needs a colon and a space"),
        (
            "1e3",
            "{file: a.csv, column: Load,total}",
            "'total' has no value; if it belongs to 'column'",
        ),
        ("idle", "“idle”", "line 12: “idle” has curly quotes"),
        ("Küche", "no", "line 11: 'no' is a duplicate of line 10"),
        (
            "demand_kw: 1e3",
            "demand_kw: 1, power_fakctor: 1",
            "line 10: loads.no.power_fakctor: unknown key; did you mean 'power_factor'",
        ),
    ],
)
def test_slips_are_named_and_not_misread(old, new, message):
    with pytest.raises(gridloom.InputError) as error:
        loaded(TYPED.replace(old, new))
    assert message in str(error.value)


def test_a_scenario_in_another_code_page_is_not_garbled():
    with pytest.raises(gridloom.InputError, match="save it as UTF-8"):
        loaded(TYPED.replace("Küche", "Кухня").encode("cp1251"))
