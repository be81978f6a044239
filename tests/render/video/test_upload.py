import os
from contextlib import closing

import numpy as np
import pytest

from player.gpu.objects.buffer import HostBuffer, RowCopy
from player.gpu.objects.image import Format
from player.gpu.output.targets import OffscreenTarget
from player.model.frames import PictureFormat, Plane
from player.render.readback import image_bytes
from player.render.renderer import Renderer
from player.render.scene import Scene
from player.render.video import ycbcr_pass
from tests.support.pictures import BARS, encode, largest_error, stripe_centres, stripes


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


# Of the drivers that draw, only the newest lavapipe has P016: see ./run test --drivers.
TEN_BIT_FORMATS = [Format.P010, *[Format.P016] * ("PPLAY_TEST_LAVAPIPE" in os.environ)]


@pytest.mark.parametrize("draw", ["ycbcr"], indirect=True)
@pytest.mark.parametrize("image_format", TEN_BIT_FORMATS)
@pytest.mark.parametrize("full_range", [False, True])
def test_ten_bits_are_right_in_either_format(draw, image_format, full_range, monkeypatch):
    """Intel's driver has only P016, which other drivers would not otherwise be given."""
    monkeypatch.setitem(ycbcr_pass._FORMATS, (10, (1, 1)), [image_format])
    colours = np.vstack([BARS, [(1, 1, 1), (0.5, 0.5, 0.5)]])
    frame = encode(stripes(colours, 80, 8), PictureFormat(80, 8, 10, full_range=full_range))
    assert largest_error(stripe_centres(draw(frame), 10), colours * 255) <= 1


@pytest.mark.parametrize("draw", ["planes"], indirect=True)
def test_rows_are_interleaved_and_shifted_within_bounds(draw):
    def plane(*samples):
        """Two rows of two samples, with an odd stride."""
        rows = np.array(samples, "<u2").reshape(2, 2)
        return Plane(memoryview(rows[0].tobytes() + b"\xff" + rows[1].tobytes()), 5)

    cb, cr = plane(0, 1023, 512, 64), plane(1, 2, 3, 4)
    copy = RowCopy(0, 8, (2, 2), 2, shift=6, fills_low_bits=True)
    with closing(HostBuffer(draw.device, "buffer", 16)) as buffer:
        buffer.write_rows(copy, cb, cr)
        written = np.frombuffer(buffer.read(), "<u2").tolist()
        assert written == [0, 64, 0xFFFF, 128, 0x8020, 192, 0x1004, 256]
        with pytest.raises(ValueError, match="overrun"):
            buffer.write_rows(copy._replace(offset=1), cb, cr)
        with pytest.raises(ValueError, match="too small"):
            buffer.write_rows(copy, cb, Plane(cr.data[:-1], 5))
