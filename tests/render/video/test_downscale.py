"""The protected pass that limits a picture's resolution."""

import numpy as np
from PIL import Image

from player.forensic.identity import identify
from player.model.frames import PictureFormat
from tests.support.pictures import encode, largest_error

FORMAT = PictureFormat(128, 96)


def test_fine_detail_is_lost_and_coarse_detail_stays(draw):
    rows, columns = np.mgrid[:96, :128]
    coarse = 0.3 + 0.4 * (columns >= 64)
    frame = encode(np.dstack([coarse + 0.2 * (rows % 2 * 2 - 1)] * 3), FORMAT)
    sharp, reduced = draw(frame), draw(frame, max_height=24)
    assert np.abs(np.diff(sharp[..., 1].astype(int), axis=0)).min() > 90
    for side in np.s_[8:-8, :56], np.s_[8:-8, 72:]:
        assert largest_error(reduced[side], 255 * coarse[side][..., None]) <= 4
    assert np.array_equal(draw(frame, max_height=96), sharp)


def test_it_equals_a_small_picture_enlarged_and_keeps_its_place(draw):
    frame = encode(np.random.default_rng(3).random((96, 128, 1)).repeat(3, 2), FORMAT)
    small = Image.fromarray(draw(frame, (64, 48))).resize((256, 192), Image.Resampling.BILINEAR)
    shown = draw(frame, (300, 192), max_height=48)
    assert largest_error(shown[:, 22:278], np.asarray(small)) <= 3
    assert not shown[:, :22].any() and not shown[:, 278:].any()


def test_the_forensic_mark_keeps_its_full_resolution(draw):
    frame = encode(np.full((96, 128, 3), 0.5), FORMAT)
    mark = identify("7f3a91c2", True, None).mark
    marked = draw(frame, (256, 192), mark=mark)
    reduced = draw(frame, (256, 192), mark=mark, max_height=24)
    added = [each[..., 1].ravel() - each[..., 1].mean() for each in (marked, reduced)]
    assert np.corrcoef(*added)[0, 1] > 0.85
