"""The mark as each video path draws it."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from player.forensic.pattern import ForensicMark
from player.model.frames import Orientation, PictureFormat, Transfer
from player.render.scene import Adjustments
from tests.support import leaks
from tests.support.pictures import encode

MARK = ForensicMark(0x7F3A91C2)
PLAIN = PictureFormat(320, 180)


def both(draw, frame, size=None, mark=MARK, **scene):
    return (draw(frame, size, mark=each, **scene)[..., :3] for each in (mark, None))


@pytest.mark.parametrize(
    ("format", "size", "gamma"),
    [
        (PLAIN, None, 0),
        (PLAIN, (701, 333), 20),
        (PictureFormat(640, 360), (250, 200), 0),
        (replace(PLAIN, orientation=Orientation(True, True), pixel_aspect=1.5), None, 0),
        (replace(PLAIN, transfer=Transfer.PQ), (480, 270), 0),
    ],
)
def test_every_path_marks_at_any_size(draw, format, size, gamma):
    frame = leaks.scenery(format.width, format.height, format)
    marked, plain = both(draw, frame, size, adjustments=Adjustments(gamma=gamma))
    assert leaks.traced(Image.fromarray(marked)) == MARK.session
    assert leaks.psnr(marked, plain) >= 43


def test_the_busiest_picture_stays_above_43_db_and_flat_ones_get_far_less(draw):
    noise = np.random.default_rng(0).uniform(0.1, 0.9, (180, 320, 1)).repeat(3, -1)
    assert 43 <= leaks.psnr(*both(draw, encode(noise, PLAIN))) < 44
    for level, least in ((0, 50), (0.2, 49), (0.6, 46), (1, 47)):
        marked, plain = both(draw, encode(np.full((180, 320, 3), level), PLAIN))
        assert leaks.psnr(marked, plain) > least
        assert leaks.traced(Image.fromarray(marked)) == MARK.session


def test_amplified_it_is_plain_to_see_and_names_the_same_session(draw):
    marked, plain = both(draw, leaks.scenery(320, 180), mark=replace(MARK, amplified=True))
    assert leaks.psnr(marked, plain) < 30
    assert leaks.traced(Image.fromarray(marked)) == MARK.session
