"""Keeps the window alive while no source plays: after an error, and while the next one opens."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from player.errors import DecryptionError, PlayerError
from player.model.drawlist import Rect
from player.model.input_events import Damage
from player.model.user_commands import Action, Command
from player.render.scene import Scene
from player.ui.status import Button, Card, Status, Viewport

if TYPE_CHECKING:
    from player.playback.source_list import SourceList
    from player.render.video_output import VideoOutput

WINDOW_ACTIONS = (
    Action.SHOW_MESSAGE,
    Action.TOGGLE_HELP,
    Action.TOGGLE_FULLSCREEN,
    Action.LEAVE_FULLSCREEN,
)
_POLL_SECONDS = 0.1  # while a picture or a command is waiting
_LAST_FRAME_SECONDS = 0.5  # how long the previous source's picture stays while the next one opens


def error_card(error: PlayerError, message: str, sources: SourceList) -> Card:
    buttons = [Button("Retry", Command(Action.RETRY))]
    if sources.current.is_dropped and sources.neighbour(-1):
        buttons.append(Button("Back", Command(Action.SKIP_SOURCE, -1)))
    if sources.neighbour(1):
        buttons.append(Button("Next", Command(Action.SKIP_SOURCE, 1)))
    buttons.append(Button("Quit", Command(Action.QUIT)))
    if isinstance(error, DecryptionError):
        text = f"{message}. You can also drop a key file on this window."
        return Card("key", "Cannot decrypt", text, tuple(buttons))
    return Card("warning", "Cannot play", message, tuple(buttons))


def stand_by(
    screen: VideoOutput,
    status: Status,
    commands: deque[Command],
    is_over: Callable[[Scene | None], bool],
    *,
    osd: bool,
) -> None:
    """Show the status's card, or else say that a source is opening, until `is_over`.

    The viewer's commands are added to `commands`. `is_over` is called in each round with what the
    window shows, and should take from there the commands that it can carry out.
    """
    from player.ui.interface import Interface

    interface = Interface((), osd=osd, has_bar=False, wake=screen.wake, statistics=list)
    draw_from = time.monotonic() + (0.0 if status.card else _LAST_FRAME_SECONDS)
    scene: Scene | None = None
    is_shown = False
    screen.keep_awake(False)
    screen.set_pointer_hidden(False)
    with closing(interface):
        while not is_over(scene):
            now, own = time.monotonic(), _take(commands)
            for command in own:
                if command.action is Action.SHOW_MESSAGE:
                    interface.message(str(command.value), now)
                elif not interface.apply(command):
                    toggles = command.action is Action.TOGGLE_FULLSCREEN
                    screen.set_fullscreen(toggles and not screen.fullscreen)
            viewport = Viewport(*screen.size, screen.scale, Rect(0, 0, *screen.size))
            if now >= draw_from:
                if not status.card:
                    interface.message("Opening\N{HORIZONTAL ELLIPSIS}", now)
                overlay = interface.draw(status, viewport, (), now)
                if not (scene and is_shown and overlay is scene.overlay):
                    is_shown = screen.show(scene := Scene(None, overlay))
            for event in screen.events(None if is_shown and not commands else _POLL_SECONDS):
                is_shown &= not isinstance(event, Damage)
                commands.extend(interface.handle(event, status, viewport, time.monotonic()))


def _take(commands: deque[Command]) -> list[Command]:
    """Remove and return the commands that concern only the window."""
    own = [command for command in commands.copy() if command.action in WINDOW_ACTIONS]
    for command in own:
        commands.remove(command)
    return own
