import pytest

from player.render.readback import read_back
from player.render.scene import Scene
from tests.support.screens import validated_device


@pytest.fixture(scope="module", params=["packed", "sampled"])
def draw(request):
    """Renders a frame by each video pass. The layer's fill pattern shows any missing clear."""
    with validated_device("off", "everything", packed_conversion=request.param == "packed") as gpu:

        def draw(frame, size=None, **scene):
            return read_back(gpu, Scene(frame, **scene), size or frame.format.display_size)

        yield draw
