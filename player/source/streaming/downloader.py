"""Turns one request for a segment into chunks of samples, as its bytes arrive."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count

from player.drm.encryption import Encryption, Scheme
from player.drm.fields import Malformed, OverLimit
from player.errors import DecryptionError
from player.source import limits
from player.source.bounded import BoundedDict
from player.source.clock import Clock
from player.source.demux import segments as demux
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.movie import Movie
from player.source.demux.segments import Init, Media, SegmentDemuxer, SegmentFacts
from player.source.manifest.model import BaseUrl, Representation, Segment
from player.source.net.addresses import is_remote
from player.source.net.byte_access import Data, Memory
from player.source.net.cancel import CancelToken
from player.source.net.failures import refuse_web_page
from player.source.net.fetcher import Fetcher
from player.source.samples import Kind, PlaylistKey
from player.source.secure.keyring import Keyring
from player.source.streaming.error_policy import NotMedia
from player.source.streaming.scheduler import SegmentRequest
from player.source.streaming.selector import BandwidthMeter
from player.source.streaming.tracker import SegmentIndex

_INITS_KEPT, _FILES_KEPT, _INDEXES_KEPT = 6, 4, 64
_SEGMENTS_KEPT, _BYTES_KEPT = 40, limits.DOWNLOAD_AHEAD_BYTES // 2
_SLOW_DOWNLOAD = 0.25  # seconds, after which the first fragments are handed on without the rest
_HINT_TIMEOUT = 4  # part targets; a hinted part should be complete within two
_key_versions = count(1)


@dataclass
class Chunk:
    """Demuxed media from one segment: usually all of it, but less while it is still arriving."""

    request: SegmentRequest
    media: Media
    init: Init = b""
    file: Data | None = None  # a whole file, in place of `media`; its reader demuxes it
    is_first: bool = True  # of its segment
    is_last: bool = True
    is_arriving: bool = False  # the download that it came from is still open
    is_remote: bool = False
    end_offset: int = 0  # in the resource, of the bytes that have been handed on so far
    offset: float = 0.0  # from its timestamps to the timeline, once the adjuster has placed it

    @property
    def size(self) -> int:
        return sum(len(sample.data) for sample in self.media.samples)

    @property
    def key_names(self) -> list[tuple[bytes | None, PlaylistKey | None]]:
        """The keys that its samples need."""
        used = ((s.encryption.key_id, s.playlist_key) for s in self.media.samples if s.encryption)
        return list(dict.fromkeys(used))


class SegmentDownloader:
    """Fetches, decrypts whole segments and demuxes, for one track. It makes one attempt each time.

    Opening, seeking and stepping come back to the same segments, so it caches the latest. Any
    thread may call it, and every call may block on a server.
    """

    def __init__(
        self,
        fetcher: Fetcher,
        keyring: Keyring,
        clock: Clock,
        meter: BandwidthMeter,
        file_token: CancelToken,
    ) -> None:
        """`file_token` is the reader's, as whole files stay open and are read on its thread."""
        self.demuxer = SegmentDemuxer()
        self._fetcher, self._keyring, self._clock, self._meter = fetcher, keyring, clock, meter
        self._file_token = file_token
        self._lock = threading.Lock()  # for the caches
        self._segments: OrderedDict[object, bytes] = OrderedDict()
        self._files: OrderedDict[str, Data] = OrderedDict()
        self._inits: BoundedDict[object, Init] = BoundedDict(_INITS_KEPT)
        self._indexes: BoundedDict[Segment, list[Segment]] = BoundedDict(_INDEXES_KEPT)
        self._key_tags: BoundedDict[object, PlaylistKey] = BoundedDict(256)

    def chunks(
        self,
        request: SegmentRequest,
        base: BaseUrl | None,
        token: CancelToken,
        *,
        resume_at: int = 0,
        is_live: bool = False,
    ) -> Generator[Chunk]:
        """Raises `FetchError`, which is `NotMedia` if the segment is empty or cannot be demuxed.

        `resume_at` is the `end_offset` of the last chunk that an earlier attempt handed on.
        """
        _, representation, segment, _ = request
        is_text = representation.kind is Kind.TEXT
        url = segment.resource(base).url
        if segment.is_whole_file and not is_text:
            yield Chunk(request, Media("unknown"), file=self._open_file(url))
            return
        init = self.init(request, base, token)
        playlist_key = self._playlist_key(request, token, is_live)
        facts, is_first = facts_of(request), resume_at <= (segment.byte_range or (0,))[0]
        timer, reached = _BurstTimer(self._clock, self._meter), segment.start
        with closing(self._bodies(request, base, init, token, resume_at, timer)) as bodies:
            for data, is_complete in bodies:
                try:
                    for media, is_last in _with_last(self._demux(data, init, facts, is_text)):
                        self._apply_keys(request, media, playlist_key)
                        if extent := next(iter(media.extents.values()), None):
                            facts = facts._replace(timestamp=extent.end)
                            reached += extent.end - extent.first
                            if segment.is_chunked:
                                timer.on_chunk(reached, extent.end - extent.first)
                        yield Chunk(
                            request,
                            media,
                            init,
                            is_first=is_first,
                            is_last=is_complete and is_last,
                            is_arriving=not is_complete,
                            is_remote=is_remote(url),
                            end_offset=data.end,
                        )
                        is_first = False
                except OverLimit:
                    raise
                except Malformed as fault:
                    self._forget(request)
                    raise NotMedia(url, fault) from None

    def first_chunk(
        self, request: SegmentRequest, base: BaseUrl | None, token: CancelToken
    ) -> Chunk:
        """Look into a segment that is not being played."""
        with closing(self.chunks(request, base, token)) as chunks:
            return next(chunks)

    def close(self) -> None:
        """Free the caches now, as loaders and their policies keep each other until collected."""
        with self._lock:
            self._segments.clear()
            self._inits.clear()
            self.demuxer = SegmentDemuxer()

    def content(self, segment: Segment, token: CancelToken) -> Data:
        """Fetch a segment without demuxing or caching it."""
        content = self._decrypted(segment, self._whole(segment, None, token, "segment"), token)
        return Memory(
            content,
            0
            if segment.key and segment.key.scheme.covers_segment
            else (segment.byte_range or (0,))[0],
        )

    def init(self, request: SegmentRequest, base: BaseUrl | None, token: CancelToken) -> Init:
        if not (segment := request.segment.init):
            return b""
        # An encoder that restarts may write another initialization segment to the same address.
        name = segment.resource(), segment.key, request.period.start, request.segment.discontinuity
        if (init := self._inits.get(name)) is None:
            content = self._whole(segment, base, token, "init", limits.BOX_BYTES)
            if content[4:8] != b"ftyp":  # packagers differ on whether to encrypt it
                content = self._decrypted(segment, content, token)
            init = demux.parse_init(content)
        with self._lock:
            self._inits[name] = init
        return init

    def with_subsegments(
        self,
        representation: Representation,
        index: SegmentIndex,
        base: BaseUrl | None,
        token: CancelToken,
    ) -> SegmentIndex:
        """Cut a single file into the segments that its sidx box lists, if those cover all of it."""
        sidx_end, whole = index.sidx_end, next(iter(index.segments), None)
        if not (sidx_end and whole and whole.is_whole_file and sidx_end <= limits.BOX_BYTES):
            return index
        if (found := self._indexes.get(whole)) is None:
            head = self._whole(whole._replace(byte_range=(0, sidx_end)), base, token, "segment")
            init_end, listed = demux.read_sidx(Memory(head))
            init = Segment(whole.base, whole.uri, (0, init_end), query=whole.query)
            offset, pattern = (
                representation.media_offset or 0.0,
                whole._replace(is_whole_file=False),
            )
            found = [
                pattern._replace(byte_range=part, start=time + offset, duration=length, init=init)
                for part, time, length in listed
            ]
            length = sum(segment.duration for segment in found)
            if len(found) < 2 or length <= whole.duration - found[0].duration:
                found = [whole]
            with self._lock:
                self._indexes[whole] = found
        return index._replace(segments=found)

    def _demux(self, data: Data, init: Init, facts: SegmentFacts, is_text: bool) -> Iterator[Media]:
        if is_text and not isinstance(init, Movie) and not looks_like_mp4(data.head(8)):
            content = data.whole(limits.MANIFEST_BYTES, "a caption segment")
            return iter([demux.caption_document(content, init)])
        if data.end > data.start:
            return self.demuxer.demux(data, init, facts)
        return iter([Media("mp4" if isinstance(init, Movie) else "unknown")])

    def _bodies(
        self,
        request: SegmentRequest,
        base: BaseUrl | None,
        init: Init,
        token: CancelToken,
        resume_at: int,
        timer: _BurstTimer,
    ) -> Generator[tuple[Data, bool]]:
        """Give the segment's bytes in runs of whole fragments, each with whether it is the last."""
        segment, is_text = request.segment, request.representation.kind is Kind.TEXT
        resource, name = segment.resource(base), _cache_name(request)
        first = (segment.byte_range or (0,))[0]
        is_sealed = bool(segment.key and segment.key.scheme.covers_segment)
        handed = max(resume_at - first, 0)
        if (content := self._segments.get(name)) is None:
            if segment.key and is_sealed:
                self._keyring.prefetch(segment.key.key_id, segment.key.playlist_key)
            if resource.url.startswith("file:") and not resource.byte_range and not is_sealed:
                file = self._fetcher.open_file(resource.url, token)
                if file.end > limits.SEGMENT_BYTES:
                    yield file, True  # it is read in place, and closed with the fetcher
                    return
                file.close()
            may_split = isinstance(init, Movie) and (segment.is_chunked or len(init.tracks) == 1)
            timeout = max(_HINT_TIMEOUT * segment.duration, 1.0) if segment.is_hint else None
            if segment.is_chunked and not segment.is_part:
                timeout = 10.0 + segment.duration  # the encoder sets the pace of the whole answer
            began, body, end = timer.start(), bytearray(), 0
            kind = "captions" if is_text else "segment"
            with self._fetcher.download(resource, token, kind=kind, timeout=timeout) as download:
                for received in download:
                    timer.on_bytes(len(received), begins_chunk=len(body) == end)
                    body += received
                    end = demux.complete_fragments(body, end)
                    is_slow = segment.is_chunked or self._clock.now() - began > _SLOW_DOWNLOAD
                    if may_split and is_slow and not is_sealed and handed < end != download.size:
                        yield Memory(bytes(body[handed:end]), first + handed), False
                        handed = end
            if download.is_remote:
                refuse_web_page(download.url, bytes(body[:256]))
                if body and not segment.is_chunked:
                    self._meter.add(len(body), self._clock.now() - began)
            content = self._decrypted(segment, bytes(body), token)
            if not content and not is_text:
                raise NotMedia(resource.url)
            self._remember(name, content, download.is_remote)
        yield Memory(content[handed:], (0 if is_sealed else first) + handed), True

    def _whole(
        self,
        segment: Segment,
        base: BaseUrl | None,
        token: CancelToken,
        kind: str,
        limit: int = limits.SEGMENT_BYTES,
    ) -> bytes:
        with self._fetcher.download(
            segment.resource(base), token, kind=kind, limit=limit
        ) as download:
            content = b"".join(download)
        if download.is_remote:
            refuse_web_page(download.url, content[:256])
        if not content and download.is_remote:
            raise NotMedia(download.url)
        return content

    def _open_file(self, url: str) -> Data:
        if (file := self._files.get(url)) is None:
            file = self._fetcher.open_file(url, self._file_token)
            if file.remote:
                refuse_web_page(url, file.head(256))
        with self._lock:
            self._files[url] = file
            self._files.move_to_end(url)
            if len(self._files) > _FILES_KEPT:
                self._files.popitem(last=False)[1].close()
        return file

    def _decrypted(self, segment: Segment, content: bytes, token: CancelToken) -> bytes:
        if not (key := segment.key) or not key.scheme.covers_segment:
            return content
        return self._keyring.decrypt_segment(
            key.scheme, key.key_id, key.playlist_key, segment.iv, content, token, demux.is_media
        )

    def _playlist_key(
        self, request: SegmentRequest, token: CancelToken, is_live: bool
    ) -> PlaylistKey | None:
        """A live origin may put a new SAMPLE-AES key at an old address, so a new tag refetches it.

        A whole segment shows by itself whether its key is right, and the keyring handles that.
        """
        if not (key := request.segment.key):
            return None
        address = key.playlist_key
        if not is_live or key.scheme.covers_segment or not address.uri:
            return address
        if (found := self._key_tags.get(key)) is None:
            found = self._key_tags.get(address)
            with suppress(DecryptionError):  # an address may work only once
                if found:
                    renewed = address._replace(version=next(_key_versions))
                    self._keyring.require_key(
                        request.representation.kind, key.key_id, renewed, token
                    )
                    found = renewed
            with self._lock:
                found = self._key_tags[key] = self._key_tags[address] = found or address
        return found

    def _apply_keys(
        self, request: SegmentRequest, media: Media, playlist_key: PlaylistKey | None
    ) -> None:
        for sample in media.samples:
            sample.playlist_key = playlist_key
            if (own := sample.encryption) and own.key_id and not any(own.key_id):
                sample.encryption = own._replace(key_id=real_key_id(request, own.key_id))

    def _remember(self, name: object, content: bytes, is_remote: bool) -> None:
        with self._lock:
            kept = self._segments
            kept[name] = content
            most = _SEGMENTS_KEPT if is_remote else 2
            while len(kept) > most or (
                len(kept) > 2 and sum(map(len, kept.values())) > _BYTES_KEPT
            ):
                kept.popitem(last=False)

    def _forget(self, request: SegmentRequest) -> None:
        with self._lock:
            self._segments.pop(_cache_name(request), None)


class _BurstTimer:
    """Times the line during one download of a low-latency segment.

    Its chunks come at the encoder's pace, which says nothing about the line. So the wait for a
    chunk's first bytes counts only if the encoder had already written that chunk.
    """

    def __init__(self, clock: Clock, meter: BandwidthMeter) -> None:
        self._now, self._meter = clock.now, meter
        self._received = self._timed = 0  # bytes since the last chunk
        self._seconds = self._waiting_since = 0.0

    def start(self) -> float:
        self._waiting_since = self._now()
        return self._waiting_since

    def on_bytes(self, size: int, begins_chunk: bool) -> None:
        now = self._now()
        self._received += size
        if not begins_chunk or self._meter.is_behind_encoder:
            self._timed += size
            self._seconds += now - self._waiting_since
        self._waiting_since = now

    def on_chunk(self, end: float, duration: float) -> None:
        """A chunk that came in one read counts as having taken a millisecond."""
        if self._received:
            size, seconds = self._timed or self._received, max(self._seconds, 0.001)
            self._meter.add_burst(size, seconds, duration, lag=self.start() - end)
        self._received = self._timed = 0
        self._seconds = 0.0


def facts_of(request: SegmentRequest) -> SegmentFacts:
    segment, key = request.segment, request.segment.key
    encryption = None
    if key and key.scheme is Scheme.SAMPLE_AES:
        encryption = Encryption(key.scheme, key.key_id, segment.iv)
    timestamp = segment.start - (request.representation.media_offset or 0.0)
    return SegmentFacts(segment.start, segment.duration, timestamp, request.encode, encryption)


def real_key_id(request: SegmentRequest, key_id: bytes) -> bytes:
    """Some packagers leave zeros in the media, and name the key only in the manifest."""
    if any(key_id):
        return key_id
    key = request.segment.key
    return request.representation.protection.key_id or (key and key.key_id) or key_id


def _cache_name(request: SegmentRequest) -> object:
    return request.segment.resource(), round(request.segment.start, 3)


def _with_last(items: Iterator[Media]) -> Iterator[tuple[Media, bool]]:
    current = next(items)
    for following in items:
        yield current, False
        current = following
    yield current, True
