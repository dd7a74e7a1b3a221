import pytest
from live_support import Instant


@pytest.fixture
def mock():
    """Starts a mock device, on a clock on which sleeping takes no time."""
    started = []

    def start(kind, **traits):
        started.append(kind(start.clock, **traits))
        return started[-1]

    start.clock = Instant()
    yield start
    for device in started:
        device.close()
