from contextlib import closing

import numpy as np

from player.gpu.output.targets import OffscreenTarget
from player.model.frames import PictureFormat
from player.render.readback import image_bytes
from player.render.renderer import Renderer
from player.render.scene import Scene
from tests.support.pictures import encode, largest_error


def grey(level, width=32):
    return encode(np.full((width, width, 3), level / 255), PictureFormat(width, width))


def test_the_frame_shown_is_right_whatever_was_expected(draw):
    """A drop or a seek makes the expectation wrong, and a new rendition changes the format."""
    frames = {level: grey(level, 64 if level > 200 else 32) for level in range(20, 260, 20)}
    steps = [(20, 40), (40, 60), (40, 60), (60, 80), (100, 120), (100, 140), (120, None)]
    steps += [(160, 220), (220, 240), (240, 240), (180, None)]
    with (
        closing(OffscreenTarget(draw.device, (32, 32))) as target,
        closing(Renderer(draw.device, target)) as renderer,
    ):
        renderer.prepare(Scene(frames[200]))
        for level, upcoming in steps:
            image = renderer.draw(Scene(frames[level], upcoming=frames.get(upcoming)))
            pixels = np.frombuffer(image_bytes(image), np.uint8).reshape(-1, 4)
            assert largest_error(pixels[:, :3], level) <= 1
