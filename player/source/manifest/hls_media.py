"""A media playlist, read into segments that count from time zero."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import urljoin

from player.drm.encryption import Scheme
from player.drm.fields import Malformed
from player.source import limits
from player.source.manifest.dates import unix_time
from player.source.manifest.hls_lines import (
    Attributes,
    attributes,
    duration,
    lines,
    start_offset,
    whole_number,
)
from player.source.manifest.segments import Segment, SegmentKey
from player.source.samples import PlaylistKey

_METHODS = {
    "AES-128": Scheme.AES_128,
    "SAMPLE-AES": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CTR": Scheme.SAMPLE_AES,
    "SAMPLE-AES-CENC": Scheme.SAMPLE_AES,
}
_SHORTEST_SEGMENT = 0.001  # so that no two begin together
_MOST_KEY_FORMATS = 16


@dataclass
class MediaPlaylist:
    segments: list[Segment] = field(default_factory=list)
    finished: bool = False
    target: float = 0.0  # the longest that a segment lasts
    hold_back: float | None = None
    start: float | None = None  # of EXT-X-START
    date: float | None = None  # the Unix time of time zero


def parse_media(text: str, url: str, inherited: Attributes) -> MediaPlaylist:
    playlist, bases, keys = MediaPlaylist(), (url,), _Keys(url)
    segments = playlist.segments
    time = 0.0
    number = epoch = range_end = 0
    length = byte_range = init = None
    is_gap = False
    for tag, value in lines(text, url, {}, inherited):
        if tag == "EXTINF":
            length = max(duration(value.partition(",")[0], tag), _SHORTEST_SEGMENT)
        elif not tag:
            if length is None:
                raise Malformed("its playlist has a segment without #EXTINF")
            if len(segments) >= limits.SEGMENTS:
                raise Malformed(f"its playlist has over {limits.SEGMENTS:,} segments")
            if not is_gap:
                segments.append(
                    Segment(bases, value, byte_range, time, length, init, keys.use(), number, epoch)
                )
            time, number = time + length, number + 1
            length = byte_range = None
            is_gap = False
        elif tag == "EXT-X-GAP":
            is_gap = True
        elif tag == "EXT-X-BYTERANGE":
            byte_range = _byte_range(value, range_end)
            range_end = byte_range[1]
        elif tag == "EXT-X-KEY":
            keys.add(attributes(value))
        elif tag == "EXT-X-MAP":
            init = _initialization(attributes(value), bases, keys.use(), number)
        elif tag == "EXT-X-MEDIA-SEQUENCE":
            number = whole_number(value, tag)
        elif tag == "EXT-X-DISCONTINUITY-SEQUENCE":
            epoch = whole_number(value, tag)
        elif tag == "EXT-X-DISCONTINUITY":
            epoch += 1
        else:
            _note(playlist, tag, value, time)
    playlist.target = playlist.target or max((s.duration for s in segments), default=1.0)
    return playlist


def _note(playlist: MediaPlaylist, tag: str, value: str, time: float) -> None:
    if tag == "EXT-X-ENDLIST" or (tag, value) == ("EXT-X-PLAYLIST-TYPE", "VOD"):
        playlist.finished = True
    with suppress(Malformed):  # these only refine live playback
        if tag == "EXT-X-TARGETDURATION":
            playlist.target = duration(value, tag)
        elif tag == "EXT-X-SERVER-CONTROL":
            playlist.hold_back = duration(attributes(value).get("HOLD-BACK", ""), tag)
        elif tag == "EXT-X-START":
            playlist.start = start_offset(value)
        elif tag == "EXT-X-PROGRAM-DATE-TIME":
            playlist.date = unix_time(value) - time


def _initialization(
    given: Attributes, bases: tuple[str, ...], key: SegmentKey | None, number: int
) -> Segment:
    part = _byte_range(given["BYTERANGE"], 0) if "BYTERANGE" in given else None
    init = Segment(bases, given.get("URI", ""), part)
    if not key or key.scheme is not Scheme.AES_128:
        return init
    return init._replace(key=key, number=0 if key.iv else number)


class _Keys:
    """Each key lasts until the next of the same KEYFORMAT (RFC 8216, 4.3.2.4)."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._by_format: dict[str, Attributes] = {}
        self._key: SegmentKey | None = None
        self._changed = False

    def add(self, given: Attributes) -> None:
        name = given.get("KEYFORMAT", "identity")
        if given.get("URI", "").startswith("skd:") and name == "identity":
            name = "skd"
        self._by_format.pop(name, None)
        if given.get("METHOD") != "NONE":
            if len(self._by_format) < _MOST_KEY_FORMATS or name == "identity":
                self._by_format[name] = given
        elif name == "identity":
            self._by_format.clear()
        self._changed = True

    def use(self) -> SegmentKey | None:
        if self._changed:
            self._key, self._changed = self._choose(), False
        return self._key

    def _choose(self) -> SegmentKey | None:
        """Ours if there is one. Else the user has to give what another system would."""
        offers = list(self._by_format.values())[::-1]
        if not offers:
            return None
        ours = self._by_format.get("identity")
        best = ours or max(offers, key=lambda given: given.get("METHOD") in _METHODS)
        if (method := best.get("METHOD", "")) not in _METHODS:
            raise Malformed(f"its playlist's encryption method {method[:40]!r} is unknown")
        key_id = _block(best, "KEYID")
        for other in offers:
            with suppress(Malformed):
                is_same = other.get("METHOD") == method
                key_id = key_id or (_block(other, "KEYID") if is_same else None)
        named = PlaylistKey(self._url, ours.get("URI") if ours else None)
        if named.uri:
            with suppress(ValueError):  # playlists that share a key then fetch it once
                named = PlaylistKey(urljoin(self._url, "/"), urljoin(self._url, named.uri))
        return SegmentKey(_METHODS[method], named, _block(best, "IV"), key_id)


def _byte_range(text: str, previous_end: int) -> tuple[int, int]:
    length, _, offset = text.partition("@")
    start = whole_number(offset, "BYTERANGE") if offset else previous_end
    return start, start + whole_number(length, "BYTERANGE")


def _block(given: Attributes, name: str) -> bytes | None:
    if name not in given:
        return None
    if not (digits := re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]{1,32})", given[name])):
        raise Malformed(f"its playlist's {name} is not a 128-bit number in hex")
    return int(digits[1], 16).to_bytes(16)
