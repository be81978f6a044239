"""Fetching one segment and its initialization, with whole-segment encryption removed."""

from __future__ import annotations

import threading
from collections import OrderedDict
from typing import NamedTuple

from player.source import limits
from player.source.bounded import BoundedDict
from player.source.choice.bandwidth import Bandwidth
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.movie import Movie
from player.source.demux.mp4.whole_file import read_head
from player.source.demux.ts_packets import PACKET, sync_offset
from player.source.manifest.segments import Segment
from player.source.manifest.timeline import Offer, Period
from player.source.net.byte_access import Data, Memory
from player.source.net.cancel import CancelToken
from player.source.reading import Context
from player.source.samples import Kind
from player.source.schedule.mirrors import Mirrors

_SIGNATURES = (b"ID3", b"WEBVTT", b"\xef\xbb\xbfWEBVTT", b"\x1a\x45\xdf\xa3", b"<?xml", b"<tt")
_FRAME_SYNCS = (b"\xff\xf1", b"\xff\xf9", b"\xff\xfb", b"\x0b\x77")
_WEBM_CLUSTER = b"\x1f\x43\xb6\x75"
_INITS_KEPT = 6  # each holds a decoder
_DOWNLOADS_KEPT, _FILES_KEPT = 40, 5
_BYTES_KEPT = limits.DOWNLOAD_AHEAD_BYTES * 3 // 2


class Piece(NamedTuple):
    """A segment, ready to be demuxed."""

    period: Period
    offer: Offer
    segment: Segment
    data: Data | None  # None for a whole file, which its reader opens
    init: Movie | bytes
    may_overrun: bool = False  # its period's stated end is probably just rounded

    @property
    def end(self) -> float:
        """Where the next one takes over. A period may end inside a segment."""
        return self.segment.end if self.may_overrun else min(self.segment.end, self.period.end)

    @property
    def size(self) -> int:
        return self.data.end - self.data.start if self.data else 0


class Lull(NamedTuple):
    """A stretch in which a track has nothing."""

    start: float
    end: float


class Loader:
    """For one track. Opening, seeking and stepping come back to the same segments, so the
    latest are kept. Threads may share it."""

    def __init__(self, context: Context, mirrors: Mirrors, bandwidth: Bandwidth) -> None:
        self.latest: Piece | None = None  # that a route has given
        self._context, self._mirrors, self._bandwidth = context, mirrors, bandwidth
        self._inits: BoundedDict[Segment, Movie | bytes] = BoundedDict(_INITS_KEPT)
        self._kept: OrderedDict[object, Data] = OrderedDict()
        self._busy: BoundedDict[object, threading.Lock] = BoundedDict(16)
        self._lock = threading.Lock()

    def piece(self, period: Period, offer: Offer, segment: Segment, cancel: CancelToken) -> Piece:
        if segment.whole_file and offer.kind is not Kind.TEXT:
            return Piece(period, offer, segment, None, b"")
        name = segment.bases, segment.uri, segment.byte_range, round(segment.start, 3)
        with self._lock:
            busy = self._busy.setdefault(name, threading.Lock())
        with cancel.holding(busy):
            init = self.init(segment.init, cancel) if segment.init else b""
            data = self._kept.get(name)
            if data is None:
                kind = "captions" if offer.kind is Kind.TEXT else "segment"
                data = self._load(segment._replace(whole_file=False), cancel, kind)
            self._keep(name, data)
        if isinstance(init, Movie) and _is_transport_stream(data.head(1024)):
            init = b""  # an EXT-X-MAP cannot be taken back after an advert
        return Piece(period, offer, segment, data, init)

    def _keep(self, name: object, data: Data) -> None:
        with self._lock:
            kept = self._kept
            kept[name] = data
            kept.move_to_end(name)
            most = _DOWNLOADS_KEPT if data.downloaded else _FILES_KEPT
            while len(kept) > most or (
                len(kept) > 2 and sum(d.end - d.start for d in kept.values()) > _BYTES_KEPT
            ):
                kept.popitem(last=False)

    def init(self, segment: Segment, cancel: CancelToken) -> Movie | bytes:
        if (init := self._inits.get(segment)) is None:
            data = self._load(segment, cancel, "init")
            content = data.whole(limits.BOX_BYTES, "an initialization segment")
            init = read_head(Memory(content))[0] if looks_like_mp4(content) else content
        with self._lock:
            self._inits[segment] = init
        return init

    def _load(self, segment: Segment, cancel: CancelToken, kind: str) -> Data:
        context, key = self._context, segment.key
        seals = key is not None and key.scheme.covers_segment
        if key and seals and kind != "init":
            context.keyring.prefetch(key.key_id, key.named)
        began = context.clock.now()
        data = self._mirrors.open(segment, cancel, kind)
        if data.downloaded and kind == "segment":
            self._bandwidth.note(data.end - data.start, context.clock.now() - began)
        if data.end - data.start > limits.SEGMENT_BYTES and not seals:
            return context.resources.enter_context(data)  # a file, to be read in place
        with data:
            content = data.whole(limits.SEGMENT_BYTES, "a segment")
        if kind == "init" and content[4:8] == b"ftyp":  # packagers differ on whether to encrypt it
            seals = False
        loaded = (
            Memory(self._unseal(segment, content, cancel)) if seals else Memory(content, data.start)
        )
        loaded.url, loaded.downloaded = data.url, data.downloaded
        return loaded

    def _unseal(self, segment: Segment, content: bytes, cancel: CancelToken) -> bytes:
        key = segment.key
        assert key
        return self._context.keyring.decrypt_segment(
            key.scheme, key.key_id, key.named, segment.iv, content, cancel, _is_media
        )


def _is_media(content: bytes) -> bool:
    if content.startswith((*_SIGNATURES, *_FRAME_SYNCS, _WEBM_CLUSTER)) or looks_like_mp4(content):
        return True
    return _is_transport_stream(content)


def _is_transport_stream(content: bytes) -> bool:
    return (
        len(content) > PACKET and not looks_like_mp4(content) and sync_offset(content) is not None
    )
