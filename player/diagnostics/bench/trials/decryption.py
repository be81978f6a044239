"""Trials of each encryption scheme. Ciphers take as long over noise as over video."""

import random
from collections.abc import Callable

from player.diagnostics.bench.rounds import Trial, timed
from player.drm import sample_aes
from player.drm.ciphers import ContentKey, decrypt_gcm_segment
from player.drm.encryption import BLOCK, Encryption, Scheme

SAMPLE_BYTES = 25_000  # a mean frame at 6 Mbit/s and 30 frames a second
_SAMPLES = 30
_CLEAR_HEADER = 104
_SLICE_START = b"\0\0\1\x65"


def decryption_trial(scheme: Scheme) -> Trial:
    noise = random.Random(0)
    key, iv = ContentKey(noise.randbytes(BLOCK)), noise.randbytes(BLOCK)
    samples = [
        _SLICE_START + noise.randbytes(SAMPLE_BYTES - len(_SLICE_START)) for _ in range(_SAMPLES)
    ]
    if scheme is Scheme.AES_128:
        segment = b"".join(samples)
        return timed(lambda: key.decrypt_segment(iv, segment), _SAMPLES)
    if scheme is Scheme.AES_256_GCM:  # noise fails its tag, but only after all the work
        long_key, segment = noise.randbytes(2 * BLOCK), b"".join(samples)
        return timed(lambda: decrypt_gcm_segment(long_key, segment), _SAMPLES)
    decrypt = _sample_decrypter(scheme, key, iv)
    return timed(lambda: [decrypt(sample) for sample in samples], _SAMPLES)


def _sample_decrypter(scheme: Scheme, key: ContentKey, iv: bytes) -> Callable[[bytes], object]:
    if scheme is Scheme.SAMPLE_AES:
        return lambda sample: sample_aes.decrypt_sample(key, iv, "h264", sample)
    layout = ((_CLEAR_HEADER, SAMPLE_BYTES - _CLEAR_HEADER),)
    pattern = (1, 9) if scheme in (Scheme.CENS, Scheme.CBCS) else (0, 0)
    encryption = Encryption(scheme, None, iv, layout, pattern)
    return lambda sample: key.decrypt(memoryview(bytearray(sample)), encryption)
