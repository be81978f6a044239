"""The four schemes of Common Encryption (ISO/IEC 23001-7), and HLS's whole-segment AES.

A sample's encrypted bytes are gathered, decrypted in one call, and put back in place.
"""

import threading

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from player.drm.encryption import BLOCK, Encryption, Scheme
from player.drm.fields import Malformed

_WORD = 8  # the widest item that a memoryview can copy with a stride
_COUNTER_PERIOD = 1 << 64


class ContentKey:
    """Decrypts with one AES-128 key. Threads may share it, and take turns in `decrypt`."""

    def __init__(self, key: bytes) -> None:
        aes = self._aes = algorithms.AES(key)
        self._lock = threading.Lock()  # the two contexts below have state
        self._counter = Cipher(aes, modes.CTR(bytes(BLOCK))).decryptor()
        self._chain = Cipher(aes, modes.CBC(bytes(BLOCK))).decryptor()

    def decrypt(self, sample: memoryview, encryption: Encryption) -> None:
        """Decrypt in place."""
        scheme, iv = encryption.scheme, encryption.iv.ljust(BLOCK, b"\0")
        regions = _protected_regions(sample, encryption)
        if scheme not in (Scheme.CENC, Scheme.WEBM) and not encryption.to_the_end:
            regions = [region[: len(region) & -BLOCK] for region in regions]
        patterned = scheme in (Scheme.CENS, Scheme.CBCS) and all(encryption.pattern)
        pattern = encryption.pattern if patterned else None
        parts = [_gather(region, *pattern) for region in regions] if pattern else regions

        # Only cbcs restarts at each subsample. Chaining through the IV does that.
        gap = iv if scheme is Scheme.CBCS else b""
        decrypt = self._unchain if scheme in (Scheme.CBC1, Scheme.CBCS) else self._count
        with self._lock:
            clear = decrypt(iv, gap.join(parts))

        position = 0
        for region, part in zip(regions, parts, strict=True):
            piece = clear[position : position + len(part)]
            position += len(part) + len(gap)
            if pattern:
                _scatter(piece, region, *pattern)
            else:
                region[:] = piece

    def _unchain(self, iv: bytes, blocks: bytes) -> memoryview:
        """AES-CBC. Feeding the IV in as a block resets the chain without a new context."""
        return memoryview(self._chain.update(iv + blocks))[BLOCK:]

    def decrypt_segment(self, iv: bytes, segment: bytes) -> bytes:
        """Decrypt AES-CBC and remove its PKCS #7 padding, unless truncation has removed that."""
        chain = Cipher(self._aes, modes.CBC(iv)).decryptor()
        clear = chain.update(memoryview(segment)[: len(segment) & -BLOCK])
        padding = clear[-1] if clear else 0
        if 0 < padding <= BLOCK and clear[-padding:] == bytes([padding]) * padding:
            return clear[:-padding]
        return clear

    def _count(self, iv: bytes, data: bytes) -> memoryview:
        """AES-CTR. The counter is the IV's low half, and wraps without a carry."""
        self._counter.reset_nonce(iv)
        until_wrap = (_COUNTER_PERIOD - int.from_bytes(iv[8:])) * BLOCK
        if len(data) <= until_wrap:
            return memoryview(self._counter.update(data))
        before = self._counter.update(data[:until_wrap])
        return memoryview(before + self._count(iv[:8] + bytes(8), data[until_wrap:]))


def decrypt_gcm_segment(key: bytes, segment: bytes) -> bytes | None:
    """HLS's AES-256-GCM: a 16-byte IV, the ciphertext, and a 16-byte tag. None if the tag fails."""
    if len(segment) < 2 * BLOCK:
        return None
    cipher = Cipher(algorithms.AES(key), modes.GCM(segment[:BLOCK], segment[-BLOCK:])).decryptor()
    clear = cipher.update(memoryview(segment)[BLOCK:-BLOCK])
    try:
        cipher.finalize()
    except InvalidTag:
        return None
    return clear


def _protected_regions(sample: memoryview, encryption: Encryption) -> list[memoryview]:
    if not encryption.subsamples:
        return [sample]
    regions = []
    end = 0
    for clear, protected in encryption.subsamples:
        end += clear + protected
        if protected:
            regions.append(sample[end - protected : end])
    if end > len(sample):
        raise Malformed("a sample is shorter than its subsamples")
    return regions


def _lanes(words: memoryview, width: int, period: int) -> list[memoryview]:
    """Strided views of the words: the first of each period, the second, and so on up to `width`."""
    return [words[index::period] for index in range(min(width, len(words)))]


def _gather(region: memoryview, encrypted: int, skipped: int) -> memoryview:
    width, period = encrypted * BLOCK // _WORD, (encrypted + skipped) * BLOCK // _WORD
    lanes = _lanes(region.cast("Q"), width, period)
    packed = memoryview(bytearray(_WORD * sum(map(len, lanes))))
    words = packed.cast("Q")
    for index, lane in enumerate(lanes):
        words[index::width] = lane
    return packed


def _scatter(packed: memoryview, region: memoryview, encrypted: int, skipped: int) -> None:
    width, period = encrypted * BLOCK // _WORD, (encrypted + skipped) * BLOCK // _WORD
    words = packed.cast("Q")
    for index, lane in enumerate(_lanes(region.cast("Q"), width, period)):
        lane[:] = words[index::width]
