"""Opens what the user typed: tells a file from a manifest, and names it in every message."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

from player.drm.fields import Malformed
from player.errors import (
    DecryptionError,
    InputError,
    OutputError,
    PlayerError,
    Unplayable,
    UsageError,
)
from player.host.text_files import decode_text, refuse_address
from player.model.events import Emit, Event, EventKind
from player.model.given_media import Frames, GivenMedia
from player.source import limits
from player.source.clock import Clock
from player.source.demux.container import open_file
from player.source.key_history import KeyHistory
from player.source.net.addresses import is_remote, printable_url, url_of
from player.source.net.byte_access import Data
from player.source.net.failures import Cancelled
from player.source.net.fetcher import Fetcher
from player.source.net.network import Network
from player.source.preferences import TrackPreferences
from player.source.presentation import FilePresentation, Presentation
from player.source.samples import Kind, Sample, Track
from player.source.secure.far_side import FarSide
from player.source.secure.keyring import Keyring
from player.source.secure.keys import Keys


class Reporter:
    """Puts a source's name in front of its events and errors, and counts its damage.

    The code below `OpenedMedia` does not know that name. Any thread may use a reporter.
    """

    def __init__(self, name: str, emit: Emit) -> None:
        self.name = name  # safe to print
        self.damaged = 0  # frames lost to damage so far
        self.damaged_audio = 0  # audio packets lost to damage so far
        self.is_truncated = False  # the latest read met the end of a file that promised more
        self._emit = emit

    def emit(self, event: Event) -> None:
        if event.kind is EventKind.DAMAGE:
            count = event.details.get("count", 1)
            count = count if isinstance(count, int) else 1
            if event.track in (Kind.VIDEO, None):
                self.damaged += count
            elif count:
                self.damaged_audio += count * (event.track == Kind.AUDIO)
                what = "sound is" if event.track == Kind.AUDIO else "captions are"
                event = replace(event, message=event.message or f"damaged {what} skipped")
        self.is_truncated |= event.kind is EventKind.TRUNCATED
        self._emit(replace(event, message=self.named(event.message)) if event.message else event)

    def notice(self, message: str) -> None:
        self.emit(Event(EventKind.NOTICE, message))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except Malformed as fault:
            raise Unplayable(self.named(f"cannot be played: {fault}; check the file")) from None
        except (Unplayable, DecryptionError) as error:
            error.args = (self.named(str(error)),)
            raise

    @contextmanager
    def optional_track(self, kind: Kind) -> Iterator[None]:
        """Turn the failure of an audio or caption track into an event, so that video plays on."""
        try:
            yield
        except (Cancelled, OutputError):
            raise
        except (PlayerError, Malformed) as error:
            cause = str(error).removeprefix(f"{self.name}: ")
            message = f"a {'caption' if kind is Kind.TEXT else 'sound'} track is left out: {cause}"
            self.emit(Event(EventKind.TRACK_DROPPED, message, track=kind.value, cause=cause))

    def named(self, message: str) -> str:
        """Put the name in front, unless it is there already: an error may pass here twice."""
        return f"{self.name}: {message.removeprefix(f'{self.name}: ')}"


class OpenedMedia:
    """An opened path or address: its presentation, and the fetcher and keyring that serve it.

    The reader's thread opens, reads and closes it. Any thread may cancel `token`.
    """

    def __init__(
        self,
        location: str,
        keys: Keys | FarSide,
        emit: Emit,
        preferences: TrackPreferences,
        network: Network | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.name = printable_name(location)
        self.reporter = Reporter(self.name, emit)
        self.key_history = KeyHistory()
        self._resources = ExitStack()
        self.fetcher = Fetcher(network)
        self.fetcher.network.emit = emit
        # The reader's token, which each seek cancels and then resets.
        self.token = self.fetcher.token.child()
        self.keyring = Keyring(keys, self.fetcher)
        try:
            with self.reporter.naming_errors():
                self.presentation = self._open(location, preferences, clock or Clock())
        except BaseException:
            self.close()
            raise
        if not self.presentation.title:
            self.presentation.title = os.path.basename(self.name.rstrip("/")) or self.name

    def read(self, tracks: Sequence[Track], start: float) -> list[tuple[Track, Iterator[Sample]]]:
        self.reporter.is_truncated = False
        return [
            (track, self.key_history.noting(samples))
            for track, samples in self.presentation.read(tracks, start)
        ]

    def close(self) -> None:
        self.fetcher.close()
        self._resources.close()

    def _open(self, location: str, preferences: TrackPreferences, clock: Clock) -> Presentation:
        url = url_of(location)
        if isinstance(location, GivenMedia):
            from player.source.given_media import FileObject, FramesPresentation

            if isinstance(location.content, Frames):
                return self._with_one_rendition(FramesPresentation(location.content), preferences)
            data: Data = FileObject(location.content, url, self.token)
        else:
            data = self.fetcher.open_file(url, self.token, self.name)
        self._resources.enter_context(data)
        if not (form := manifest_format(data)):
            demuxer = open_file(data, self.reporter.emit, self._resources)
            return self._with_one_rendition(FilePresentation(demuxer), preferences)
        from player.source.streaming.presentation import open_stream

        is_hls = form == "hls"
        stream = open_stream(
            data.whole(limits.MANIFEST_BYTES, "a playlist" if is_hls else "a manifest"),
            data.url,
            url,
            is_hls=is_hls,
            fetcher=self.fetcher,
            keyring=self.keyring,
            token=self.token,
            emit=self.reporter.emit,
            preferences=preferences,
            clock=clock,
        )
        return self._resources.enter_context(closing(stream))

    def _with_one_rendition(self, single: Presentation, wanted: TrackPreferences) -> Presentation:
        if wanted.rendition not in (None, "", "auto", "best", "worst"):
            refusal = "is one file, with no renditions; leave out --rendition"
            raise UsageError(self.reporter.named(refusal))
        return single


def manifest_format(data: Data) -> str | None:
    """Return hls or dash, or None for anything that may be a media file."""
    if not (head := data.head(1024)):
        raise Unplayable("is empty; check that it was copied or downloaded in full")
    text = decode_text(head).lstrip()
    return "hls" if text.startswith("#EXTM3U") else "dash" if text.startswith("<") else None


def printable_name(location: str) -> str:
    """Return the name for messages. Refuse what is neither a path nor an HTTP(S) address."""
    if not location:
        raise UsageError("the name of the source is empty; give a file or URL")
    scheme = re.match(r"([a-z][a-z0-9+.-]*)://", location, re.IGNORECASE)
    is_foreign = scheme and scheme[1].lower() not in ("http", "https", "file")
    if (is_foreign or location == "-") and not os.path.exists(location):
        what = f"{scheme[1]}:// addresses" if scheme else "standard input"
        raise InputError(f"cannot play {what}; give a file, or an HTTP(S) address")
    if not scheme:
        refuse_address(location, "begin it with http:// or https://, and no space")
    return printable_url(location) if is_remote(location) else str(location)
