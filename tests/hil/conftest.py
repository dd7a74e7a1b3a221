import pytest
from live_support import Live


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
