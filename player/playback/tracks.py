"""Selects the rendition, the audio track and the captions while a source plays."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from player.errors import Notify
from player.model.events import Event, EventKind
from player.playback.options import Options
from player.source.preferences import language_fit, no_captions_in, ranked_audio
from player.ui.status import TrackInfo

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.model.timedtext import TextTrack
    from player.playback.audio.feeder import AudioFeeder
    from player.playback.composer import SceneComposer
    from player.playback.decode_thread import DecodeThread
    from player.playback.time.live_control import LiveControl
    from player.playback.time.transport import Transport
    from player.source.captions import CaptionFeed
    from player.source.samples import Track
    from player.source.source import Source

_CAPTION_LEAD_SECONDS = 0.05


class TrackController:
    """Lists the tracks, carries out the viewer's choices, and adopts tracks that appear later.

    It belongs to the main thread, except that any thread may call `on_event` and `listing`.
    A method that selects something returns the message to show.
    """

    def __init__(
        self,
        decoder: DecodeThread,
        transport: Transport,
        live: LiveControl,
        composer: SceneComposer,
        audio: AudioFeeder | None,
        options: Options,
    ) -> None:
        self._decoder, self._transport, self._live = decoder, transport, live
        self._source, self._presentation = decoder.source, decoder.source.presentation
        self._composer, self._captions = composer, composer.captions
        self._audio, self._options = audio, options
        self._supply = CaptionSupply(self._source, self._captions, composer.screen.wake)
        self.can_seek_back = self._presentation.can_seek_back
        self._seeks_seen = 0
        self._tracks_changed = True  # some may have appeared while the window opened
        # The latest audio track asked for. Cycling goes on from it even if it could not be played.
        self._asked_audio = self._source.audio
        self._audio_is_pending = False
        # Once the user has named a track, one that appears later does not replace it.
        self._audio_is_named = options.aid != "auto"
        self._captions_are_named = options.sid != "auto"
        self._known_audio = len(self._presentation.audio_tracks)

    def on_event(self, event: Event) -> None:
        if event.kind is EventKind.TRACKS_CHANGED:
            self._tracks_changed = True

    def update(self, wait: bool = False) -> str | None:
        """Call it once in each round of the loop. It may return a message to show.

        With `wait`, it blocks until the present captions have been downloaded.
        """
        if self._tracks_changed:
            self._tracks_changed = False
            self._adopt_new_captions()
            self._adopt_new_audio()
        self._feed_captions(wait)
        status = self._composer.status
        if self._audio and not status.has_audio and self._decoder.audio_codec:
            status.has_audio = True  # the stream began without audio
            self._transport.attach_audio(self._audio)
        asked = self._asked_audio
        if asked and self._audio_is_pending and self._source.wanted_audio is not asked:
            self._audio_is_pending = False
            return f"{self._describe_audio(asked)} cannot be played"
        return None

    def listing(self) -> list[TrackInfo]:
        """The renditions from best to worst, then the audio tracks, then the captions."""
        presentation, position = self._presentation, self._composer.status.position
        stream = presentation.status(position)
        playing = stream.rendition.id if stream and stream.rendition else None
        labels = {each.id: each.label for each in presentation.renditions}
        names = presentation.rendition_names(position)[1:]
        locks = self._composer.status.rendition_locks
        tracks = [
            TrackInfo("video", n, labels.get(n, n), None, n == playing, locks.get(n)) for n in names
        ]
        tracks += [
            TrackInfo("audio", number, track.label, track.language, track is self._source.audio)
            for number, track in enumerate(presentation.audio_tracks, 1)
            if track.language or track.title or not track.awaited or self._decoder.audio_codec
        ]
        shown = self._captions.selected if self._captions.visible else None
        return tracks + [
            TrackInfo("text", track.sid, track.label, track.language, track is shown)
            for track in list(self._captions.tracks)
        ]

    def select_rendition(self, name: str) -> str:
        if not self._presentation.select_rendition(name, self._transport.position):
            self._live.seek_in_place()
        labels = (each.label for each in self._presentation.renditions if each.id == name)
        lock = self._composer.status.rendition_locks.get(name)
        return f"Rendition: {next(labels, name)}" + (f", which is locked: {lock}" if lock else "")

    def next_rendition(self) -> str:
        presentation, position = self._presentation, self._transport.position
        names, stream = presentation.rendition_names(position), presentation.status(position)
        names = [name for name in names if name not in self._composer.status.rendition_locks]
        if not (names[1:] and stream):
            return "No other rendition"
        playing = stream.rendition.id if stream.rendition else None
        meant = {"best": names[1], "worst": names[-1]}.get(stream.requested, stream.requested)
        current = next((name for name in (meant, playing) if name in names), names[0])
        return self.select_rendition(names[(names.index(current) + 1) % len(names)])

    def select_audio(self, number: int) -> str:
        """`number` counts from 1, as `--aid` does."""
        if not self._audio:
            return "Sound is turned off for this run"
        track = self._presentation.audio_tracks[number - 1]
        self._audio_is_named = True
        if track is not self._source.wanted_audio:
            self._switch_audio(track)
        self._asked_audio = track
        return self._describe_audio(track)

    def next_audio(self) -> str:
        tracks, asked = self._presentation.audio_tracks, self._asked_audio
        if len(tracks) < 2:
            return "No other sound track"
        return self.select_audio((tracks.index(asked) + 1) % len(tracks) + 1 if asked else 1)

    def select_captions(self, number: int) -> str:
        """`number` counts from 1, as `--sid` does, and 0 turns captions off."""
        self._captions.select(number or None)
        return self._show_chosen_captions()

    def cycle_captions(self, step: int) -> str:
        if not self._captions.tracks:
            return "No captions"
        self._captions.cycle(step)
        return self._show_chosen_captions()

    def close(self) -> None:
        self._supply.close()

    def _show_chosen_captions(self) -> str:
        captions = self._captions
        captions.visible = self._captions_are_named = True
        return f"Captions: {captions.selected.label if captions.selected else 'none'}"

    def _switch_audio(self, track: Track) -> None:
        self._asked_audio = self._source.wanted_audio = track
        self._audio_is_pending = True
        self._live.seek_in_place()

    def _describe_audio(self, track: Track) -> str:
        tracks = self._presentation.audio_tracks
        return f"Sound {tracks.index(track) + 1} of {len(tracks)}: {track.label}"

    def _adopt_new_audio(self) -> None:
        tracks, current = self._presentation.audio_tracks, self._source.wanted_audio
        new, self._known_audio = tracks[self._known_audio :], len(tracks)
        if new and self._audio and not self._audio_is_named:
            wanted = self._options.alang
            best = ranked_audio(new, wanted)[0]
            fit_so_far = language_fit(current.language, wanted) if current else -1
            if language_fit(best.language, wanted) > fit_so_far:
                self._switch_audio(best)

    def _adopt_new_captions(self) -> None:
        known = len(self._captions.tracks)
        for track in self._source.text_tracks():
            self._captions.add_track(track)
        if len(self._captions.tracks) > known and not self._captions_are_named:
            _select_by_language(self._captions, self._options.slang)

    def _feed_captions(self, wait: bool) -> None:
        text, transport = self._decoder.text, self._transport
        if transport.seeks != self._seeks_seen:
            self._seeks_seen = transport.seeks
            self._captions.seeked()
            self._supply.close()
        while text:
            self._captions.feed(text.popleft())
        if not transport.is_seeking:  # caption downloads must not delay the first picture
            self._supply.update(transport.position, wait)


class CaptionSupply:
    """Fetches the selected caption track, if it has segments of its own, and feeds its cues."""

    def __init__(
        self, source: Source, captions: Captions, wake: Callable[[], None] = lambda: None
    ) -> None:
        self._source, self._captions, self._wake = source, captions, wake
        self._track: TextTrack | None = None
        self._feed: CaptionFeed | None = None

    def update(self, position: float, wait: bool = False) -> None:
        """Without `wait`, this takes only what has arrived."""
        captions = self._captions
        time = position - captions.delay
        track = captions.selected.carried if captions.selected else None
        if track is not self._track:
            self.close()
            self._track = track
            if track:
                self._feed = self._source.captions(track, max(time, 0.0), self._wake)
        for sample in self._feed.take(time + _CAPTION_LEAD_SECONDS, wait) if self._feed else ():
            captions.feed(sample)

    def close(self) -> None:
        """The next `update` starts afresh, as it must after a seek."""
        if self._feed:
            self._feed.close()
        self._track = self._feed = None


def select_first_captions(captions: Captions, options: Options, notify: Notify) -> None:
    """Apply `--sid` and `--slang` to the tracks that are known when playback opens."""
    if options.sid != "auto":
        captions.select(None if options.sid == "no" else options.sid)
    elif not _select_by_language(captions, options.slang):
        if options.slang:
            notify(no_captions_in(options.slang, (track.language for track in captions.tracks)))
        captions.select_default()


def _select_by_language(captions: Captions, wanted: str | None) -> bool:
    """False if no track is in one of those languages."""
    fitting = [track for track in captions.tracks if language_fit(track.language, wanted)]
    if fitting:
        best = max(fitting, key=lambda t: (language_fit(t.language, wanted), t.external, t.default))
        captions.select(best.sid)
    return bool(fitting)
