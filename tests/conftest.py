import os

import pytest
from hypothesis import settings

from tests.support import drivers
from tests.support.display import xvfb

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# No test may depend on, or open a window on, the developer's own desktop, GPU and speakers.
os.environ.pop("DISPLAY", None)
os.environ.pop("WAYLAND_DISPLAY", None)
os.environ.update(drivers.lavapipe())
os.environ.update(PULSE_SERVER="unix:/nonexistent/pulse", ALSA_CONFIG_PATH=os.devnull)


@pytest.fixture
def display():
    with xvfb() as server:
        yield server
