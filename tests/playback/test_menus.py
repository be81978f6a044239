"""The menu and the toggles, driven by keys against real sources."""

import numpy as np

import player
from player.model.input_events import KeyPress
from player.ui.status import MenuTab
from tests.support.display_record import steady_clip
from tests.support.programmes import choice_of_tracks
from tests.support.scripted_viewer import play


def type_keys(playing, *names):
    loop = playing._session.loop
    for name in names:
        for command in loop.composer.commands_for(KeyPress(name), 0.0):
            loop.dispatcher.dispatch(command)


def ticked(playing):
    items_of = playing._session.loop.composer.interface.menu.items_of
    return [[item.label for item in items_of(tab) if item.is_current] for tab in MenuTab]


def test_each_tab_changes_what_plays(workshop):
    seen = []

    def script(playing, count):
        if count in (1, 8):
            seen.append(ticked(playing))
        if count == 1:
            type_keys(playing, "g", "END", "ENTER", "g", "a", "DOWN", "ENTER")
            type_keys(playing, "g", "s", "HOME", "ENTER", "g", "RIGHT", "END", "ENTER")

    source = choice_of_tracks(workshop) / "m.mpd"
    _, frames, _ = play(source, script, frames=8, sid=1)
    before, after = seen
    assert all(len(labels) == 1 for labels in before + after)
    assert all(old != new for old, new in zip(before, after, strict=True))
    assert after[0] == [f"{frames[-1].size[1]}p"]
    assert after[2:] == [["Off"], ["2\N{MULTIPLICATION SIGN}"]]


def test_keys_take_the_watermark_and_the_mark_out_of_the_picture(tmp_path):
    clip, fields = steady_clip(tmp_path, 10, 1), {"frames": 1, "osd": False, "size": (320, 180)}
    shots = []

    def script(playing, _):
        for keys in ("", "o", "W", "oW"):
            type_keys(playing, *keys)
            shots.append(playing.snapshot())

    overlays = [player.TextOverlay("WWWW", size=0.2)]
    *_, notices = play(clip, script, overlays=overlays, forensic_mark=True, **fields)
    play(clip, lambda playing, _: shots.append(playing.snapshot()), **fields)
    both, mark_only, neither, both_again, plain = shots
    assert np.array_equal(neither, plain) and np.array_equal(both, both_again)
    assert 0 < np.abs(mark_only.astype(int) - plain).max() < 20
    assert np.abs(both.astype(int) - plain).max() > 60
    assert sum("forensic mark was switched" in line for line in notices) == 2
