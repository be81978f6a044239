"""A sample's place and timing, and turning that into a `Sample`."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from player.drm.encryption import Encryption
from player.drm.fields import Malformed, OverLimit
from player.model.events import Emit, Event, EventKind
from player.model.timedtext import TextCodec
from player.source import limits
from player.source.demux.mp4.movie import Edit, MovieTrack
from player.source.net.byte_access import Data
from player.source.samples import TOLERANCE, DamageCounter, Kind, Sample

EDIT_MARGIN = 1.0  # seconds read beyond an edit, for reordered pictures and audio priming
_MOST_REORDERED = 16
_OPENING_SAMPLES = 3 * _MOST_REORDERED


class Entry(NamedTuple):
    """Times are in the track's timescale."""

    decode_time: int
    composition_offset: int
    duration: int
    offset: int
    size: int
    keyframe: bool
    description: int
    encryption: Encryption | None


def first_time(track: MovieTrack, entries: Iterable[Entry]) -> float | None:
    """When a track's first sample is presented. Also notes its frame rate, from the same few."""
    opening = list(islice(entries, _OPENING_SAMPLES))
    if not opening:
        return None
    if track.track.kind is Kind.VIDEO and (ticks := sum(entry.duration for entry in opening)):
        track.track.frame_rate = len(opening) * track.timescale / ticks
    edit = track.edits[0]
    first = min(entry.decode_time + entry.composition_offset for entry in opening)
    time = first / track.timescale + edit.shift
    return max(time, edit.start) if edit.cuts_start else time


def read_samples(
    data: Data, track: MovieTrack, edit: Edit, entries: Iterable[Entry], emit: Emit
) -> Iterator[Sample]:
    tick, shift = 1 / track.timescale, edit.shift
    begin, end = edit.start + TOLERANCE, edit.end - TOLERANCE / 10
    cuts = edit.cuts_start
    is_video = track.track.kind is Kind.VIDEO
    reordered = _MOST_REORDERED if is_video else 0
    is_text = track.track.kind is Kind.TEXT
    is_document = track.track.text_codec is TextCodec.TTML_FILE
    damage = DamageCounter(emit)
    try:
        for entry in entries:
            margin = max(EDIT_MARGIN, reordered * entry.duration * tick)
            if entry.decode_time * tick + shift > end + margin:
                return
            if entry.offset + entry.size > data.end:
                emit(Event(EventKind.TRUNCATED))
                return
            if entry.size > limits.SAMPLE_BYTES or not (entry.size or (is_text and entry.duration)):
                damage.add(track.track.kind, entry.decode_time * tick + shift)
                continue
            damage.reset()
            time = (entry.decode_time + entry.composition_offset) * tick + shift
            sample = Sample(
                track.track,
                time,
                entry.duration * tick,
                data.read(entry.offset, entry.size),
                entry.keyframe or not is_video,
                track.codec(entry.description),
                entry.encryption,
                cue_offset=shift if is_document else None,
            )
            if time >= end:
                sample.hidden, sample.keyframe = True, False
            elif cuts and time < begin:
                if is_video:
                    sample.hidden, sample.time = time < edit.start - TOLERANCE, edit.start
                else:
                    sample.hidden = time + sample.duration < begin
            yield sample
    except OverLimit:
        raise
    except Malformed as fault:
        kind = track.track.kind
        damage.add(kind, why=f"part of the {kind} track is skipped: {fault}")
