"""Finds AES-CTR counter blocks that are used twice under one key.

Two samples that share a counter block share key stream, so the XOR of their ciphertexts is the XOR
of their clear bytes. Every sample's range of counters has to be kept until the end. They go into a
temporary SQLite database, so that memory does not grow with the length of the stream.
"""

from __future__ import annotations

import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from player.checker.findings import Findings, Place
from player.drm.encryption import BLOCK, Encryption, Scheme
from player.errors import OutputError, printable
from player.source.samples import Sample

COUNTER_SCHEMES = (Scheme.CENC, Scheme.CENS, Scheme.WEBM)
_PERIOD = 1 << 64  # only the low half of the block counts, and it wraps without a carry
_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE places (track, kind, time, url);
    CREATE TABLE ranges (key, first, blocks, checksum, place);
"""
_IN_ORDER = """
    SELECT key, first, blocks, checksum, track, kind, time, url
    FROM ranges JOIN places ON places.rowid = place ORDER BY key, first, time, kind, track
"""


class CounterLog:
    """Any thread may call `add`. Call `report` once they have all finished."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._lock = threading.Lock()

    def add(self, key: bytes, samples: Iterable[Sample], place: Place) -> None:
        """`key` stands for the key that all of these samples are under."""
        if not (ranges := [each for sample in samples for each in _ranges(sample)]):
            return
        track, kind, time, url = place
        names = track and printable(track), str(kind), time, url and printable(url)
        with self._lock, _on_disk():
            row = self._database.execute("INSERT INTO places VALUES (?, ?, ?, ?)", names).lastrowid
            rows = [(key, *each, row) for each in ranges]
            self._database.executemany("INSERT INTO ranges VALUES (?, ?, ?, ?, ?)", rows)

    def report(self, findings: Findings) -> None:
        """Go through the ranges in order, and compare each with the one that reaches furthest."""
        held_key, held_sample, held_end, held_place = None, None, 0, Place()
        with _on_disk():
            for key, block, blocks, checksum, *where in self._database.execute(_IN_ORDER):
                first, place = int.from_bytes(block), Place(*where)
                overlaps = key == held_key and first < held_end
                if overlaps and (first, checksum) != held_sample:  # a copy gives nothing away
                    earlier, later = sorted([held_place, place], key=lambda p: p.time or 0.0)
                    other = "this track"
                    if earlier[:2] != later[:2]:
                        other = f"{earlier.kind} track {earlier.track}"
                    message = (
                        f"an AES-CTR counter block is used for other data in {other}, "
                        f"near {earlier.time:.3f} s, under the same key"
                    )
                    findings.add("counter-reuse", later, message)
                if not overlaps or first + blocks > held_end:
                    held_key, held_sample = key, (first, checksum)
                    held_end, held_place = first + blocks, place

    def close(self) -> None:
        with self._lock:
            self._database.close()


def _ranges(sample: Sample) -> Iterator[tuple[bytes, int, int]]:
    """Give the first counter block, the number of blocks, and a checksum of the sample."""
    encryption = sample.encryption
    if not encryption or encryption.scheme not in COUNTER_SCHEMES:
        return
    if blocks := _blocks(encryption, len(sample.data)):
        first, checksum = encryption.iv.ljust(BLOCK, b"\0"), zlib.crc32(sample.data)
        before_wrap = _PERIOD - int.from_bytes(first[8:])
        yield first, min(blocks, before_wrap), checksum
        if blocks > before_wrap:
            yield first[:8] + bytes(8), blocks - before_wrap, checksum


def _blocks(encryption: Encryption, size: int) -> int:
    sizes = [protected for _, protected in encryption.subsamples] or [size]
    if encryption.scheme is not Scheme.CENS:
        return -(-sum(sizes) // BLOCK)
    encrypted, skipped = encryption.pattern if all(encryption.pattern) else (1, 0)
    rounds = (divmod(each // BLOCK, encrypted + skipped) for each in sizes)
    return sum(whole * encrypted + min(rest, encrypted) for whole, rest in rounds)


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OutputError(
            f"cannot write the check's temporary file ({error}); check the free space in TMPDIR"
        ) from None
