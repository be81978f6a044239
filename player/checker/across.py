"""The checks that compare tracks with each other, once all of them have been read."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import groupby, permutations

from player.checker.findings import Findings, Place
from player.checker.renditions import RenditionCheck, SegmentTimes
from player.checker.tracks import SLACK, PeriodUse, TrackCheck
from player.source.demux.segments import unwrapped
from player.source.manifest.hls import HlsRepresentation
from player.source.samples import Kind

_ALIGNED = 0.1  # seconds by which reordered pictures may move one rendition against another
_LARGEST_SD = 768 * 576  # pixels, as in Shaka Packager
_BANDWIDTH_TOLERANCE = 1.1
_BANDWIDTH_FAR_OFF = 2.0


def check_encryption(findings: Findings, tracks: Sequence[TrackCheck]) -> None:
    """Find what has been left clear."""
    tracks = [track for track in tracks if track.kind is not Kind.TEXT]
    encrypted = {
        start
        for track in tracks
        for start, use in track.periods.items()
        if use.is_encrypted and track.kind is Kind.VIDEO
    }
    for track in tracks:
        reported: list[PeriodUse] = []
        for start, use in track.periods.items():
            if use.is_encrypted or not use.has_samples:
                continue
            if use.is_signalled:
                rule, why = "not-encrypted", "though it is signalled as encrypted"
            elif start in encrypted and track.kind is Kind.VIDEO:
                rule, why = "not-encrypted", "while other video renditions are encrypted"
            elif start in encrypted:
                rule, why = "clear-audio", "while the video is encrypted"
            else:
                continue
            findings.add(rule, use.first, f"the {track.kind} is clear throughout, {why}")
            reported.append(use)
        for place, span in enumerate(track.spans if track.keys else ()):
            middle = (span.start + span.end) / 2
            if span.key or any(use.start <= middle <= use.end for use in reported):
                continue
            where = track.place._replace(time=span.start, url=span.url)
            seconds = f"{span.end - span.start:.3f} s"
            if place:
                findings.add("clear-span", where, f"{seconds} from here on are clear")
            else:
                findings.add("clear-lead", where, f"the first {seconds} are clear")


def check_shared_keys(findings: Findings, renditions: Sequence[RenditionCheck]) -> None:
    """A device that may have the key to the audio, or to SD, then has the key to the rest."""
    users: dict[bytes, list[tuple[TrackCheck, str]]] = {}
    for rendition in renditions:
        for track in rendition.tracks.values():
            # HLS gives a whole segment one key, so multiplexed audio cannot have its own.
            if track.kind is Kind.VIDEO or not (rendition.listed and len(rendition.tracks) > 1):
                for key in track.keys.values():
                    users.setdefault(key.fingerprint, []).append((track, key.label))
    users.pop(b"", None)
    for sharing in users.values():
        videos = [track for track, _ in sharing if track.kind is Kind.VIDEO]
        small = [each for each in videos if each.picture and math.prod(each.picture) <= _LARGEST_SD]
        for track, label in sharing:
            if track.kind is Kind.AUDIO and videos:
                rule, other = "key-shared-audio", f"video track {videos[0].place.track}"
            elif track.picture and small and track not in small:
                rule, other = "key-shared-hd", f"the SD track {small[0].place.track}"
            else:
                continue
            span = next((span for span in track.spans if span.key == label), None)
            place = track.place._replace(time=span.start, url=span.url) if span else track.place
            findings.add(rule, place, f"{other} has the same key, {label}")


def check_ends(findings: Findings, tracks: Sequence[TrackCheck], origin: float) -> None:
    """Compare where each track begins and ends with the others, and with its period."""
    uses = [
        (start, use)
        for track in tracks
        for start, use in track.periods.items()
        if track.kind is not Kind.TEXT and use.end > use.start
    ]
    ordered = sorted(uses, key=lambda pair: pair[0])
    for number, (_, pairs) in enumerate(groupby(ordered, lambda pair: pair[0])):
        alike = [use for _, use in pairs]
        period = alike[0].period
        start, end = (period.start - origin, period.end - origin) if period else (0.0, math.inf)
        earliest, longest = min(alike, key=lambda u: u.start), max(alike, key=lambda u: u.end)
        if number and earliest.start > start + SLACK:
            message = f"the media begins {earliest.start - start:.3f} s after its period does"
            findings.add("gap", earliest.first._replace(time=start), message)
        if longest.end < end - 2 * SLACK < math.inf:
            message = f"the media ends {end - longest.end:.3f} s before its period does"
            findings.add("gap", longest.last._replace(time=longest.end), message)
        for use in alike:
            if (late := use.start - max(earliest.start, start)) > SLACK:
                message = f"it begins {late:.3f} s after {_named(earliest.first)}"
                findings.add("tracks-apart", use.first, message, "start")
            if (early := min(longest.end, end) - use.end) > SLACK:
                message = f"it ends {early:.3f} s before {_named(longest.last)}"
                findings.add("tracks-apart", use.last._replace(time=use.end), message, "end")
            if use.end > end + SLACK:
                message = f"it runs {use.end - end:.3f} s past the end of its period"
                findings.add("period-overrun", use.last._replace(time=end), message)


def check_switching(
    findings: Findings, renditions: Sequence[RenditionCheck], is_whole: bool
) -> None:
    """A player changes rendition between two segments, so all must be cut at the same times.

    `is_whole` says that every rendition has been read from its beginning to its end.
    """
    sets: dict[object, list[tuple[RenditionCheck, list[SegmentTimes]]]] = {}
    for rendition in renditions:
        for name, times in rendition.times.items():
            sets.setdefault(name, []).append((rendition, times))
    for members in sets.values():
        for _, times in members:
            for segment in times:
                if not segment.starts_with_keyframe:
                    rule = "not-switchable" if members[1:] else "no-keyframe"
                    findings.add(rule, segment.place, "it does not begin with a keyframe")
        # Of two renditions that disagree, the one that more others agree with is taken as right.
        faults = {
            (one, other): _misaligned(times, theirs, is_whole and not one.lost and not other.lost)
            for (one, times), (other, theirs) in permutations(members, 2)
        }
        reference = min(
            (rendition for rendition, _ in members),
            key=lambda each: (
                sum(bool(f) for pair, f in faults.items() if each in pair),
                -each.duration,
            ),
        )
        for (_, other), found in faults.items():
            for place, fault in found if other is reference else ():
                findings.add("not-switchable", place, f"{fault} rendition {other.place.track}")


def _misaligned(
    own: list[SegmentTimes], theirs: list[SegmentTimes], is_whole: bool
) -> list[tuple[Place, str]]:
    lead = unwrapped(own[0].first - theirs[0].first, 0.0)
    if is_whole and abs(lead) > _ALIGNED:
        return [(own[0].place, f"its timestamps begin {lead:+.3f} s from those of")]
    found = []
    for segment in own:
        other = theirs[max(bisect_right(theirs, segment.first + _ALIGNED, key=_first) - 1, 0)]
        if other.first + _ALIGNED < segment.first < other.end - _ALIGNED:
            found.append((segment.place, "it begins in the middle of a segment of"))
        elif other is theirs[-1]:
            continue
        elif abs(other.first - segment.first) <= _ALIGNED < segment.end - other.end:
            found.append((segment.place, "it runs on past a segment boundary of"))
    if is_whole and (short := unwrapped(theirs[-1].end - own[-1].end, 0.0)) > SLACK:
        found.append((own[-1].place, f"the track ends {short:.3f} s before"))
    return found


def _first(segment: SegmentTimes) -> float:
    return segment.first


def check_bandwidth(
    findings: Findings, renditions: Sequence[RenditionCheck], is_whole: bool
) -> None:
    """HLS states the peak of a variant with its audio. DASH's figure allows for some buffering."""
    listed = [(each, *each.listed) for each in renditions if each.listed and each.duration]
    for rendition, period, first in listed:
        average = 8 * rendition.size / rendition.duration
        for entry in rendition.aliases(period) if first.kind is not Kind.TEXT else ():
            stated, peak, what = entry.rendition.bandwidth, rendition.peak_bit_rate, "peak"
            if isinstance(entry, HlsRepresentation):
                audio = (
                    other.peak_bit_rate
                    for other, _, _ in listed
                    for each in other.aliases(period)
                    if each.kind is Kind.AUDIO and each.goes_with(entry) and other is not rendition
                )
                measured = peak = peak + max(audio, default=0.0)
            elif peak > stated * _BANDWIDTH_FAR_OFF:
                measured = peak
            else:
                measured, what = average, "average"
            is_overstated = is_whole and stated > peak * _BANDWIDTH_FAR_OFF > 0
            if stated and (measured > stated * _BANDWIDTH_TOLERANCE or is_overstated):
                measured, what = (peak, "peak") if is_overstated else (measured, what)
                message = f"the manifest says {stated / 1000:.0f} kbit/s, but the {what} is"
                place = rendition.peak_place
                findings.add("bandwidth", place, f"{message} {measured / 1000:.0f} kbit/s")


def _named(place: Place) -> str:
    return f"{place.kind} track {place.track}"
