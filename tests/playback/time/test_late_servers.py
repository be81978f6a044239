"""Whatever a server is late with, the clock waits for it. Only the clock is simulated."""

import threading
import time
from contextlib import closing

import pytest

from player.playback.decode_thread import DecodeThread
from player.playback.time.transport import PlayRange, Transport
from player.source.net import remote_file
from player.source.secure.keys import Keys
from tests.support.clips import RATE, VIDEO_ID
from tests.support.file_server import file_server
from tests.support.licences import licence_for
from tests.support.packaged import KEY_PAIRS, package
from tests.support.reading import opened

BLOCK = 8 << 10


def late_segment(request, size):
    return request.path == "/m2.m4s"


def late_key(request, size):
    return request.path == "/licence"


def late_range(request, size):
    return int(request.headers["Range"][6:].partition("-")[0]) // BLOCK == size // 2 // BLOCK


@pytest.mark.parametrize(
    ("kind", "is_late"),
    [("hls-muxed-fmp4", late_segment), ("key-rotation", late_key), ("matroska", late_range)],
)
def test_a_short_stall_costs_no_frame(workshop, monkeypatch, kind, is_late):
    monkeypatch.setattr(remote_file, "_BLOCK", BLOCK)
    path, asked, over = package(workshop, kind), threading.Event(), threading.Event()
    now, shown, stalled_rounds = 0.0, [], 0

    def fault(request):
        if is_late(request, path.stat().st_size):
            asked.set()
            over.wait(20)
        return request.path == "/licence" and not request.reply(licence_for(request))

    def is_stalled():
        return asked.is_set() and not over.is_set() and source.is_waiting

    with file_server(path.parent, fault) as server:
        first_key = {bytes.fromhex(VIDEO_ID): bytes.fromhex(KEY_PAIRS[VIDEO_ID])}
        keys = Keys(first_key, license_url=f"{server.url}/licence")
        source = opened(f"{server.url}/{path.name}", keys, audio=False)
        with closing(DecodeThread(source, 0.0)) as decoder:
            transport = Transport(decoder, PlayRange(), lambda: now)
            while not transport.finished:
                deadline = time.monotonic() + 10
                while not (decoder.is_primed() or is_stalled()):
                    assert time.monotonic() < deadline, "it waits, and does not say so"
                    time.sleep(0.001)
                shown += [transport.frame.time] if transport.advance() else []
                now += 0.02
                stalled_rounds += transport.is_starved
                if stalled_rounds == 20:  # sooner than the clock would give up on a slow decoder
                    over.set()
    assert over.is_set() and asked.is_set()
    assert (len(shown), transport.dropped) == (4 * RATE, 0)
