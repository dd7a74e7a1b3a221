import pytest
from live_support import Instant, Live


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


@pytest.fixture
def serve():
    """Starts a served plant, and stops it after the test."""
    running = []

    def run(sections, **serving):
        running.append(Live(sections, f"live{len(running)}", port=0, **serving))
        return running[-1]

    yield run
    for live in running:
        live.stop()
