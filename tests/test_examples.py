import re
from pathlib import Path

import pandas as pd
import pytest
import rainflow as rainflow_package
from pytest import approx
from support import assert_conserves_energy

import gridloom
from gridloom.models import rainflow
from gridloom.scenario.bundled import examples

ROOT = Path(__file__).parent.parent


def test_the_feeder_year():
    results = gridloom.run("feeder-year")
    summary = results.summary
    assert (summary["steps"], summary["solves"]) == (35040, 365)
    for fault in ("failed_solves", "diverged_steps", "unsettled_steps", "runpp_steps"):
        assert summary[fault] == 0
    assert_conserves_energy(results)
    for rule in ("idle", "self_consumption"):
        other = gridloom.run("feeder-year", rule, {"controller.type": rule})
        assert_conserves_energy(other)
        assert summary["total_cost"] < other.summary["total_cost"]

    series = results.series
    import_kw, export_kw = series["meter.p_kw"].clip(lower=0), -series["meter.p_kw"].clip(upper=0)
    energy = (import_kw * series["meter.import_price"] - export_kw * 0.04).sum() / 4
    assert summary["total_cost"] == approx(energy + 12 * import_kw.resample("MS").max().sum())

    soc = series["bess14.soc"].tolist()
    closed, residue = rainflow.count([], soc, 0.25)
    depths = sorted(half.depth for half in closed + residue)
    counted = rainflow_package.count_cycles(soc)
    assert depths == approx([depth for depth, count in counted for _ in range(round(2 * count))])


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("quickstart", {}), ("feeder-year", {"time.start": "2023-10-30", "time.days": 7})],
)
def test_examples_agree_in_lock_step(name, overrides):
    blocks = gridloom.run(name, "blocks", overrides)
    steps = gridloom.run(name, "steps", overrides | {"exchange": "lockstep"})
    assert steps.summary["total_cost"] == approx(blocks.summary["total_cost"], rel=1e-8)
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-7, atol=1e-3)


def test_the_readme_prints_the_quickstart_whole_and_its_python_runs():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert examples()["quickstart"].read_text(encoding="utf-8") in readme
    names = {}
    for code in re.findall(r"```python\n(.*?)```", readme, flags=re.DOTALL):
        exec(code, names)
    assert names["results"].summary["finished"]
