"""The isolated decoder gives what the one in this process gives, whatever happens to it."""

import os
import re
import signal

import pytest

from player.errors import DecryptionError, DeviceError
from player.gpu.objects.image import Format
from player.isolation import messages, remote_decoder, supervisor
from player.isolation.channel import Channel
from player.model.frames import PictureFormat
from tests.support.clips import RATE, VIDEO_ID, ffmpeg
from tests.support.isolation import drawn, is_running, readable_output
from tests.support.packaged import package

ENORMOUS = messages.Picture(0, 0.0, 0.0, PictureFormat(1 << 20, 1 << 20), None)


@pytest.fixture(scope="module")
def output():
    with readable_output() as opened:
        yield opened


def outcome(played):
    return played.frames, played.audio, played.texts, played.news, played.damaged


def audio_seconds(played):
    return sum(len(samples) for _, samples in played.audio) / 8 / 48_000


@pytest.mark.parametrize(
    ("kind", "start"),
    [("dash-time-rotation", 0), ("hls-aes-128", 1.3)],
)
def test_pixels_and_audio_are_identical(workshop, output, kind, start):
    path = package(workshop, kind)
    expected = drawn(output, path, start)
    assert len({pixels for *_, pixels in expected.frames}) >= RATE
    assert outcome(drawn(output, path, start, isolate=True)) == outcome(expected)


def test_odd_sizes_and_depths_that_change_are_identical_under_validation(tmp_path):
    parts = [("65x49", "yuv444p"), ("64x48", "yuv420p10le"), ("30x18", "gray")]
    for number, (size, pixels) in enumerate(parts):
        ffmpeg(
            f"-f lavfi -i testsrc=s={size} -frames:v 3 -pix_fmt {pixels} {number}.h264", tmp_path
        )
    path = tmp_path / "all.h264"
    path.write_bytes(b"".join((tmp_path / f"{n}.h264").read_bytes() for n in range(3)))
    with readable_output(validation="above") as output:
        played = drawn(output, path, isolate=True, validation="above")
        assert outcome(played) == outcome(drawn(output, path))
    assert len({format.width for _, format, *_ in played.frames}) == 3


def test_a_wrong_key_is_named_with_its_id(workshop, output):
    with pytest.raises(DecryptionError, match="probably the wrong key") as caught:
        drawn(output, package(workshop, "cenc"), isolate=True, keys=["5a" * 16])
    assert [each.replace("-", "") for each in caught.value.key_ids] == [VIDEO_ID]


def test_no_frame_is_lost_to_a_death_or_a_hang(workshop, output, monkeypatch):
    path, victims = package(workshop, "hls-sample-aes"), []
    signals = {5: signal.SIGKILL, 23: signal.SIGSTOP, 60: signal.SIGSEGV}

    def strike(played):
        if number := signals.get(len(played.frames)):
            victims.append(played.supervisor.current.pid)
            os.kill(victims[-1], number)

    monkeypatch.setattr(supervisor, "HANG_SECONDS", 2)
    expected = drawn(output, path, keys=[])
    descriptors = len(os.listdir("/proc/self/fd"))
    played = drawn(output, path, on_frame=strike, isolate=True, keys=[])
    assert (played.frames, played.damaged) == (expected.frames, 0)
    assert audio_seconds(played) == pytest.approx(audio_seconds(expected), abs=0.001)
    assert "died (Killed), and was started again" in played.news[0]
    assert "did not answer" in played.news[1]
    assert played.supervisor.restarts >= 3
    assert not any(map(is_running, [*victims, played.supervisor.current.pid]))
    assert len(os.listdir("/proc/self/fd")) <= descriptors + 12  # the output's last pool


def test_closed_captions_come_once_across_a_restart_and_before_a_seek(tmp_path, output):
    ffmpeg("-f lavfi -i testsrc2=s=64x48:d=1.2 -g 10 -bf 0 -x264-params aud=1 c.h264", tmp_path)
    message = b"\0\0\1\6\4\x0e\xb5\0\x31GA94\3\x41\xff\xfc\xc1\xc1\xff\x80"
    stream = (tmp_path / "c.h264").read_bytes()
    (tmp_path / "c.h264").write_bytes(re.sub(b"(?=\0\0\1[\x65\x41])", lambda _: message, stream))
    ffmpeg("-r 25 -i c.h264 -c copy c.mp4", tmp_path)

    def strike(played):
        if len(played.frames) == 1:
            os.kill(played.supervisor.current.pid, signal.SIGKILL)

    expected = drawn(output, tmp_path / "c.mp4", 0.5)
    played = drawn(output, tmp_path / "c.mp4", 0.5, strike, isolate=True)
    assert (played.frames, played.texts) == (expected.frames, expected.texts)
    assert len(played.texts) >= 30


def test_a_sample_that_crashes_it_twice_is_skipped_and_named(tmp_path, output, monkeypatch):
    ffmpeg("-f lavfi -i testsrc2=s=64x48:r=10:d=2 -g 1 c.mp4", tmp_path)
    feed = remote_decoder._Conversation.feed

    def crashing(conversation, sample, *more):
        if sample and sample.time == pytest.approx(0.5):
            os.kill(conversation.process.pid, signal.SIGSEGV)
            conversation.process.join(20)
        return feed(conversation, sample, *more)

    expected = drawn(output, tmp_path / "c.mp4").frames
    monkeypatch.setattr(remote_decoder._Conversation, "feed", crashing)
    played = drawn(output, tmp_path / "c.mp4", isolate=True)
    assert played.frames == expected[:5] + expected[6:]
    assert (played.supervisor.restarts, played.damaged) == (2, 1)
    assert "the video sample at 0.500 s crashed the decoder twice" in played.news[-1]


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        (messages.Outputs, lambda m: m._replace(items=(messages.Item(0, ENORMOUS),))),
        (messages.Pool, lambda m: messages.Pool(tuple(a._replace(size=1) for a in m.allocations))),
        (messages.Uploaded, lambda m: m._replace(slot=9)),
    ],
)
def test_a_message_that_cannot_be_true_is_an_error(workshop, monkeypatch, kind, spoil):
    receive = Channel.receive

    def lying(channel, *expected):
        message = receive(channel, *expected)
        return spoil(message) if isinstance(message, kind) else message

    monkeypatch.setattr(Channel, "receive", lying)
    with pytest.raises(DeviceError, match="malformed message"), readable_output() as output:
        drawn(output, package(workshop, "cenc"), isolate=True)


def test_a_validation_error_in_the_decoder_fails_the_run():
    events, choice = [], messages.DeviceChoice("emulated", None, "above", None)
    too_wide = messages.OpenPool(((Format.R8.value, 1 << 15, 1),), 1, False)
    with (
        pytest.raises(DeviceError, match="errors in the decoder"),
        supervisor.Supervisor(choice, (), (), events.append) as decoder,
    ):
        decoder.ask(too_wide, messages.Pool)
    assert "in the decoder, validation error: VUID-VkImageCreateInfo" in events[0].message
