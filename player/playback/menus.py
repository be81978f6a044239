"""Lists what each tab of the menu offers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.model.user_commands import Action, Command
from player.playback.statistics_rows import bit_rate
from player.ui.status import MenuItem, MenuTab, TrackInfo

if TYPE_CHECKING:
    from player.playback.time.transport import Transport
    from player.playback.tracks import TrackController
    from player.source.presentation import Presentation

_SPEEDS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


def menu_items(
    tracks: TrackController, presentation: Presentation, transport: Transport, tab: MenuTab
) -> list[MenuItem]:
    if tab is MenuTab.SPEED:
        return [
            MenuItem(
                "Normal" if speed == 1 else f"{round(speed, 2):g}\N{MULTIPLICATION SIGN}",
                Command(Action.SET_SPEED, speed),
                speed == transport.speed,
            )
            for speed in sorted({*_SPEEDS, transport.speed})
        ]
    kind = {MenuTab.QUALITY: "video", MenuTab.AUDIO: "audio", MenuTab.CAPTIONS: "text"}[tab]
    listed = [track for track in tracks.listing() if track.type == kind]
    if tab is MenuTab.QUALITY:
        return _quality_items(listed, presentation, transport)
    action = Action.SELECT_AUDIO if tab is MenuTab.AUDIO else Action.SELECT_CAPTIONS
    items = [
        MenuItem(track.label, Command(action, int(track.id)), track.selected, locked=track.locked)
        for track in listed
    ]
    if items and tab is MenuTab.CAPTIONS:
        is_off = not any(track.selected for track in listed)
        return [MenuItem("Off", Command(action, 0), is_off), *items]
    return items or [MenuItem(f"This source has no {tab.value.lower()}")]


def _quality_items(
    listed: list[TrackInfo], presentation: Presentation, transport: Transport
) -> list[MenuItem]:
    stream = presentation.status(transport.position)
    if not (listed and stream):
        height = f"{transport.frame.format.height}p" if transport.frame else "Video"
        return [MenuItem(height, is_current=True, detail="the only quality")]
    renditions = {each.id: each for each in presentation.renditions}
    # A choice is ticked at once, although it reaches the screen only with the next segment.
    asked = next((it for it in listed if it.id == stream.requested and not it.locked), None)
    is_auto, items, playing = stream.requested == "auto", [], ""
    for track in listed:
        rendition = renditions.get(str(track.id))
        label = f"{rendition.height}p" if rendition and rendition.height else track.label
        playing = label if track.selected else playing
        command = Command(Action.SELECT_RENDITION, value=track.id)
        is_current = not is_auto and (track is asked if asked else track.selected)
        detail = bit_rate(rendition.bandwidth) if rendition and rendition.bandwidth else ""
        items.append(MenuItem(label, command, is_current, detail, track.locked))
    auto = Command(Action.SELECT_RENDITION, value="auto")
    return [
        MenuItem("Auto", auto, is_auto, f"now {playing}" if is_auto and playing else ""),
        *items,
    ]
