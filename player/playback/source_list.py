"""The sources of a run, which of them plays, and the options that each is opened with."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from player.errors import PlayerError
from player.playback.options import Options
from player.playback.source_options import check_key_file

_CAPTION_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".ttml", ".dfxp", ".itt", ".scc", ".xml")
_KEY_SUFFIXES = (".keys", ".key", ".json", ".cpix", ".txt")


@dataclass(eq=False)
class SourceEntry:
    location: str
    is_dropped: bool = False  # it was dropped on the window, and not named at the start
    sub_files: list[str] = field(default_factory=list)  # captions that were dropped for it
    resume: dict[str, Any] = field(default_factory=dict)  # the options that reopen it where it was
    error: PlayerError | None = None  # why it failed, the last time that it was opened


class SourceList:
    """Decides what plays next. It opens no source, and belongs to the main thread."""

    def __init__(self, locations: list[str], options: Options) -> None:
        self.entries = [SourceEntry(location) for location in locations]
        self.current = self.entries[0]
        self.options = options  # with the viewer's changes, which carry over to the next source

    @property
    def error(self) -> PlayerError | None:
        """The error that decides the exit code. A dropped file that was left does not count."""
        counted = (entry for entry in self.entries if not entry.is_dropped)
        return next(filter(None, (entry.error for entry in (self.current, *counted))), None)

    def neighbour(self, step: int) -> SourceEntry | None:
        index = self.entries.index(self.current) + step
        return self.entries[index] if 0 <= index < len(self.entries) else None

    def move_to(self, entry: SourceEntry) -> None:
        if entry is not self.current and self.current.is_dropped and self.current.error:
            self.entries.remove(self.current)
        self.current = entry

    def insert_dropped(self, paths: list[str]) -> SourceEntry:
        """Put videos after the current entry, and return the first of them."""
        index = self.entries.index(self.current) + 1
        self.entries[index:index] = [SourceEntry(path, is_dropped=True) for path in paths]
        return self.entries[index]

    def current_options(self) -> Options:
        options, entry = self.options, self.current
        if entry.is_dropped:
            # These were meant for the named sources. A dropped manifest could name any server, so
            # it gets no header that is not bound to --license-url.
            options = replace(options, start=0.0, end=None, rendition=None, aid="auto", sid="auto")
            licence_headers = options.license_headers if options.license_url else ()
            options = replace(options, sub_files=(), headers=(), license_headers=licence_headers)
            options = replace(options, pause=False)
        return replace(options, **entry.resume)

    def add_keys(self, path: str) -> None:
        """Add a key file's keys. Each replaces an earlier key of its ID, which may be wrong."""
        from player.source.secure.keys import ReplacingKeyFile

        check_key_file(path, self.options)
        files = [*self.options.key_files, ReplacingKeyFile(path)]
        self.options = replace(self.options, key_files=files)


def kind_of_file(path: str, options: Options) -> Literal["captions", "keys", "video"]:
    """Go by the name where it tells, and otherwise by whether the file holds keys."""
    suffix = Path(path).suffix.lower()
    if suffix in _KEY_SUFFIXES:
        return "keys"
    if suffix in ("", ".xml"):
        try:
            check_key_file(path, options)
        except PlayerError:
            pass
        else:
            return "keys"
    return "captions" if suffix in _CAPTION_SUFFIXES else "video"
