import os
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from player.render.readback import read_back
from player.render.scene import Scene
from tests.support import drivers
from tests.support.screens import validated_device


@contextmanager
def drawing(path):
    """Renders frames by one video pass. The layer's fill pattern shows any missing clear."""
    # Debian 12's lavapipe has no YCbCr conversion. The newest, from tests/drivers, has.
    needs_swiftshader = path == "ycbcr" and "PPLAY_TEST_LAVAPIPE" not in os.environ
    driver = drivers.swiftshader() if needs_swiftshader else drivers.lavapipe()
    asked = "auto" if path == "packed" else path
    with (
        patch.dict(os.environ, driver),
        validated_device("off", "everything", video_path=asked) as gpu,
    ):

        def draw(frame, size=None, **scene):
            return read_back(gpu, Scene(frame, **scene), size or frame.format.display_size)

        draw.path, draw.device = path, gpu
        yield draw


@pytest.fixture(scope="module", params=["packed", "planes", "ycbcr"])
def draw(request):
    with drawing(request.param) as draw:
        yield draw
