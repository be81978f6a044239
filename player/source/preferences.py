"""The tracks that the user prefers, and how well a track's language and roles fit them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from player.source.samples import Track

_SIDE_ROLES = frozenset(
    ("alternate", "commentary", "description", "enhanced-audio-intelligibility", "sign")
)


class TrackPreferences(NamedTuple):
    rendition: str | None = None
    audio: bool = True
    aid: int | None = None  # from 1
    alang: str | None = None
    sid: int | str = "auto"  # from 1, or "no"
    slang: str | None = None
    live_delay: float | None = None  # seconds behind the live edge; None leaves it to the manifest
    checks_audio_keys: bool = False  # fail on a wrong audio key, although `audio` is False


def prominence(roles: Sequence[str], default: bool) -> tuple[bool, bool]:
    """A sort key that is highest for the track that most viewers want.

    It looks for side roles, because an audio description may have the role `main` too.
    """
    return _SIDE_ROLES.isdisjoint(roles), default


def no_captions_in(wanted: str, languages: Iterable[str | None]) -> str:
    offered = ", ".join(dict.fromkeys(filter(None, languages)))
    return f"there are no captions in {wanted}; their languages: {offered or 'none stated'}"


def ranked_audio(tracks: Sequence[Track], alang: str | None) -> list[Track]:
    return sorted(
        tracks,
        key=lambda t: (language_fit(t.language, alang), prominence(t.roles, t.default)),
        reverse=True,
    )


def language_fit(language: str | None, wanted: str | None) -> int:
    """How well a language fits: higher is better, and 0 is no match.

    `wanted` is a comma-separated list with the favourite first. `en` also matches `eng`.
    """
    choices = [name.strip().lower() for name in (wanted or "").split(",") if name.strip()]
    for place, choice in enumerate(choices if language else ()):
        assert language
        own, asked = language.lower(), choice
        if own != asked:
            own, asked = _standard(own), _standard(asked)
        if own.partition("-")[0] == asked.partition("-")[0]:
            return 2 * (len(choices) - place) + (own == asked)
    return 0


def _standard(tag: str) -> str:
    from langcodes import standardize_tag

    with suppress(ValueError):
        return standardize_tag(tag[:64]).lower()
    return tag
