"""Which key, IV and subsamples each sample of an stbl or a traf box has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat
from typing import NamedTuple

from player.drm import cenc
from player.drm.cenc import Defaults
from player.drm.encryption import Encryption
from player.drm.fields import Fields, Malformed
from player.source.demux.mp4.boxes import Box, Children, Table
from player.source.net.byte_access import Data

_LOCAL_GROUPS = 0x10000  # higher group numbers refer to the fragment's own descriptions
_OVERRIDES_DEFAULTS = 0x1
_HAS_SUBSAMPLES = 0x2
_AUXILIARY_TYPES = (b"cenc", b"cens", b"cbc1", b"cbcs", b"piff", bytes(4))
_WINDOW = 16 << 10
_ONE_RUN: Sequence[int] | Table = (0,)


def group_descriptions(boxes: Children, track: Defaults | None) -> list[Defaults]:
    box = _seig_box(boxes, b"sgpd")
    if not box or not track:
        return []
    fields = box.fields()
    version, _ = fields.version_and_flags()
    fields.take(4)
    length = fields.number(4) if version else None
    fields.take(4 if version >= 2 else 0)
    groups = []
    for _ in range(fields.number(4)):
        entry = fields
        if length is not None:
            entry = Fields(fields.take(length or fields.number(4)), "a seig entry")
        groups.append(cenc.parse_group_defaults(entry, track.scheme))
    return groups


def _seig_box(boxes: Children, box_type: bytes) -> Box | None:
    return next((box for box in boxes.all(box_type) if box.fields(8).take(8)[4:] == b"seig"), None)


def _auxiliary_box(boxes: Children, box_type: bytes) -> tuple[Box, int, int] | None:
    """The saiz or saio box that is about encryption, its version, and its header's size."""
    for box in boxes.all(box_type):
        fields = box.fields(8)
        version, flags = fields.version_and_flags()
        if not flags & 1:
            return box, version, 4
        if fields.take(4) in _AUXILIARY_TYPES:
            return box, version, 12
    return None


class SampleProtection:
    """Reads the encryption boxes of one stbl or traf: senc, saiz, saio, sbgp and sgpd."""

    def __init__(self, boxes: Children, track: Defaults, track_groups: Sequence[Defaults]) -> None:
        self._boxes, self._track = boxes, track
        self._groups = dict(enumerate(track_groups, 1))
        if boxes.parent.type == b"traf":
            local = group_descriptions(boxes, track)
            # Some packagers number a fragment's own groups from 1.
            self._groups = dict(enumerate(local, 1)) | self._groups
            self._groups.update(enumerate(local, _LOCAL_GROUPS + 1))
        self._membership = None
        if box := _seig_box(boxes, b"sbgp"):
            self._membership = Table(box, "II", skip=12 if box.fields(1).number(1) else 8)

        self._override: Defaults | None = None
        self.listed = 0  # samples that senc has entries for
        self._senc = boxes.find(b"senc")
        if self._senc:
            fields = self._senc.fields(28)
            _, self._senc_flags = fields.version_and_flags()
            if self._senc_flags & _OVERRIDES_DEFAULTS:
                self._override = cenc.parse_piff_defaults(fields)
            self.listed = fields.number(4)
            if not self.listed:
                self._senc = None
                return
            self._senc_start = self._senc.body + fields.position
            self._senc_size = self._senc.end - self._senc_start

    @property
    def changes_keys(self) -> bool:
        return bool(self._membership or self._override)

    def key_ids(self, default: Defaults | None, samples: int) -> list[bytes]:
        used = []
        for count, number in self._membership.rows() if self._membership else ():
            used.append(self._group(number) or self._override or default)
            samples -= count
        if samples > 0:
            used.append(self._override or default)
        return list(dict.fromkeys(group.key_id for group in used if group and group.protected))

    def reader(self, data: Data, base: int = 0, first: int = 0) -> EncryptionReader:
        """A reader that begins at sample number `first`. Offsets in saio count from `base`."""
        runs = self._membership.rows() if self._membership else ()
        members = (repeat(self._group(n) or self._override, count) for count, n in runs)
        groups: Iterator[Defaults | None] = chain(
            chain.from_iterable(members), repeat(self._override)
        )
        sizes = self._sizes()
        # saiz cannot express more than 255 bytes, so senc is believed where they disagree.
        if self._senc and (not sizes or sizes.before(sizes.samples) != self._senc_size):
            flagged = bool(self._senc_flags & _HAS_SUBSAMPLES)
            reader = EncryptionReader(self._senc.data, [self._senc_start], groups, flagged)
            for _ in range(first):
                reader.next(self._track)
            return reader
        groups = islice(groups, first, None)
        if not sizes:
            return EncryptionReader(data, [0], groups, repeat(0))
        if self._senc:
            data, base, offsets = self._senc.data, self._senc_start, _ONE_RUN
        elif found := _auxiliary_box(self._boxes, b"saio"):
            box, version, skip = found
            offsets = Table(box, "Q" if version else "I", skip)
        else:
            raise Malformed("it has a saiz box without saio")
        if len(offsets) == 1:
            base += sizes.before(first)
        return EncryptionReader(data, offsets, groups, sizes.starting_at(first), base)

    def _group(self, number: int) -> Defaults | None:
        if number and number not in self._groups:
            raise Malformed("a sample belongs to a key group that is not described")
        return self._groups.get(number)

    def _sizes(self) -> _Sizes | None:
        if not (found := _auxiliary_box(self._boxes, b"saiz")):
            return None
        box, _, skip = found
        fields = box.fields(skip + 5)
        fields.take(skip)
        constant, count = fields.number(1), fields.number(4)
        return _Sizes(count, constant, None if constant else Table(box, "B", skip + 1))


class _Sizes(NamedTuple):
    """A saiz box: the size of each sample's auxiliary information."""

    samples: int
    constant: int
    table: Table | None

    def before(self, sample: int) -> int:
        return self.table.byte_sum(sample) if self.table else self.constant * sample

    def starting_at(self, sample: int) -> Iterator[int]:
        rest = max(self.samples - sample, 0)
        listed = self.table.values(sample) if self.table else repeat(self.constant, rest)
        return chain(listed, repeat(0))


class EncryptionReader:
    """Steps through auxiliary information, one sample at a time."""

    def __init__(
        self,
        data: Data,
        offsets: Sequence[int] | Table,
        groups: Iterator[Defaults | None],
        layout: Iterator[int] | bool,
        base: int = 0,
    ) -> None:
        """`layout` is each entry's size, or else whether all entries list subsamples."""
        self._data, self._offsets, self._base = data, offsets, base
        self._groups, self._layout = groups, layout
        self._position = base + offsets[0]
        self._window_start, self._window = 0, b""

    def start_run(self, index: int) -> None:
        """Move to a chunk or track run. saio has one offset for each, or one for all samples."""
        if 1 < len(self._offsets) > index:
            self._position = self._base + self._offsets[index]

    def next(self, default: Defaults | None) -> Encryption | None:
        """How the next sample is encrypted, or None if it is clear.

        `default` comes from the sample's description, and is None if that description is clear.
        """
        group = next(self._groups) or default
        iv_size = group.iv_size if group else 0
        if isinstance(self._layout, bool):
            size = iv_size
            if self._layout:
                size += 2 + 6 * int.from_bytes(self._peek(iv_size + 2)[iv_size:])
        else:
            size = next(self._layout)
        entry = self._peek(size)
        self._position += size
        if not (default and group and group.protected):
            return None
        if not size and iv_size:
            return None  # no IV at all: how a clear lead is marked without a clear description
        return cenc.parse_sample_entry(Fields(entry, "a sample's IV"), group, size > iv_size)

    def _peek(self, size: int) -> bytes:
        start = self._position - self._window_start
        if size and not 0 <= start <= len(self._window) - size:
            self._window = self._data.read(self._position, max(size, _WINDOW))
            self._window_start, start = self._position, 0
        return self._window[start : start + size]
