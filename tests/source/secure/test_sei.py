"""What SEI messages say: closed captions, and how the picture is turned."""

import av
import pytest

from player.model.frames import Orientation
from player.source.secure.picture_format import _orientation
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


UPRIGHT, TURNED = Orientation(), Orientation(transpose=True, flip_y=True)
ENCODERS = {
    "h264": ("-bf 0", b"\0\0\1\x65", b"\0\0\1\6"),
    "hevc": (
        "-c:v libx265 -x265-params log-level=0:bframes=0",
        b"\0\0\1\x28\1",
        b"\0\0\1\x4e\1",
    ),
}


def oriented(workshop, folder, codec, messages, suffix):
    """Four pictures for each message, which is (flips, degrees, persists) or None."""
    options, idr, sei = ENCODERS[codec]
    command = f"-f lavfi -i testsrc2=s=64x48 -frames:v 4 {options} p.{codec}"
    made = workshop.once(f"four-{codec}", lambda place: ffmpeg(command, place))
    part, stream = (made / f"p.{codec}").read_bytes(), b""
    for message in messages:
        unit = b""
        if message:
            flips, degrees, persists = message
            ending = ((0b01000, 0b11000) if codec == "hevc" else (0b10100, 0b01001))[persists]
            payload = (flips << 21 | degrees * 65536 // 360 << 5 | ending).to_bytes(3)
            unit = sei + b"\x2f\3" + payload + b"\x80"
        stream += part.replace(idr, unit + idr)
    (folder / f"all.{codec}").write_bytes(stream)
    if suffix != codec:
        ffmpeg(f"-r 25 -i all.{codec} -c copy all.{suffix}", folder)
    return folder / f"all.{suffix}"


@pytest.mark.parametrize(("codec", "suffix"), [("h264", "h264"), ("h264", "mp4"), ("hevc", "hevc")])
def test_an_orientation_lasts_as_long_as_it_says(workshop, tmp_path, codec, suffix):
    path = oriented(workshop, tmp_path, codec, [None, (0, 90, True), None, (0, 90, False)], suffix)
    turns = [frame.format.orientation for frame in play(path).frames]
    assert turns == [UPRIGHT] * 4 + [TURNED] * 4 + [UPRIGHT] * 4 + [TURNED] + [UPRIGHT] * 3
    assert play(path, start=6 / 25).frames[0].format.orientation == TURNED


def test_every_flip_and_turn_agrees_with_ffmpeg(workshop, tmp_path):
    messages = [(flips, degrees, True) for flips in range(4) for degrees in (90, 180, 270)]
    path = oriented(workshop, tmp_path, "h264", [None, *messages], "h264")
    with av.open(path) as container:
        firsts = list(container.decode(video=0))[4::4]
    expected = [_orientation(bytes(frame.side_data.get("DISPLAYMATRIX"))) for frame in firsts]
    assert [frame.format.orientation for frame in play(path).frames[7::4]] == expected
