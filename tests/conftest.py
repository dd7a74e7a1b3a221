import gc
import itertools
import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")

from support import IDLE, assert_conserves_energy, period  # noqa: E402

import gridloom  # noqa: E402

# Full collections walk every imported library, and Pyomo's models set them off again and again.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def simulate(tmp_path):
    """Run a scenario through the whole co-simulation, and check that it conserves energy."""
    numbers = itertools.count()

    def run(**sections):
        results = gridloom.run({"time": period()} | sections, tmp_path / f"run{next(numbers)}")
        assert_conserves_energy(results)
        assert results.summary["unsettled_steps"] == 0
        return results

    return run


@pytest.fixture
def refusal():
    """The message with which a scenario is refused."""

    def message(**sections):
        with pytest.raises(gridloom.InputError) as refused:
            gridloom.load_scenario({"time": period(), "controller": IDLE} | sections)
        return str(refused.value)

    return message


@pytest.fixture
def glpk():
    if shutil.which("glpsol") is None and not os.environ.get("GRIDLOOM_REQUIRE_GLPK"):
        pytest.skip("glpsol is not installed")


@pytest.fixture(params=["highs", "glpk"])
def optimiser(request):
    if request.param == "glpk":
        request.getfixturevalue("glpk")
    return {"type": "rolling_horizon", "solver": request.param}
