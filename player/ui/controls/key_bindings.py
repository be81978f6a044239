"""The key table. The keyboard and the help panel use it, and a test checks the manual by it."""

from typing import NamedTuple

from player.model.input_events import KeyPress
from player.model.user_commands import Action, Command


class Binding(NamedTuple):
    """One row of help: an action, and the amount that each key gives it."""

    summary: str
    action: Action
    keys: dict[str, float]
    repeats: bool = False  # whether holding the key repeats it
    aliases: tuple[tuple[str, str], ...] = ()  # (another key, the key that it acts as)


SECTIONS: dict[str, tuple[Binding, ...]] = {
    "Playback": (
        Binding("Pause or play", Action.TOGGLE_PAUSE, {"SPACE": 0}, aliases=(("p", "SPACE"),)),
        Binding("Seek 5 seconds", Action.SEEK_BY, {"LEFT": -5, "RIGHT": 5}, True),
        Binding("Seek 1 second", Action.SEEK_BY, {"Shift+LEFT": -1, "Shift+RIGHT": 1}, True),
        Binding("Seek 1 minute", Action.SEEK_BY, {"DOWN": -60, "UP": 60}, True),
        Binding("Go to the start", Action.SEEK_TO, {"HOME": 0}),
        Binding("Go to the live edge", Action.GO_LIVE, {"END": 0}),
        Binding("Step one frame", Action.STEP_FRAME, {",": -1, ".": 1}, True),
        Binding("Slower, faster", Action.MULTIPLY_SPEED, {"[": 1 / 1.1, "]": 1.1}, True),
        Binding("Half, double speed", Action.MULTIPLY_SPEED, {"{": 0.5, "}": 2}),
        Binding("Normal speed", Action.SET_SPEED, {"BS": 1}),
        Binding("Loop", Action.TOGGLE_LOOP, {"L": 0}),
        Binding(
            "Previous, next source",
            Action.SKIP_SOURCE,
            {"<": -1, ">": 1},
            aliases=(("ENTER", ">"), ("KP_ENTER", ">")),
        ),
    ),
    "Sound": (
        Binding("Volume", Action.ADD_VOLUME, {"9": -2, "0": 2}, True, (("/", "9"), ("*", "0"))),
        Binding("Mute", Action.TOGGLE_MUTE, {"m": 0}),
        Binding("Next track", Action.CYCLE_AUDIO, {"#": 0}),
    ),
    "Captions": (
        Binding("Show or hide", Action.TOGGLE_CAPTIONS, {"v": 0}),
        Binding("Next, previous track", Action.CYCLE_CAPTIONS, {"j": 1, "J": -1}),
        Binding(
            "Earlier, later", Action.ADD_CAPTION_DELAY, {"z": -0.1, "Z": 0.1}, True, (("x", "Z"),)
        ),
        Binding("Smaller, larger", Action.ADD_CAPTION_SCALE, {"F": -0.1, "G": 0.1}, True),
    ),
    "Picture": (
        Binding("Next rendition", Action.CYCLE_RENDITION, {"_": 0}),
        Binding("Contrast", Action.ADD_CONTRAST, {"1": -1, "2": 1}, True),
        Binding("Brightness", Action.ADD_BRIGHTNESS, {"3": -1, "4": 1}, True),
        Binding("Gamma", Action.ADD_GAMMA, {"5": -1, "6": 1}, True),
        Binding("Saturation", Action.ADD_SATURATION, {"7": -1, "8": 1}, True),
    ),
    "Protection": (
        Binding("Licence panel", Action.TOGGLE_LICENCE_PANEL, {"k": 0}),
        Binding("Capture view", Action.TOGGLE_CAPTURE_VIEW, {"c": 0}),
        Binding("Watermark on or off", Action.TOGGLE_OVERLAYS, {"o": 0}),
        Binding("Forensic mark on or off", Action.TOGGLE_MARK, {"W": 0}),
        Binding("Show the forensic mark", Action.TOGGLE_AMPLIFIED_MARK, {"w": 0}),
        Binding("Screenshot (level off)", Action.SCREENSHOT, {"s": 0}),
    ),
    "Window": (
        Binding("Menu", Action.TOGGLE_MENU, {"g": 0}, aliases=(("MENU", "g"),)),
        Binding("Fullscreen", Action.TOGGLE_FULLSCREEN, {"f": 0}),
        Binding("Leave fullscreen", Action.LEAVE_FULLSCREEN, {"ESC": 0}),
        Binding("Statistics", Action.TOGGLE_STATISTICS, {"i": 0}, aliases=(("I", "i"),)),
        Binding("Help", Action.TOGGLE_HELP, {"?": 0}),
        Binding(
            "Quit", Action.QUIT, {"q": 0}, aliases=(("Q", "q"), ("Ctrl+c", "q"), ("Ctrl+w", "q"))
        ),
    ),
}

_BINDINGS = [binding for section in SECTIONS.values() for binding in section]
_BY_KEY = {key: binding for binding in _BINDINGS for key in binding.keys}
_ALIASES = dict(alias for binding in _BINDINGS for alias in binding.aliases)


def command_for(press: KeyPress) -> Command | None:
    key = _ALIASES.get(press.name, press.name)
    binding = _BY_KEY.get(key)
    if binding is None or (press.repeat and not binding.repeats):
        return None
    return Command(binding.action, binding.keys[key])
