"""The viewer's changes of sound track and rendition."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from player.playback.programme.live_window import LiveWindow
    from player.playback.time.transport import Transport
    from player.source.samples import Track
    from player.source.source import Source


class Switching:
    """Its methods return the message to show."""

    def __init__(
        self, source: Source, transport: Transport, live: LiveWindow, *, with_sound: bool
    ) -> None:
        self._source, self._presentation = source, source.presentation
        self._transport, self._live, self._with_sound = transport, live, with_sound
        self._sound = source.audio  # the latest asked for, so that a broken one can be passed
        self._sound_is_pending = False

    def next_sound(self) -> str:
        sounds = self._presentation.sounds
        if len(sounds) < 2:
            return "No other sound track"
        if not self._with_sound:
            return "Sound is turned off for this run"
        place = (sounds.index(self._sound) + 1) % len(sounds) if self._sound else 0
        self._sound = self._source.wanted_audio = sounds[place]
        self._sound_is_pending = True
        self._live.seek_in_place()
        return self._about(sounds[place])

    def sound_refusal(self) -> str | None:
        """Once, after the source has found that the track asked for cannot play."""
        if not (self._sound and self._sound_is_pending) or self._source.wanted_audio is self._sound:
            return None
        self._sound_is_pending = False
        return f"{self._about(self._sound)} cannot be played"

    def next_rendition(self) -> str:
        presentation, position = self._presentation, self._transport.position
        names, delivery = presentation.rendition_names(position), presentation.delivery(position)
        if not (names and delivery):
            return "No other rendition"
        playing = delivery.rendition.id if delivery.rendition else None
        meant = {"best": names[1], "worst": names[-1]}.get(delivery.wish, delivery.wish)
        current = next((name for name in (meant, playing) if name in names), names[0])
        name = names[(names.index(current) + 1) % len(names)]
        if not presentation.choose_rendition(name, position):
            self._live.seek_in_place()
        labels = (each.label for each in presentation.renditions if each.id == name)
        return f"Rendition: {next(labels, name)}"

    def _about(self, track: Track) -> str:
        sounds = self._presentation.sounds
        return f"Sound {sounds.index(track) + 1} of {len(sounds)}: {track.label}"
