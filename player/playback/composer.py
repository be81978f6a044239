"""Puts a frame, its captions and the interface together, and tells whether the result is new."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from player.model.drawlist import Rect
from player.model.frames import VideoFrame
from player.model.input_events import InputEvent, PointerButton, PointerMove
from player.model.user_commands import Command
from player.render.scene import Adjustments, Scene
from player.ui.status import Status, Viewport

if TYPE_CHECKING:
    from player.captions.tracks import Captions
    from player.render.video_output import VideoOutput
    from player.ui.interface import Interface


class Restrictions(NamedTuple):
    """What the licence allows for the frame on screen."""

    shows_picture: bool = True
    shows_captions: bool = True
    max_height: int | None = None


class SceneComposer:
    """Makes the scene to show from a frame and the status. It belongs to the main thread."""

    def __init__(
        self,
        screen: VideoOutput,
        captions: Captions,
        interface: Interface,
        status: Status,
        adjustments: Adjustments,
    ) -> None:
        self.screen = screen
        self.captions = captions
        self.interface = interface
        self.status = status
        self.adjustments = adjustments
        self.restrictions = Restrictions()
        self.scene = Scene(None)  # the latest composed
        self.frame: VideoFrame | None = None  # its frame, also when that is blanked
        self._damaged = True
        self._pointer_hidden = False
        self._layout: object = None
        self._viewport = Viewport(*screen.size, screen.scale, Rect(0, 0, *screen.size))

    def damage(self) -> None:
        self._damaged = True

    def commands_for(self, event: InputEvent, now: float) -> list[Command]:
        width = self._viewport.width
        if self.status.capture_view and isinstance(event, PointerMove | PointerButton):
            event = replace(event, x=event.x - width if event.x >= width else event.x)
        return list(self.interface.handle(event, self.status, self._viewport, now))

    def compose(self, frame: VideoFrame, now: float) -> bool:
        """Bring `scene` up to date. True if it has to be shown."""
        status, captions, before = self.status, self.captions, self.scene
        self.frame = frame
        status.key_id, scheme = frame.key_id, frame.provenance.scheme
        status.scheme, status.is_encrypted = scheme or status.scheme, scheme is not None
        status.has_captions = bool(captions.tracks)
        status.captions_on = captions.visible and captions.selected is not None
        viewport = self._lay_out(frame)
        caption_items = captions.render(
            status.position,
            (viewport.width, viewport.height),
            viewport.video,
            self.interface.controls_top(status, viewport, now),
        )
        shows_picture, shows_captions, max_height = self.restrictions
        overlay = self.interface.draw(
            status, viewport, caption_items if shows_captions else (), now
        )
        picture = frame if shows_picture and status.expires_in != 0 else None
        mark = status.mark if status.mark_on else None
        if (
            picture is before.frame
            and overlay is before.overlay
            and self.adjustments is before.adjustments
            and mark is before.mark
            and max_height == before.max_height
            and not self._damaged
        ):
            return False
        self.scene = Scene(
            picture, overlay, self.adjustments, status.capture_view, mark, max_height=max_height
        )
        self._damaged = False
        return True

    def update_pointer(self, now: float) -> None:
        if (hidden := self.interface.pointer_hidden(now)) != self._pointer_hidden:
            self._pointer_hidden = hidden
            self.screen.set_pointer_hidden(hidden)

    def _lay_out(self, frame: VideoFrame) -> Viewport:
        screen, halved = self.screen, self.status.capture_view
        layout = (screen.size, screen.scale, frame.format, halved)
        if layout != self._layout:
            self._layout, self._damaged = layout, True
            video = screen.picture_rect(frame.format, halved)
            self._viewport = Viewport(*screen.overlay_size(halved), screen.scale, video)
        return self._viewport
