"""Finds out whether the last partial block of `cens` audio is encrypted.

Shaka Packager leaves it clear; Bento4 and GPAC encrypt it; no box says which. Of the two ways to
read a sample, one ends as its encoder wrote it and the other in random bytes. Each test here
scores how much more real the second reading looks than the first, and 1 is enough to decide.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, cast

import av

from player.drm.encryption import BLOCK
from player.source.samples import CodecConfig
from player.source.secure.codecs import open_strict_decoder, packet_of

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_BATCHES = (16, 16, 32, 64, 128)  # of samples; reading ahead delays the start
_CERTAIN_BITS = 20  # random bytes save so many less than once in a million tries
_CERTAIN_SIGMAS = 3.5
_CERTAIN_SIGMAS_OF_SPECTRUM = 6  # the sum of two scores
_WINDOW = 960  # 20 ms at Opus's rate
_LEAST_WINDOWS = 24
_BAND_STARTS = (0, 4, 8, 12, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112, 136, 160, 192, 240)
_LOW_BINS = 100

_Decoded = list[list[av.AudioFrame] | None]  # None for a sample that was refused


def is_encrypted(codec: CodecConfig, readings: Iterable[tuple[bytes, bytes]]) -> bool | None:
    """Each pair is one sample with that block left alone, and with it decrypted. None if unsure."""
    source = iter(readings)
    pairs: list[tuple[bytes, bytes]] = []
    first: _Decoded = []
    second: _Decoded = []
    for size in _BATCHES:
        if not (batch := list(islice(source, size))):
            break
        pairs += batch
        alone, decrypted = zip(*pairs, strict=True)
        score = (_regularity(decrypted) - _regularity(alone)) / _CERTAIN_BITS
        if abs(score) < 1:
            first, second = _decode(codec, alone), _decode(codec, decrypted)
            score = _by_refusals(first, second)
            if abs(score) < 1 and codec.name == "opus":
                score = _by_spectrum(first, second)
        if abs(score) >= 1:
            return score > 0
    # Few samples, or few that tell: a reading that never fails beats one that does.
    fails = [None in decoded[1:] for decoded in (first, second)]
    return fails[0] if fails[0] != fails[1] else None


def _regularity(samples: Sequence[bytes]) -> float:
    """How many bits an adaptive coder saves on the last blocks.

    End codes and padding make real blocks regular, while random ones save nothing.
    """
    tails = [sample[len(sample) & -BLOCK :] for sample in samples if len(sample) % BLOCK]
    ends = [tail[-1] for tail in tails]
    by_bit = sum(_saved([end >> bit & 1 for end in ends], 2, 0.5) for bit in range(8))
    return max(0, by_bit, _saved(ends, 256, 0.1), _saved(b"".join(tails), 256, 1))


def _saved(symbols: Sequence[int], alphabet: int, prior: float) -> float:
    """The bits that a Dirichlet estimator saves over a uniform code."""
    log = math.lgamma(alphabet * prior) - math.lgamma(alphabet * prior + len(symbols))
    log += sum(math.lgamma(prior + n) - math.lgamma(prior) for n in Counter(symbols).values())
    return log / math.log(2) + len(symbols) * math.log2(alphabet)


def _decode(codec: CodecConfig, samples: Sequence[bytes]) -> _Decoded:
    decoded = _frames(open_strict_decoder(codec), samples)
    if codec.name != "mp3":
        return decoded
    # Its decoder objects to a granule by muting it.
    lenient = open_strict_decoder(codec)
    del lenient.options["err_detect"]
    return [
        frames if _content(frames) == _content(unchecked) else None
        for frames, unchecked in zip(decoded, _frames(lenient, samples), strict=True)
    ]


def _content(frames: list[av.AudioFrame] | None) -> list[bytes]:
    return [frame.to_ndarray().tobytes() for frame in frames or ()]


def _frames(decoder: av.CodecContext, samples: Sequence[bytes]) -> _Decoded:
    decoded: _Decoded = []
    for sample in samples:
        try:
            decoded.append(cast(av.AudioCodecContext, decoder).decode(packet_of(sample)))
        except av.FFmpegError:
            decoded.append(None)
    return decoded


def _by_refusals(first: _Decoded, second: _Decoded) -> float:
    """A sign test on the samples that decode in only one reading. Damage spoils both readings."""
    votes = [(a is None) - (b is None) for a, b in zip(first, second, strict=True)]
    return sum(votes) / math.sqrt(sum(map(abs, votes)) or 1) / _CERTAIN_SIGMAS


def _by_spectrum(first: _Decoded, second: _Decoded) -> float:
    """Score Opus by its sound, since it decodes anything.

    Its last bytes refine each band's loudness, or shape the last pulses of speech. So random ones
    make the bands jump, and fill the gaps between tones.
    """
    import numpy as np

    pairs = [
        (a, b)
        for one, other in zip(first, second, strict=True)
        for a, b in zip(one or (), other or (), strict=False)
        if a.samples == b.samples
    ]
    if sum(a.samples for a, _ in pairs) < _LEAST_WINDOWS * _WINDOW:
        return 0
    signals = [np.concatenate(list(map(_first_channel, way))) for way in zip(*pairs, strict=True)]
    sigmas = 0.0
    for measure in (_jumpiness, _noise_floor):
        excess = measure(signals[0]) - measure(signals[1])
        sigmas += float(excess.mean() / (excess.std() + 1e-3)) * math.sqrt(len(excess))
    return sigmas / _CERTAIN_SIGMAS_OF_SPECTRUM


def _first_channel(frame: av.AudioFrame) -> NDArray[np.float64]:
    import numpy as np

    row = frame.to_ndarray()[0]
    return np.asarray(row[:: len(row) // frame.samples], float)


def _spectra(signal: NDArray[np.float64], window: NDArray[np.float64]) -> NDArray[np.float64]:
    import numpy as np

    pieces = np.lib.stride_tricks.sliding_window_view(signal, len(window))[::_WINDOW]
    return np.asarray(np.abs(np.fft.rfft(pieces * window)) ** 2 + 1e-10)


def _jumpiness(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    import numpy as np

    bands = np.add.reduceat(_spectra(signal, np.hanning(_WINDOW) ** 0.3), _BAND_STARTS, axis=1)
    return np.asarray(np.abs(np.diff(np.log(bands), axis=0)).mean(axis=1))


def _noise_floor(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    import numpy as np

    return np.asarray(np.log(_spectra(signal, np.hanning(2 * _WINDOW))[:, :_LOW_BINS]).mean(axis=1))
