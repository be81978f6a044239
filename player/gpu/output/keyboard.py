"""Turns GLFW's key and character events into key presses with mpv's names."""

from collections.abc import Callable
from typing import Any

from player.model.input_events import KeyPress

# GLFW's name for each key that types no character, and then mpv's.
_NAMED_KEYS = {
    "ESCAPE": "ESC",
    "KP_ENTER": "KP_ENTER",
    "MENU": "MENU",
    "BACKSPACE": "BS",
    "PAGE_UP": "PGUP",
    "PAGE_DOWN": "PGDWN",
    **{name: name for name in ("LEFT", "RIGHT", "UP", "DOWN", "HOME", "END", "ENTER", "TAB")},
}
_US_SHIFTED = dict(zip("`1234567890-=[]\\;',./", '~!@#$%^&*()_+{}|:"<>?', strict=True))
_SAMPLE_KEYS = "ASDFGHJKL"


class Keyboard:
    """Names each key by the character that it types, so that `?` is found on any Latin layout.

    A layout such as Russian, Greek or Hebrew types no Latin letters. There a letter key, and any
    key that types something other than ASCII, is named by what it types on a US keyboard.
    """

    def __init__(self, glfw: Any, report: Callable[[KeyPress], None]) -> None:
        self._glfw = glfw
        self._report = report
        self._named_keys = {getattr(glfw, f"KEY_{key}"): name for key, name in _NAMED_KEYS.items()}
        # GLFW sends a key event and then its character event. These describe the latest key.
        self._is_repeat = False
        self._is_reported = False
        self._us_character: str | None = None  # None on a Latin layout

    def on_key(self, _: object, key: int, scancode: int, action: int, modifiers: int) -> None:
        glfw = self._glfw
        if action == glfw.RELEASE:
            return
        held = [("Ctrl+", glfw.MOD_CONTROL), ("Alt+", glfw.MOD_ALT)]
        prefix = "".join(text for text, bit in held if modifiers & bit)
        shifted = bool(modifiers & glfw.MOD_SHIFT)
        self._is_repeat, self._is_reported = action == glfw.REPEAT, False
        self._us_character = us_character = self._by_position(key, shifted and not prefix)
        if name := self._named_keys.get(key):
            self._press(("Shift+" if shifted else "") + prefix + name)
        elif us_character and us_character.isalpha():
            self._press(prefix + us_character)
            self._is_reported = True
        elif prefix and (name := glfw.get_key_name(key, scancode)):  # no character event follows
            self._press(prefix + self._preferring_ascii(name))

    def on_character(self, _: object, code: int) -> None:
        if not self._is_reported:
            self._press("SPACE" if chr(code) == " " else self._preferring_ascii(chr(code)))
        self._is_reported, self._us_character = False, None

    def _press(self, name: str) -> None:
        self._report(KeyPress(name, self._is_repeat))

    def _preferring_ascii(self, typed: str) -> str:
        return typed if typed.isascii() else self._us_character or typed

    def _by_position(self, key: int, shifted: bool) -> str | None:
        """GLFW numbers each printable key by the ASCII code of its label on a US keyboard."""
        if not ord(" ") < key <= ord("`") or self._is_layout_latin():
            return None
        return _US_SHIFTED.get(chr(key), chr(key)) if shifted else chr(key).lower()

    def _is_layout_latin(self) -> bool:
        """This is asked at each key press, because the user may switch layouts at any time."""
        names = [self._glfw.get_key_name(ord(key), 0) or "" for key in _SAMPLE_KEYS]
        return "".join(names).isascii() or any(name.isascii() and name.isalpha() for name in names)
