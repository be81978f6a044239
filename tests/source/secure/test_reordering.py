"""H.264 need not say how far its pictures are reordered."""

import re

import pytest

from tests.support.clips import ffmpeg, frame_digests
from tests.support.reading import digest, first_frame, opened, play


def without_vui(data):
    """Clears the flag for it in each of x264's Main-profile SPSs. The rest is then ignored."""

    def clear(match):
        bits, position = "".join(f"{byte:08b}" for byte in match[0]), 32
        for field in "nnnnnfnnfff":  # Exp-Golomb numbers and flags, up to the one for cropping
            position += 1 if field == "f" else 2 * (bits.index("1", position) - position) + 1
        assert bits[position] == "1"
        return int(bits[:position] + "0" + bits[position + 1 :], 2).to_bytes(len(match[0]))

    changed, count = re.subn(rb"\x67\x4d\x40.{9}", clear, data, flags=re.DOTALL)
    assert count
    return changed


@pytest.mark.parametrize("name", ["c.mp4", "c.mkv", "c.ts"])
def test_no_frame_is_lost_where_no_reorder_depth_is_stated(tmp_path, name):
    # The forced keyframes keep B pictures out of the part that FFmpeg probes.
    coding = "-c:v libx264 -profile:v main -x264-params b-adapt=0 -force_key_frames expr:lt(t,1.2)"
    ffmpeg(f"-f lavfi -i testsrc2=s=64x48:r=25:d=3 {coding} {name}", tmp_path)
    expected = frame_digests(tmp_path / name)
    (tmp_path / "unstated").write_bytes(without_vui((tmp_path / name).read_bytes()))
    assert play(tmp_path / "unstated").digests == expected
    with opened(tmp_path / "unstated") as source:
        assert digest(first_frame(source, 33 / 25)) == expected[33]
