"""Each kind of stream, from other people's packagers, against its clear source."""

import random
from itertools import pairwise

import numpy as np
import pytest

from player.model.frames import AudioChunk, VideoFrame
from tests.support.clips import RATE, SECONDS, audio_packets, frame_digests
from tests.support.packaged import KINDS, package, source_of
from tests.support.reading import clear_audio, digest, first_frame, opened, play

each_kind = pytest.mark.parametrize("kind", KINDS)


def without_adts_header(packet):
    return packet[7:] if packet.startswith(b"\xff\xf1") else packet


@each_kind
def test_frames_match_the_clear_source(workshop, kind):
    played = play(package(workshop, kind))
    assert played.digests == frame_digests(source_of(workshop, kind))
    times = [frame.time for frame in played.frames]
    assert times == pytest.approx([n / RATE for n in range(SECONDS * RATE)], abs=0.0011)
    assert played.info.duration == pytest.approx(SECONDS, abs=0.1)
    assert played.info.frame_rate == pytest.approx(RATE, abs=0.1)
    assert (played.damaged, played.news) == (0, [])
    assert played.info.has_audio == KINDS[kind].has_audio


@pytest.mark.parametrize("kind", [kind for kind in KINDS if KINDS[kind].has_audio])
def test_sound_matches_the_clear_source_and_keeps_close_to_the_pictures(workshop, kind):
    with opened(package(workshop, kind)) as source:
        items = list(source.read())
    clear = b"".join(map(without_adts_header, clear_audio(package(workshop, kind))))
    assert clear == audio_packets(source_of(workshop, kind))
    assert max(a.time - b.time for a, b in pairwise(items)) < 0.5
    chunks = [item for item in items if isinstance(item, AudioChunk)]
    assert chunks[0].time < 0.1
    for chunk, following in pairwise(chunks):
        assert following.time == pytest.approx(chunk.time + len(chunk.samples) / chunk.RATE)
    assert chunks[-1].time == pytest.approx(SECONDS, abs=0.12)


@each_kind
def test_fifty_seeks_land_on_the_right_frame(workshop, kind):
    expected = frame_digests(source_of(workshop, kind))
    chance = random.Random(kind)
    with opened(package(workshop, kind)) as source:
        for _ in range(50):
            number = chance.randrange(len(expected))
            time = (number + chance.choice([0, chance.uniform(0, 0.9)])) / RATE
            assert digest(first_frame(source, time)) == expected[number], time
        assert digest(first_frame(source, 1e6)) == expected[-1]


@pytest.mark.parametrize(
    "kind", ["progressive", "matroska", "mpeg-ts", "hls-sample-aes", "dash-base-webm"]
)
def test_after_a_seek_sound_is_trimmed_to_the_start_and_the_rest_follows(workshop, kind):
    whole, rest = (play(package(workshop, kind), start=start) for start in (0, 2.01))
    assert rest.digests == whole.digests[2 * RATE :]
    assert rest.chunks[0].time == pytest.approx(2.01, abs=1 / AudioChunk.RATE)
    heard, all_of_it = (np.concatenate([c.samples for c in p.chunks]) for p in (rest, whole))
    skipped = len(all_of_it) - len(heard)
    assert whole.chunks[0].time + skipped / AudioChunk.RATE == pytest.approx(2.01, abs=0.002)
    assert np.abs(heard - all_of_it[skipped:]).max() < 0.02


@pytest.mark.parametrize("kind", ["key-rotation", "hevc", "webm", "mpeg-ts-hevc"])
def test_stepping_back_visits_every_frame(workshop, kind):
    seen = []
    with opened(package(workshop, kind)) as source:
        frame = first_frame(source, 1.6)
        while frame.time > 0.8:
            seen.append(digest(frame := first_frame(source, frame.time - 0.002)))
    assert seen[::-1] == frame_digests(source_of(workshop, kind))[19:38]


def test_each_frame_names_its_key(workshop):
    frames = [
        i for i in play(package(workshop, "dash-time-rotation")).items if isinstance(i, VideoFrame)
    ]
    first_bytes = [frame.key_id and frame.key_id[0] for frame in frames]
    assert first_bytes == [None] * RATE + [0xA0] * RATE + [0xA1] * RATE + [0xA2] * RATE
