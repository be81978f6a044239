"""Sample descriptions: what a track's samples are coded and encrypted with."""

from functools import cached_property

from player.drm.cenc import Defaults, parse_track_defaults
from player.drm.fields import Malformed
from player.source.demux.codec_config import config_from_header
from player.source.demux.mp4.boxes import Box, Children, build
from player.source.samples import CodecConfig

_VISUAL_FIELDS = 78
_AUDIO_FIELDS = {0: 28, 1: 44, 2: 64}  # by QuickTime's version of the entry
_PLAIN_FIELDS = 8
_OVERREAD = 64


class Description:
    """One entry of an stsd box."""

    def __init__(self, entry: Box, headers: tuple[bytes, bytes, bytes]) -> None:
        self.type = entry.type
        self.protection: Defaults | None = None
        self.payload = entry.payload()
        self._headers = headers  # of the movie, the track and the media
        if entry.type in (b"drms", b"drmi"):
            raise Malformed("it is protected by FairPlay, not by Common Encryption")
        if entry.type.startswith(b"enc"):
            self._unwrap(entry)

    def _unwrap(self, entry: Box) -> None:
        """Turn an encv or enca entry back into the clear one that it was made from."""
        size, children = _fields_and_children(entry, self.payload)
        wrappers = [box.children() for box in children.all(b"sinf")]
        if not wrappers:
            raise Malformed(f"{entry.name} has no sinf box")
        wrapper = next((w for w in wrappers if w.inside(b"schi").find(b"tenc")), wrappers[0])
        self.type = wrapper.need(b"frma").fields().take(4)
        scheme_type = wrapper.need(b"schm").fields().take(8)[4:]
        defaults = wrapper.inside(b"schi").find(b"tenc")
        self.protection = parse_track_defaults(
            defaults.payload() if defaults else bytes(4), scheme_type
        )
        kept = (box.whole() for box in children.boxes if box.type != b"sinf")
        self.payload = self.payload[:size] + b"".join(kept)

    @cached_property
    def codec(self) -> CodecConfig | None:
        """FFmpeg reads the entry from a movie of one track and no samples."""
        movie_header, track_header, media_headers = self._headers
        entries = build(b"stsd", (1).to_bytes(8), build(self.type, self.payload))
        media = build(b"mdia", media_headers, build(b"minf", build(b"stbl", entries)))
        movie = build(b"ftyp", b"isom", bytes(4)) + build(
            b"moov", movie_header, build(b"trak", track_header, media)
        )
        # FFmpeg reads past the end of a short box, such as an 18-byte colr, and must find zeros.
        movie += build(b"free", bytes(_OVERREAD))
        return config_from_header(movie, "mp4")


def _fields_and_children(entry: Box, payload: bytes) -> tuple[int, Children]:
    if entry.type == b"encv":
        sizes = [_VISUAL_FIELDS]
    elif entry.type == b"enca":
        # ISO's version 1 adds no fields, while QuickTime's does.
        sizes = [_AUDIO_FIELDS.get(int.from_bytes(payload[8:10]), 0), _AUDIO_FIELDS[0]]
    else:
        sizes = [_PLAIN_FIELDS, max(payload.find(b"sinf") - 4, 0)]
    layouts = [(size, entry.children(size)) for size in sizes]
    return next((layout for layout in layouts if layout[1].find(b"sinf")), layouts[0])
