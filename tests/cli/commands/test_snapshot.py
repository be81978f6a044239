import numpy as np
import pytest
from PIL import Image

from tests.support.command import pplay
from tests.support.playing import KEY_FLAG, complaint, frame_number, numbered_clip


@pytest.fixture
def clip(tmp_path_factory):
    return numbered_clip(tmp_path_factory)


@pytest.fixture
def snapshot(clip, tmp_path):
    def take(*flags):
        path = tmp_path / "frame.png"
        result = pplay("snapshot", clip, KEY_FLAG, "--protection=off", "-o", path, *flags)
        assert result.returncode == 0, result.stderr
        assert "protection off" in result.stderr
        return np.asarray(Image.open(path)).astype(int)

    return take


def test_it_is_the_exact_frame_at_its_size_with_no_controls_or_badge(snapshot):
    pixels = snapshot("--start=0:01.5", "--validate")
    assert pixels.shape == (180, 320, 3)
    assert frame_number(pixels[90, 160]) == 37
    assert np.ptp(pixels[16:]) <= 2


def test_geometry_adjustments_captions_and_overlays(snapshot, tmp_path):
    captions = tmp_path / "words.srt"
    captions.write_text("1\n00:00:00,000 --> 00:00:00,500\nEarly words\n")
    flags = ["--start=1", "--geometry=800x360", "--sub-file", captions, "--brightness=20"]
    plain = snapshot(*flags)
    assert plain.shape == (360, 800, 3)
    assert not plain[:, :78].any()
    assert frame_number(plain[180, 400]) > 25 + 10
    assert np.ptp(plain[40:, 90:710]) <= 2
    rows = np.flatnonzero((snapshot(*flags, "--sub-delay=0.8") != plain).any(axis=(1, 2)))
    assert len(rows) > 8 and rows.min() > 270
    assert (snapshot(*flags, "--watermark=mine") != plain).any()


def test_a_protected_level_explains_why_not(clip, tmp_path):
    line = complaint(pplay("snapshot", clip, KEY_FLAG, "-o", tmp_path / "frame.png"), 5)
    assert "emulated" in line and "--protection off" in line
    assert not list(tmp_path.iterdir())


def test_outputs_that_cannot_be_written(clip, tmp_path):
    for path, exit_code in ((clip, 2), (tmp_path / "absent" / "a.png", 7), ("/dev/full", 7)):
        complaint(pplay("snapshot", clip, KEY_FLAG, "--protection=off", "-o", path), exit_code)
