"""Playback in this process, with a script that acts after each frame."""

import player
from player.model.user_commands import Command


def play(source, script=lambda playing, count: None, **fields):
    """`script` is called after each frame. Gives the report, the frames and the notices."""
    frames, notices = [], []

    def on_frame(playing):
        frames.append(playing.frame)
        script(playing, len(frames))

    options = player.Options(headless=True, protection="off", **fields)
    with player.Player(source, options, on_frame=on_frame, notify=notices.append) as playing:
        playing.run()
    return playing.report(), frames, notices


def press(playing, action, amount=0.0):
    playing._session.send(Command(action, amount))


def showing(playing):
    """The cues of the selected track at this moment, as text."""
    selected = playing._session._loop.composer.captions.selected
    return "".join(map(repr, selected.timeline.at(round(playing.position * 1000)).cues))
