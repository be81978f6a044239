"""Telling a wrong key from a right one, which AES itself cannot do.

A wrong key spoils every sample, while damage spoils only some. So a key is right as soon as
more has decoded well than luck can explain, and wrong when most of what was tried has not.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple, cast

import av

from player.source.codec import Codec, packet_of
from player.source.secure.decrypt import picture_or_noise

_JUDGED_SOUND = ("aac", "ac3", "eac3", "opus", "vorbis", "flac", "alac", "mp3")
_SOUND_TRIED = 300
_SOUND_IN_A_ROW = 12
_KEYFRAMES_TRIED = 3
_PICTURES_TRIED = 6  # from each keyframe on
_LONGEST_HISTORY = 30
_SMALLEST_TELLING = 64  # bytes; noise as short as this too often passes for a picture
_CERTAIN = 12  # bits of evidence


class Trial(NamedTuple):
    data: bytes
    keyframe: bool
    telling: bool  # whether the key in question changed any of it


def judge_audio(codec: Codec, trials: Iterable[Trial]) -> bool | None:
    """None if there is too little to tell by."""
    if codec.name not in _JUDGED_SOUND:
        return None
    decoder = cast(av.AudioCodecContext, codec.strict_decoder())
    tried = run = longest = last_length = 0
    for trial in islice(trials, _SOUND_TRIED):
        if not trial.telling:
            continue
        tried += 1
        try:
            length = sum(frame.samples for frame in decoder.decode(packet_of(trial.data)))
        except av.FFmpegError:
            run = 0
            continue
        # Opus makes sound of almost anything, but then its frames are of random lengths.
        run = 1 if codec.name == "opus" and length != last_length else run + 1
        last_length, longest = length, max(longest, run)
        if run >= _SOUND_IN_A_ROW:
            return True
    return None if longest * 2 >= tried else False


def judge_video(codec: Codec, trials: Iterable[Trial]) -> bool | None:
    """None if there is too little to tell by."""
    if codec.name not in picture_or_noise.CODECS:
        return None
    passed = failed = 0
    evidence = 0.0
    for group in islice(_groups(trials), _KEYFRAMES_TRIED):
        for bits in islice(_results(codec, group), _PICTURES_TRIED):
            if bits:
                passed += 1
                evidence += bits
            else:
                failed += 1
                evidence = max(evidence - _CERTAIN / 4, 0)
            if evidence >= _CERTAIN:
                return True
    return passed > failed if failed else None


def _groups(trials: Iterable[Trial]) -> Iterator[Iterator[Trial]]:
    """Each keyframe with the pictures that follow it."""
    keyframes = 0

    def number(trial: Trial) -> int:
        nonlocal keyframes
        keyframes += trial.keyframe
        return keyframes

    return (group for count, group in groupby(trials, number) if count)


def _results(codec: Codec, group: Iterator[Trial]) -> Iterator[float]:
    history: list[bytes] = []
    seen = 0
    for trial in group:
        is_sizeable = trial.keyframe or len(trial.data) >= _SMALLEST_TELLING
        if trial.telling and is_sizeable:
            bits = picture_or_noise.evidence(codec, history, trial.data)
            yield from () if bits is None else (bits,)
        # Each trial decodes its history again, so that must not grow without need.
        seen += trial.telling
        if seen > _LONGEST_HISTORY:
            return
        history.append(trial.data)
