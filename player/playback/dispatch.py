"""Carries out the named commands that keys, the mouse and the API send."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from player.errors import Notify, OutputError, ProtectionError
from player.host.timing import Now
from player.model.key_status import StatusChange
from player.model.user_commands import Action, Command
from player.playback.options import clamped
from player.playback.screenshot import unused_screenshot_name, write_png
from player.playback.time.notation import format_time

if TYPE_CHECKING:
    from player.playback.audio.feeder import AudioFeeder
    from player.playback.composer import SceneComposer
    from player.playback.licence.enforcer import LicenceEnforcer
    from player.playback.time.live_control import LiveControl
    from player.playback.time.transport import Transport
    from player.playback.tracks import TrackController

Handler = Callable[[float], str | None]
"""Takes a command's amount, and returns the message to show, if any."""

_VIEWS = (Action.TOGGLE_CAPTURE_VIEW, Action.TOGGLE_AMPLIFIED_MARK)


class Dispatcher:
    """Maps each command to the part that carries it out. It belongs to the main thread."""

    def __init__(
        self,
        transport: Transport,
        composer: SceneComposer,
        live: LiveControl,
        tracks: TrackController,
        licence: LicenceEnforcer,
        audio: AudioFeeder | None,
        now: Now,
        notify: Notify,
    ) -> None:
        self.quit = False
        # It takes the commands that concern other sources, and says whether to leave this one.
        self.on_source_command: Callable[[Command], bool] = lambda _: False
        self._transport = transport
        self._composer = composer
        self._live, self._tracks, self._licence = live, tracks, licence
        self._audio = audio
        self._now = now
        self._notify = notify
        status, screen, captions = composer.status, composer.screen, composer.captions
        self._handlers: dict[Action, Handler] = {
            Action.QUIT: self._quit,
            Action.TOGGLE_PAUSE: lambda _: self._set_pause(not transport.paused),
            Action.SET_PAUSE: self._set_pause,
            Action.SEEK_BY: lambda seconds: self._seek(transport.position + seconds),
            Action.SEEK_TO: self._seek,
            Action.GO_LIVE: self._go_live,
            Action.READ_AGAIN: lambda _: live.seek_in_place(),
            Action.STEP_FRAME: lambda frames: transport.step(int(frames)),
            Action.MULTIPLY_SPEED: lambda factor: self._set_speed(transport.speed * factor),
            Action.SET_SPEED: self._set_speed,
            Action.TOGGLE_LOOP: self._toggle_loop,
            Action.ADD_VOLUME: lambda per_cent: self._set_volume(status.volume + per_cent),
            Action.SET_VOLUME: self._set_volume,
            Action.TOGGLE_MUTE: self._toggle_mute,
            Action.CYCLE_AUDIO: lambda _: tracks.next_audio(),
            Action.CYCLE_RENDITION: lambda _: tracks.next_rendition(),
            Action.TOGGLE_FULLSCREEN: lambda _: screen.set_fullscreen(not screen.fullscreen),
            Action.LEAVE_FULLSCREEN: lambda _: screen.set_fullscreen(False),
            Action.TOGGLE_CAPTIONS: self._toggle_captions,
            Action.CYCLE_CAPTIONS: lambda step: tracks.cycle_captions(int(step)),
            Action.SELECT_CAPTIONS: lambda number: tracks.select_captions(int(number)),
            Action.SELECT_AUDIO: lambda number: tracks.select_audio(int(number)),
            Action.ADD_CAPTION_DELAY: lambda by: self._set_caption_delay(captions.delay + by),
            Action.ADD_CAPTION_SCALE: lambda by: self._set_caption_scale(captions.scale + by),
            Action.ADD_BRIGHTNESS: partial(self._adjust, "brightness"),
            Action.ADD_CONTRAST: partial(self._adjust, "contrast"),
            Action.ADD_SATURATION: partial(self._adjust, "saturation"),
            Action.ADD_GAMMA: partial(self._adjust, "gamma"),
            Action.SCREENSHOT: self._screenshot,
            Action.TOGGLE_CAPTURE_VIEW: self._toggle_capture_view,
            Action.TOGGLE_AMPLIFIED_MARK: self._toggle_amplified_mark,
            Action.TOGGLE_MARK: self._toggle_mark,
            Action.TOGGLE_OVERLAYS: self._toggle_overlays,
        }
        self._views_on: set[Action] = set()
        self._apply_volume()

    def dispatch(self, command: Command) -> None:
        interface = self._composer.interface
        if command.action in _VIEWS:
            self._views_on ^= {command.action}
        if command.action is Action.SELECT_RENDITION:
            interface.message(self._tracks.select_rendition(str(command.value)), self._now())
        elif isinstance(command.value, StatusChange):
            self._licence.set_status(command.value)
        elif command.action is Action.SELECT_KEY:
            self._composer.status.selected_key = cast(bytes | None, command.value)
        elif self._goes_back(command) and not self._tracks.can_seek_back:
            interface.message("This source plays only once, and cannot go back", self._now())
            self._notify("an iterator of frames cannot go back; give a list")
        elif command.action in (Action.SKIP_SOURCE, Action.RETRY, Action.OPEN_FILES):
            self.quit = self.on_source_command(command)
        elif command.action is Action.SHOW_MESSAGE:
            interface.message(str(command.value), self._now())
        elif command.action not in self._handlers:
            interface.apply(command)
        elif message := self._handlers[command.action](command.amount):
            interface.message(message, self._now())

    def switch(self, view: Action, on: bool) -> None:
        """Toggle a view, unless it is that way already."""
        if view not in _VIEWS:
            self._composer.interface.set_open(view, on)
        elif on != (view in self._views_on):
            self.dispatch(Command(view))

    def close(self) -> None:
        """The table refers back to this object, which would keep the decoder's threads alive."""
        self._handlers.clear()
        self.on_source_command = lambda _: False

    def _goes_back(self, command: Command) -> bool:
        if command.action is Action.SEEK_TO:
            return command.amount < self._transport.position
        is_relative = command.action in (Action.SEEK_BY, Action.STEP_FRAME)
        return command.action is Action.TOGGLE_LOOP or (is_relative and command.amount < 0)

    def _quit(self, _: float) -> None:
        self.quit = True

    def _set_pause(self, paused: float) -> None:
        self._transport.set_paused(bool(paused))
        self._composer.interface.reveal(self._now())

    def _seek(self, position: float) -> None:
        self._live.seek(position)
        self._composer.interface.reveal(self._now())

    def _go_live(self, _: float) -> str | None:
        self._composer.interface.reveal(self._now())
        return self._live.go_live()

    def _set_speed(self, speed: float) -> str:
        # Rounding lets faster, then slower, come back to exactly 1, which needs no stretching.
        self._transport.set_speed(round(clamped("speed", speed), 9))
        return f"Speed: {self._transport.speed:.2f}"

    def _toggle_loop(self, _: float) -> str:
        self._transport.repeats = 0 if self._transport.repeats else math.inf
        return f"Loop: {'on' if self._transport.repeats else 'off'}"

    def _set_volume(self, per_cent: float) -> str:
        status = self._composer.status
        status.volume = clamped("volume", per_cent)
        self._apply_volume()
        return f"Volume: {status.volume:.0f}%{' (muted)' if status.muted else ''}"

    def _toggle_mute(self, _: float) -> str:
        status = self._composer.status
        status.muted = not status.muted
        self._apply_volume()
        return f"Mute: {'on' if status.muted else 'off'}"

    def _apply_volume(self) -> None:
        status = self._composer.status
        if self._audio:
            self._audio.set_volume(0 if status.muted else status.volume)

    def _toggle_captions(self, _: float) -> str:
        captions = self._composer.captions
        if captions.selected is None:
            return self._tracks.cycle_captions(1)
        captions.visible = not captions.visible
        return f"Captions: {'shown' if captions.visible else 'hidden'}"

    def _set_caption_delay(self, seconds: float) -> str:
        self._composer.captions.delay = round(clamped("sub_delay", seconds), 6)
        return f"Caption delay: {round(self._composer.captions.delay * 1000)} ms"

    def _set_caption_scale(self, scale: float) -> str:
        self._composer.captions.scale = round(clamped("sub_scale", scale), 6)
        return f"Caption size: {self._composer.captions.scale:.0%}"

    def _adjust(self, name: str, amount: float) -> str:
        value = clamped(name, getattr(self._composer.adjustments, name) + amount)
        self._composer.adjustments = replace(self._composer.adjustments, **{name: value})
        return f"{name.capitalize()}: {value:g}"

    def _toggle_capture_view(self, _: float) -> None:
        self._composer.status.capture_view = not self._composer.status.capture_view

    def _toggle_amplified_mark(self, _: float) -> str:
        status = self._composer.status
        if status.mark is None:
            return "No forensic mark; play with --forensic-mark"
        status.mark = replace(status.mark, amplified=not status.mark.amplified)
        if not status.mark_on:
            return "The forensic mark is off; press W"
        return f"Forensic mark: {'amplified' if status.mark.amplified else 'hidden'}"

    def _toggle_mark(self, _: float) -> str:
        status = self._composer.status
        if status.mark is None:
            return "No forensic mark; play with --forensic-mark"
        status.mark_on = not status.mark_on
        state = "on" if status.mark_on else "off"
        # The closing line says that the run was marked, so the log must show the exceptions.
        self._notify(f"the forensic mark was switched {state} at {format_time(status.position)}")
        return f"Forensic mark: {state}"

    def _toggle_overlays(self, _: float) -> str:
        status = self._composer.status
        if not self._composer.interface.has_overlays:
            return "No watermark; play with --watermark or --overlay"
        status.overlays_on = not status.overlays_on
        return f"Watermark: {'on' if status.overlays_on else 'off'}"

    def _screenshot(self, _: float) -> str:
        path = unused_screenshot_name()
        try:
            write_png(self._composer, path)
            message = f"Screenshot: {path}"
        except (ProtectionError, OutputError) as error:
            message = f"No screenshot: {error}"
        self._notify(message)
        return message
