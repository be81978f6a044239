"""The payloads of Common Encryption's boxes: tenc, seig, senc entries, and their PIFF forms."""

import struct
from typing import NamedTuple

from player.drm.encryption import Encryption, Scheme, Subsamples
from player.drm.fields import Fields, Malformed

_SUBSAMPLE = struct.Struct(">HI")
_PIFF_CBC = 2


class Defaults(NamedTuple):
    """How a track, or a group of its samples, is encrypted."""

    scheme: Scheme
    protected: bool
    key_id: bytes
    iv_size: int
    constant_iv: bytes = b""
    pattern: tuple[int, int] = (0, 0)


def parse_track_defaults(payload: bytes, scheme_type: bytes) -> Defaults:
    """Parse a tenc box. In PIFF's form, an algorithm number stands for the protected flag."""
    fields = Fields(payload, "the tenc box")
    version, _ = fields.version_and_flags()
    if scheme_type == b"piff":
        return parse_piff_defaults(fields)
    if scheme_type not in (b"cenc", b"cens", b"cbc1", b"cbcs"):
        raise Malformed(f"its scheme {scheme_type.decode('latin-1')!r} is not Common Encryption")
    defaults = parse_group_defaults(fields, Scheme(scheme_type.decode()))
    return defaults if version else defaults._replace(pattern=(0, 0))


def parse_piff_defaults(fields: Fields) -> Defaults:
    algorithm, iv_size = fields.number(3), _iv_size(fields)
    scheme = Scheme.CBC1 if algorithm == _PIFF_CBC else Scheme.CENC
    return Defaults(scheme, bool(algorithm), fields.take(16), iv_size)


def parse_group_defaults(fields: Fields, scheme: Scheme) -> Defaults:
    """Parse a seig entry, or the part of a tenc box that has the same layout."""
    _, pattern, protected = fields.take(3)
    iv_size, key_id = _iv_size(fields), fields.take(16)
    constant_iv = fields.take(_iv_size(fields)) if protected and not iv_size else b""
    return Defaults(scheme, bool(protected), key_id, iv_size, constant_iv, divmod(pattern, 16))


def _iv_size(fields: Fields) -> int:
    size = fields.number(1)
    if size > 16:
        raise Malformed(f"an IV of {size} bytes is longer than an AES block")
    return size


def parse_sample_entry(fields: Fields, defaults: Defaults, has_subsamples: bool) -> Encryption:
    """Parse one sample's auxiliary information, from senc or from wherever saio points."""
    iv = fields.take(defaults.iv_size) or defaults.constant_iv
    subsamples: Subsamples = ()
    if has_subsamples:
        subsamples = tuple(_SUBSAMPLE.iter_unpack(fields.take(fields.number(2) * _SUBSAMPLE.size)))
    return Encryption(defaults.scheme, defaults.key_id, iv, subsamples, defaults.pattern)
