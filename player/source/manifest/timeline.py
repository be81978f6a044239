"""What both kinds of manifest are read into: periods, and the streams that each offers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from player.drm.encryption import Scheme
from player.drm.pssh import DrmSystem
from player.source.presentation import Rendition as Rendition
from player.source.samples import Kind

# Seconds by which media may outlast the length that a manifest states, which is often rounded.
LENGTH_SLACK = 0.1


class Labels(NamedTuple):
    """What tells one track from another, in any period."""

    language: str | None = None
    title: str | None = None
    roles: tuple[str, ...] = ()
    default: bool = False


class Protection(NamedTuple):
    systems: tuple[DrmSystem, ...] = ()
    scheme: Scheme | None = None
    key_id: bytes | None = None
    licence_urls: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer:
    """One stream of segments: a DASH representation, or an HLS media playlist."""

    kind: Kind
    rendition: Rendition
    group: str  # its adaptation set, or its HLS group
    labels: Labels = field(default_factory=Labels)
    switches_to: frozenset[str] = frozenset()  # other groups
    mime_type: str = ""
    protection: Protection = field(default_factory=Protection)
    media_offset: float | None = None  # from its timestamps to the timeline, if that is stated
    trims_start: bool = False  # whether what comes before its period is to be cut
    obstacle: str | None = None  # why it cannot play

    @property
    def name(self) -> tuple[Kind, str, Rendition]:
        """Unlike the object, this outlasts a reload."""
        return self.kind, self.group, self.rendition

    @property
    def label(self) -> str:
        what = "rendition" if self.kind is Kind.VIDEO else f"{self.kind} stream"
        return f"{what} {self.rendition.label}"

    @property
    def has_sound(self) -> bool:
        return self.kind is Kind.AUDIO or any(map(is_sound_codec, self.codecs))

    @property
    def codecs(self) -> list[str]:
        return [name.strip() for name in (self.rendition.codecs or "").lower().split(",") if name]

    def is_copy_of(self, other: Offer) -> bool:
        """Whether it is the same stream, perhaps from another server."""
        return self.name == other.name

    def goes_with(self, video: Offer) -> bool:
        return True

    def is_inside(self, video: Offer) -> bool:
        """Whether it only labels a track that the video's segments carry."""
        return False


class Period(NamedTuple):
    start: float
    end: float = math.inf
    offers: Sequence[Offer] = ()
    id: str | None = None

    def of_kind(self, kind: Kind) -> list[Offer]:
        return [offer for offer in self.offers if offer.kind is kind]


def is_sound_codec(name: str) -> bool:
    return name.startswith(("mp4a", "ac-3", "ec-3", "ac-4", "opus", "vorbis", "flac", "alac"))
