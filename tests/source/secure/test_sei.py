"""Closed captions that the decoder drops are named."""

import pytest

from tests.support.clips import ffmpeg
from tests.support.reading import play

MESSAGE = b"\xb5\0\x31GA94\3\x41\xff\xfc\xc1\xc1\xff"


@pytest.mark.parametrize(("missing", "texts", "notices"), [(0, 2, 0), (9, 0, 1)])
def test_a_truncated_sei_message_gives_one_notice(tmp_path, missing, texts, notices):
    ffmpeg("-f lavfi -i testsrc2=s=64x48:d=0.4 -g 5 -x264-params aud=1 c.h264", tmp_path)
    unit = b"\0\0\1\6\4" + bytes([len(MESSAGE) + missing]) + MESSAGE + b"\x80"
    keyframe = b"\0\0\1\x65"
    stream = (tmp_path / "c.h264").read_bytes()
    (tmp_path / "c.h264").write_bytes(stream.replace(keyframe, unit + keyframe))
    played = play(tmp_path / "c.h264")
    assert (len(played.frames), len(played.texts)) == (10, texts)
    assert sum("malformed SEI" in line for line in played.news) == notices
