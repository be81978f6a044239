"""An encrypted caption track shows once it has its key, and never holds up the picture."""

import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from player.model.frames import VideoFrame
from player.model.timedtext import TextSample
from player.source.net.cancel import Background
from player.source.secure.keys import Keys
from tests.support.clips import AUDIO_KEY, RATE, ffmpeg
from tests.support.file_server import file_server
from tests.support.licences import licence_for
from tests.support.locked_captions import CUES, IV, KEY, KEY_ID, locked_captions
from tests.support.packaged import KEY_PAIRS
from tests.support.reading import opened
from tests.support.stream_origin import encrypted

ENTRIES = "m.mpd", "whole.mp4", "muxed.m3u8"


@pytest.fixture
def folder(workshop):
    return locked_captions(workshop)


@contextmanager
def watching(folder, entry, holds_key=True):
    """The caption key is kept back until `granted` is set. The pictures' keys are not."""
    seen = SimpleNamespace(news=[], texts=[], frames=0, granted=threading.Event(), gave_up=False)

    def licences(request):
        if request.path != "/licence":
            return False
        if licence_for(request, {KEY_ID: AUDIO_KEY}) != licence_for(request, {}):
            seen.gave_up |= not seen.granted.wait(20)
            request.reply(licence_for(request, KEY_PAIRS if holds_key else {}))
        else:
            request.reply(licence_for(request))
        return True

    with file_server(folder, licences) as server:
        keys = Keys(license_url=f"{server.url}/licence")
        with opened(f"{server.url}/{entry}", keys, seen.news) as seen.source:
            try:
                yield seen
            finally:
                seen.granted.set()


def watch(seen, grant_at):
    """As the player does, with time after the grant for an answer to arrive."""
    feed = seen.source.captions(seen.source.info.text_tracks[0], 0.0)
    for item in seen.source.read():
        found = [item] if isinstance(item, TextSample) else []
        if isinstance(item, VideoFrame):
            seen.frames += 1
            found = feed.take(item.time, wait=False) if feed else []
            if item.time >= grant_at:
                seen.granted.set()
                for thread in threading.enumerate():
                    if isinstance(thread, Background) and thread.is_alive():
                        thread.join(1)
            time.sleep(0.005)
        seen.texts += [cue for cue in CUES for text in found if cue.encode() in text.data]
    assert (seen.frames, seen.gave_up) == (4 * RATE, False)


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_late_key_costs_only_the_cues_before_it(folder, entry):
    with watching(folder, entry) as seen:
        watch(seen, grant_at=2.1)
    assert set(seen.texts) == {"The other, later"}
    assert ["captions are skipped until their key" in line for line in seen.news] == [True]


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_refused_key_costs_only_the_track(folder, entry):
    with watching(folder, entry, holds_key=False) as seen:
        watch(seen, grant_at=0)
    assert seen.texts == []
    assert sum("a caption track is left out" in line for line in seen.news) == 1


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_snapshot_waits_for_the_key(folder, entry):
    with watching(folder, entry) as seen:
        threading.Timer(0.3, seen.granted.set).start()
        seen.source.wait_for_captions()
        feed = seen.source.captions(seen.source.info.text_tracks[0], 0.0)
        items = feed.take(4, wait=True) if feed else seen.source.read()
        texts = b"".join(item.data for item in items if isinstance(item, TextSample))
    assert [cue.encode() in texts for cue in CUES] == [True, True]


def test_the_key_of_aes_128_caption_segments_is_awaited_elsewhere(tmp_path, workshop):
    asked, granted, woken = threading.Event(), threading.Event(), threading.Event()
    playlist = "#EXTM3U\n{}\n#EXTINF:4,\n{}\n#EXT-X-ENDLIST\n"
    ffmpeg(f"-i {workshop.clear()} -an -c copy v.ts", tmp_path)
    key = f'#EXT-X-KEY:METHOD=AES-128,URI="key",IV=0x{IV.hex()}'
    (tmp_path / "v.m3u8").write_text(playlist.format("", "v.ts"))
    (tmp_path / "t.m3u8").write_text(playlist.format(key, "t.vtt"))
    (tmp_path / "m.m3u8").write_text(
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="t",NAME="t",URI="t.m3u8"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=1,SUBTITLES="t"\nv.m3u8\n'
    )
    (tmp_path / "t.vtt").write_bytes(encrypted(b"WEBVTT\n\n00:01.000 --> 00:02.000\nHi", KEY, IV))
    (tmp_path / "key").write_bytes(KEY)

    def late(request):
        if request.path == "/key":
            asked.set()
            granted.wait(20)

    with file_server(tmp_path, late) as server, opened(f"{server.url}/m.m3u8") as source:
        feed = source.captions(source.info.text_tracks[0], 0.0, woken.set)
        assert asked.wait(5)
        assert feed.take(1) == []
        assert sum(isinstance(item, VideoFrame) for item in source.read()) == 4 * RATE
        granted.set()
        assert woken.wait(5)
        assert [b"Hi" in text.data for text in feed.take(1)] == [True]
