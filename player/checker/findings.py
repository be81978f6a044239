"""The rules, and the findings of one run. docs/check.md gives each rule's source."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from enum import StrEnum
from typing import Any, NamedTuple

from player.errors import UsageError, printable

Document = dict[str, Any]

_TIMES_KEPT = 200  # of one finding's repeats
_CAUSES_KEPT = 50  # findings of one rule in one track; any more are folded into one


class Severity(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    UNCHECKED = "unchecked"  # something could not be checked, so the source cannot pass


_REMEDIES = {
    Severity.ERROR: {
        "playlist-unreadable": "Publish the playlist or index, or take it out of the manifest.",
        "no-media": "Package the track, or take it out of the manifest.",
        "segment-missing": "Publish the segment, or correct its address in the manifest.",
        "segment-truncated": "Write or upload it again, and purge it from caches.",
        "segment-not-media": "Check what the origin serves at this address.",
        "segment-repeated": "Check the packager's numbering and the cache key.",
        "segment-undecodable": "Package the segment again, under the key that it names.",
        "key-missing": "Give the key with --key or --key-file, or have its server grant it.",
        "key-wrong": "Compare the key and IV with those that the packager was given.",
        "scheme-mismatch": "Signal the scheme that the media uses.",
        "key-id-mismatch": "Signal the key ID that the media uses.",
        "pssh-mismatch": "Generate the pssh box again, for this track's key ID.",
        "codec-mismatch": "Correct the manifest's codecs.",
        "size-mismatch": "Correct the manifest's width and height.",
        "not-encrypted": "Give the packager a key for this track, and check its clear lead.",
        "counter-reuse": "Encrypt again with a new key, and a random IV for each track.",
        "gap": "Fill the gap, or signal a discontinuity or a new period.",
        "overlap": "Correct the timestamps, or signal a discontinuity or a new period.",
        "timeline-mismatch": "Write the manifest's times from the media's.",
        "target-duration": "Raise the stated maximum, or encode more keyframes.",
        "not-switchable": "Encode all renditions with keyframes at the same times.",
        "reload-went-back": "Check the manifest's cache lifetime, and that all origins agree.",
        "history-rewritten": "Only append segments, and remove them from the start.",
        "segment-late": "Publish each segment before the manifest that lists it.",
        "live-stalled": "Check the encoder and the packager.",
    },
    Severity.WARNING: {
        "bandwidth": "State the measured bit rate, or constrain the encoder.",
        "profile-level": "Take the codec string from the bitstream.",
        "frame-rate": "Correct the manifest's frame rate.",
        "audio-format": "Correct the manifest's sample rate or channel count.",
        "no-keyframe": "Cut segments at keyframes.",
        "tracks-apart": "Trim or pad the tracks to the same span.",
        "period-overrun": "Correct the period's duration, or trim the track.",
        "announced-gap": "Find out why the packager had no media.",
        "clear-lead": "Set the packager's clear lead to 0, unless it is intended.",
        "clear-span": "Encrypt this span, unless it is meant to be clear.",
        "clear-audio": "Give the packager a key for the audio, unless it is meant to be clear.",
        "no-encryption": "Check that this is the packager's encrypted output.",
        "key-shared-audio": "Give the audio a key of its own.",
        "key-shared-hd": "Give the HD renditions a key of their own.",
        "slow-response": "Check the origin's load and the cache.",
        "retry": "Look for the failure in the server's log.",
        "mirror-used": "Repair the preferred server.",
        "caption-cue": "Correct the cue, or expect players to differ on it.",
    },
    Severity.UNCHECKED: {
        "no-decoder": "Check this track with another tool.",
        "trick-play": "Check these tracks with another tool.",
        "not-read": "Remove the cause, and run the check again.",
    },
}
RULES = {rule: severity for severity, rules in _REMEDIES.items() for rule in rules}


class Place(NamedTuple):
    """Where a finding applies. A field that does not apply is None."""

    track: str | None = None  # the rendition's ID
    kind: str | None = None
    time: float | None = None  # in seconds from the start of the presentation
    url: str | None = None  # safe to print


@dataclass
class _Finding:
    rule: str
    place: Place
    message: str
    count: int = 0
    times: set[float] = field(default_factory=set)


class Findings:
    """Collects findings, and folds the repeats of each into the earliest. Any thread may add."""

    def __init__(self, ignored: Iterable[str] = ()) -> None:
        self._ignored = set(map(_known_rule, ignored))
        self._found: dict[tuple[str, str | None, str | None], dict[object, _Finding]] = {}
        self._lock = threading.Lock()

    def add(self, rule: str, place: Place, message: str, cause: object = None) -> None:
        """Findings of one rule and track stay apart only if `cause` differs, as for two keys."""
        with self._lock:
            alike = self._found.setdefault((rule, place.track, place.kind), {})
            if cause not in alike and len(alike) >= _CAUSES_KEPT:
                cause = None
            finding = alike.setdefault(cause, _Finding(rule, place, message))
            finding.count += 1
            if place.time is None:
                return
            if finding.place.time is None or place.time < finding.place.time:
                finding.place, finding.message = place, message
            if len(finding.times) < _TIMES_KEPT:
                finding.times.add(rounded(place.time))

    def sections(self) -> dict[str, list[Document]]:
        """Give the document's three lists: errors before warnings, and each in order of time."""

        def order(finding: _Finding) -> tuple[object, ...]:
            track, kind, time, _ = finding.place
            is_error = RULES[finding.rule] is Severity.ERROR
            return not is_error, rounded(time or 0.0), finding.rule, kind or "", track or ""

        lists: dict[str, list[Document]] = {"findings": [], "not_checked": [], "ignored": []}
        for each in sorted(
            (f for alike in self._found.values() for f in alike.values()), key=order
        ):
            name = "not_checked" if RULES[each.rule] is Severity.UNCHECKED else "findings"
            lists["ignored" if each.rule in self._ignored else name].append(_described(each))
        return lists


def rounded(seconds: float) -> float:
    return round(seconds, 3) + 0.0  # the sum turns -0.0 into 0.0


def _described(finding: _Finding) -> Document:
    track, kind, time, url = finding.place
    severity = RULES[finding.rule]
    return {
        "rule": finding.rule,
        "severity": severity.value,
        "track": track and printable(track),
        "type": kind and str(kind),
        "time": None if time is None else rounded(time),
        "url": url and printable(url),
        "message": printable(finding.message),
        "remedy": _REMEDIES[severity][finding.rule],
        "count": finding.count,
        "times": sorted(finding.times),
    }


def _known_rule(name: str) -> str:
    if name not in RULES:
        close = get_close_matches(name, RULES, 1)
        advice = f"did you mean {close[0]}?" if close else "docs/check.md lists the rules"
        raise UsageError(f"there is no rule {name!r} to ignore; {advice}")
    return name
