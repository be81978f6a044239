"""The viewer's changes of sound track and rendition."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from player.playback.programme.live_window import LiveControl
    from player.playback.time.transport import Transport
    from player.source.samples import Track
    from player.source.source import Source


class Switching:
    """Its methods return the message to show."""

    def __init__(
        self, source: Source, transport: Transport, live: LiveControl, *, with_audio: bool
    ) -> None:
        self._source, self._presentation = source, source.presentation
        self._transport, self._live, self._with_audio = transport, live, with_audio
        self._audio = source.audio  # the latest asked for, so that a broken one can be passed
        self._audio_is_pending = False

    def next_audio(self) -> str:
        audio_tracks = self._presentation.audio_tracks
        if len(audio_tracks) < 2:
            return "No other sound track"
        if not self._with_audio:
            return "Sound is turned off for this run"
        place = (audio_tracks.index(self._audio) + 1) % len(audio_tracks) if self._audio else 0
        self._audio = self._source.wanted_audio = audio_tracks[place]
        self._audio_is_pending = True
        self._live.seek_in_place()
        return self._about(audio_tracks[place])

    def audio_refusal(self) -> str | None:
        """Once, after the source has found that the track asked for cannot play."""
        if not (self._audio and self._audio_is_pending) or self._source.wanted_audio is self._audio:
            return None
        self._audio_is_pending = False
        return f"{self._about(self._audio)} cannot be played"

    def next_rendition(self) -> str:
        presentation, position = self._presentation, self._transport.position
        names, delivery = presentation.rendition_names(position), presentation.status(position)
        if not (names and delivery):
            return "No other rendition"
        playing = delivery.rendition.id if delivery.rendition else None
        meant = {"best": names[1], "worst": names[-1]}.get(delivery.requested, delivery.requested)
        current = next((name for name in (meant, playing) if name in names), names[0])
        name = names[(names.index(current) + 1) % len(names)]
        if not presentation.select_rendition(name, position):
            self._live.seek_in_place()
        labels = (each.label for each in presentation.renditions if each.id == name)
        return f"Rendition: {next(labels, name)}"

    def _about(self, track: Track) -> str:
        audio_tracks = self._presentation.audio_tracks
        return f"Sound {audio_tracks.index(track) + 1} of {len(audio_tracks)}: {track.label}"
