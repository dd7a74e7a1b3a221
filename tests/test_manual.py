"""The manual's links hold, its examples print what it shows, and its reference is the schema's."""

import configparser
import json
import re
import runpy
import shutil
import sys
from itertools import pairwise
from pathlib import Path

import jsonschema
import nbformat
import pandas as pd
import pytest
import typer
from manual import (
    ENVIRONMENT,
    NOTEBOOK,
    PAGES,
    ROOT,
    Block,
    Reader,
    blocks,
    broken_links,
    commands,
    is_printed,
)
from nbclient import NotebookClient
from ruamel.yaml import YAML
from studies.test_lifetime import assert_pricing_wear_pays
from support import IDLE, period

import gridloom
from gridloom.cli import app
from gridloom.scenario.json_schema import read_meanings, scenario_schema
from gridloom.scenario.loading import draft_scenario
from gridloom.workspace import create_workspace

TUTORIALS = ("README.md", "getting-started.md", "strategies.md", "ageing.md", "hil.md")
RUN = ("sh", "console", "python")
MARKS = ("", "skip", "save", "fails", "background", "interrupt", "output")
MINIMAL = {
    "time": "{start: 2023-06-05, days: 7}",
    "loads": "{office: {demand_kw: 10}}",
    "pv": "{roof: {available_kw: 5}}",
    "batteries": "{bess: {capacity_kwh: 100, power_kw: 50}}",
    "controller": "{type: idle}",
}


def examples(page, languages):
    return [each for each in blocks(page) if each.language in languages and each.mark != "skip"]


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """That of `gridloom init`, with the user's own files that reference pages speak of."""
    root = tmp_path_factory.mktemp("workspace")
    create_workspace(root)
    hours = pd.date_range("2023-06-04", "2023-06-13", freq="h", name="time")
    for folder in (root, root / "scenarios"):
        pd.DataFrame({"Import": 10.5}, hours).to_csv(folder / "meter.csv")
    pd.DataFrame({"price": 80}, hours).to_csv(root / "scenarios/spot.csv")
    pd.DataFrame({"Spot": 80}, hours).to_excel(root / "scenarios/prices.xlsx", sheet_name="2024")
    return root


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft202012Validator(scenario_schema())


@each_of([*PAGES, NOTEBOOK])
def test_links_and_anchors(page):
    assert broken_links(page) == []


def test_broken_links_are_found():
    page = Path("page.md").absolute()
    page.write_text("# A `b.c`\n\n| x |\n| - |\n| [1](#a-bc) [2](#a) [3](page.md#b) ![4](no.png) |")
    assert broken_links(page) == ["#a", "page.md#b", "no.png"]


def test_the_readme_lists_every_page():
    listed = set(
        re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", (ROOT / "README.md").read_text("utf-8"), re.M)
    )
    assert listed == {page.name for page in (*ROOT.glob("docs/*.md"), NOTEBOOK)}


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: gridloom\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(gridloom.__all__)


def test_the_files_that_the_pages_for_contributors_name_exist():
    pages = "CONTRIBUTING.md", "docs/architecture.md", "docs/adding-a-device.md"
    text = "".join((ROOT / page).read_text("utf-8") for page in pages)
    names = re.findall(r"[` ]([\w/]+\.(?:py|yaml))`", text)
    assert len(names) > 20
    for name in names:
        assert (ROOT / name).exists() or any((ROOT / "gridloom").rglob(name)), name


@each_of([page for page in PAGES if examples(page, RUN)])
def test_the_examples_run_in_order(page, workspace):
    if page.name not in TUTORIALS:
        shutil.copytree(workspace, ".", dirs_exist_ok=True)
    with Reader() as reader:
        for block in blocks(page):
            if block.mark in ("save", "output") or block in examples(page, RUN):
                reader.follow(block)
    if page.name == "hil.md":
        assert reader.names["battery"].DERMeasureAC[0].W.cvalue == -20_000
    if page.name == "ageing.md":
        assert_pricing_wear_pays(Path("outputs/arbitrage-lifetime"))


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("Bill 1,354.21 USD on 2023-06-05\nHealth 0.6 %, 7 plans in 1.2 s", True),
        ("Bill 1,357.00 USD on 2023-06-05 Health 0.7 %, 7 plans in 9.9 s", True),
        ("...\nHealth 0.6 %, ...", True),
        ("Bill 1,374.21 USD ...", False),
        ("Bill -1,354.21 USD ...", False),
        ("Bill 1,354.21 EUR ...", False),
        ("... on 2024-06-05 ...", False),
        ("... Health 0.8 % ...", False),
        ("... 8 plans ...", False),
        ("... Health ... Bill ...", False),
        ("Bill 1,354.21 USD", False),
    ],
)
def test_shown_output_is_compared_with_what_is_printed(shown, agrees):
    printed = "Bill  1,354.21  USD on 2023-06-05\nHealth 0.6 %, 7 plans in 1.2 s\n"
    assert is_printed(shown, printed) is agrees


def test_output_belongs_to_the_latest_example():
    with Reader() as reader:
        for number in (1, 2):
            reader.follow(Block("python", f"print({number})", "", ""))
        reader.follow(Block("text", "2", "output", ""))
        with pytest.raises(AssertionError, match="Printed"):
            reader.follow(Block("text", "1 ...", "output", ""))


def test_the_first_tutorial_shows_the_quickstart_whole():
    shown = [block.text for block in blocks(ROOT / "docs/getting-started.md")]
    assert (ROOT / "scenarios/quickstart.yaml").read_text("utf-8") in shown


def test_every_block_is_tried_or_says_why_not():
    """Of a skipped command, the options must still exist."""
    cli = typer.main.get_command(app)
    for block in (block for page in PAGES for block in blocks(page)):
        assert block.language in (*RUN, "yaml", "csv", "math", "text"), block
        assert block.mark in MARKS, block
        if block.mark == "skip":
            assert block.detail, block
            for program, name, *arguments in commands(block.text) if block.language == "sh" else ():
                if program == "gridloom":
                    cli.commands[name].make_context(name, arguments)


@each_of([page for page in PAGES if page.parent.name == "docs" or page == ROOT / "README.md"])
def test_text_after_an_example_is_marked_as_its_output(page):
    """So that no printed figure escapes the check, and none follows an example that is not run."""
    for before, block in pairwise(blocks(page)):
        if block.mark == "output":
            assert before in examples(page, RUN), block
        elif block.language == "text" and before.language in RUN:
            assert block.mark == "skip", block


@each_of([page for page in PAGES if examples(page, ["yaml"])])
def test_the_scenarios_load_and_suit_the_schema(page, workspace, validator):
    shutil.copytree(workspace, ".", dirs_exist_ok=True)
    path = Path("scenarios/example.yaml")
    for block in blocks(page):
        if block.mark == "save":
            Path(block.detail).write_text(block.text, "utf-8")
    for block in examples(page, ["yaml"]):
        given = set(re.findall(r"^(\w+):", block.text, re.M))
        if "registers" in given:  # a register map, which a scenario of the page loads
            continue
        complete = given >= {"time", "loads"}
        if "grid" in given:  # the minimal scenario's devices have no bus
            given |= {"loads", "pv", "batteries"}
        lacking = [f"{key}: {value}\n" for key, value in MINIMAL.items() if key not in given]
        path.write_text(block.text + ("" if complete else "".join(lacking)), "utf-8")
        gridloom.load_scenario(path)
        validator.validate(draft_scenario(path).document.data)


def test_every_key_has_a_meaning_and_every_meaning_a_key(monkeypatch):
    meant = {name: set(section["keys"]) for name, section in read_meanings().items()}
    monkeypatch.setattr("gridloom.scenario.json_schema.read_meanings", dict)
    bare = scenario_schema()
    sections = {"ScenarioSpec": bare, **bare["$defs"]}
    assert meant == {name: set(section["properties"]) for name, section in sections.items()}


def test_the_scenario_reference_is_fresh():
    script = runpy.run_path(str(ROOT / "docs/make_scenario_reference.py"))
    fresh = script["PAGE"].read_text("utf-8") == script["page"]()
    assert fresh, "run: python docs/make_scenario_reference.py"


def test_editors_get_plain_meanings_and_every_bound():
    schema = scenario_schema()
    ageing = schema["$defs"]["BatterySpec"]["properties"]["ageing"]
    assert ageing["description"] == "The ageing law, such as `lfp`"
    assert ".md" not in json.dumps(schema)
    valid = jsonschema.Draft202012Validator(schema).is_valid
    for key, value, sound in [
        ("pv.roof.tilt_deg", 90, True),
        ("pv.roof.tilt_deg", 91, False),
        ("batteries.bess.end_of_life_soh", 1, False),
        ("batteries.bess.ageing", {"calendar_life_years": 15}, True),
    ]:
        assert valid(draft_scenario("quickstart", {key: value}).document.data) is sound, key


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    client = NotebookClient(notebook, timeout=300)
    client.km = client.create_kernel_manager()
    client.km.ip = "127.0.0.1"
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute(env=ENVIRONMENT | {"IPYTHONDIR": str(tmp_path)}, cwd=str(tmp_path))
    outputs = [output for cell in cells for output in cell.outputs]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    shown = [output.get("data", {}) for output in outputs]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 3
    assert sum("on made-up data" in data.get("text/html", "") for data in shown) == 2


def test_users_text_stays_text_in_a_notebook():
    text = "<img src=x onerror=alert(1)> [bold]"
    battery = {"capacity_kwh": 10, "power_kw": 5}
    scenario = {
        "time": period(),
        "description": text,
        "currency": text,
        "batteries": {text: battery},
    }
    results = gridloom.run(scenario | {"controller": IDLE | {"name": text}}, "run")
    study = gridloom.sweep(scenario | {"controller": IDLE}, "sweep", vary={"description": [text]})
    study.summary.update(scenario=text, warnings=[text])
    for shown, least in ((results, 4), (study, 4)):
        html = shown._repr_html_()
        assert "<img" not in html
        assert html.count("&lt;img src=x") >= least and "[bold]" in html


def test_the_citation_the_notice_and_the_package_data_are_complete():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    assert citation["version"] == gridloom.__version__
    notice = (ROOT / "scenarios/data/NOTICE.md").read_text("utf-8")
    assert [
        path.name for path in ROOT.glob("scenarios/data/*.csv*") if path.name not in notice
    ] == []
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", "utf-8")
    shipped = {
        path
        for pattern in setup["options.package_data"]["*"].split(", ")
        for path in ROOT.glob(f"gridloom/**/{pattern}")
    }
    data = {path for path in ROOT.glob("gridloom/**/*.*") if path.suffix not in (".py", ".pyc")}
    assert ROOT / "gridloom/py.typed" in data and data <= shipped
