"""Each scheme against a slow encrypter that follows the specification a block at a time."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from player.drm import sample_aes, webm
from player.drm.ciphers import ContentKey
from player.drm.encryption import Encryption, Scheme
from player.drm.fields import Malformed

KEY = bytes(range(16))
aes = Cipher(algorithms.AES(KEY), modes.ECB()).encryptor().update


def xor(a, b):
    return bytes(x ^ y for x, y in zip(a, b, strict=False))


def encrypt(clear, encryption):
    scheme, iv = encryption.scheme, encryption.iv.ljust(16, b"\0")
    encrypted, skipped = encryption.pattern if scheme in ("cens", "cbcs") else (0, 0)
    regions, position = [], 0
    for clear_size, size in encryption.subsamples or [(0, len(clear))]:
        position += clear_size + size
        regions.append(range(position - size, position))
    if scheme == "cenc":  # one stream of bytes, whose blocks may straddle subsamples
        regions = [[place for region in regions for place in region]]
    out, previous, counter = bytearray(clear), iv, int.from_bytes(iv[8:])
    for region in regions:
        previous = iv if scheme == "cbcs" else previous
        for number, start in enumerate(range(0, len(region), 16)):
            places = region[start : start + 16]
            if len(places) < 16 and scheme != "cenc":
                continue
            if encrypted and skipped and number % (encrypted + skipped) >= encrypted:
                continue
            block = bytes(clear[place] for place in places)
            if scheme in ("cenc", "cens"):
                block = xor(block, aes(iv[:8] + (counter % 2**64).to_bytes(8)))
                counter += 1
            else:
                previous = block = aes(xor(block, previous))
            for place, byte in zip(places, block, strict=True):
                out[place] = byte
    return bytes(out)


ivs = (
    st.binary(min_size=8, max_size=8) | st.binary(min_size=16, max_size=16) | st.just(b"\xff" * 16)
)
layouts = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 700)), max_size=4).map(tuple)
patterns = st.tuples(st.integers(0, 15), st.integers(0, 15))


@pytest.mark.parametrize("scheme", [Scheme.CENC, Scheme.CENS, Scheme.CBC1, Scheme.CBCS])
@given(ivs, layouts, patterns, st.integers(0, 500))
def test_any_pattern_iv_and_subsamples(scheme, iv, subsamples, pattern, size):
    clear = random.Random(size).randbytes(sum(map(sum, subsamples)) if subsamples else size)
    encryption = Encryption(scheme, None, iv, subsamples, pattern)
    key = ContentKey(KEY)
    for _ in range(2):  # nothing carries over from one sample to the next
        sample = bytearray(encrypt(clear, encryption))
        key.decrypt(memoryview(sample), encryption)
        assert sample == clear


def test_subsamples_longer_than_the_sample_are_refused():
    with pytest.raises(Malformed):
        ContentKey(KEY).decrypt(
            memoryview(bytearray(20)), Encryption(Scheme.CENC, None, KEY, ((5, 16),))
        )


def escaped(data):
    out = bytearray()
    for byte in data:
        out += b"\3" if out[-2:] == b"\0\0" and byte <= 3 else b""
        out.append(byte)
    return bytes(out)


@pytest.mark.parametrize("size", [47, 48, 49, 64, 207, 208, 209, 500])
def test_sample_aes_slices_at_each_boundary(size):
    unit = (b"\x65\0\0\3\1" + random.Random(size).randbytes(size))[: size - 1] + b"\x80"
    stored = bytearray(unit)
    if size > 48:
        previous = KEY
        for start in range(32, size - 16, 160):
            stored[start : start + 16] = previous = aes(xor(unit[start : start + 16], previous))
        stored = escaped(stored)
    other = b"\x06" + b"\x55" * 80

    def access_unit(slice_unit):
        return b"\0\0\0\1" + other + b"\0\0\1" + slice_unit + b"\0\0\0\1" + slice_unit

    decrypted = sample_aes.decrypt_sample(ContentKey(KEY), KEY, "h264", access_unit(bytes(stored)))
    assert decrypted == access_unit(unit)


@pytest.mark.parametrize(
    ("offsets", "subsamples"),
    [([], ((10, 0),)), ([3], ((3, 7),)), ([3, 5], ((3, 2), (5, 0))), ([0, 4, 4], ((0, 4), (0, 6)))],
)
def test_webm_partitions_alternate(offsets, subsamples):
    header = b"\3" + bytes(8) + bytes([len(offsets)]) + b"".join(n.to_bytes(4) for n in offsets)
    frame, encryption = webm.parse_block(header + b"0123456789", b"id")
    assert (frame, encryption.subsamples) == (b"0123456789", subsamples)


@pytest.mark.parametrize("block", [b"", b"\1short", b"\3" + bytes(8) + b"\1\0\0\0\x09tiny"])
def test_broken_webm_blocks_are_refused(block):
    with pytest.raises(Malformed):
        webm.parse_block(block, b"id")


def test_threads_may_share_a_key():
    key, clear = ContentKey(KEY), bytes(1 << 16)

    def decrypted(number):
        sample = bytearray(clear)
        key.decrypt(memoryview(sample), Encryption(Scheme.CENC, None, bytes([number % 4]) * 8))
        return hash(bytes(sample))

    expected = list(map(decrypted, range(4)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decrypted, range(800))) == expected * 200
