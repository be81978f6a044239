"""Argument parsing whose complaints never repeat a key, wherever it was typed."""

import argparse
import os
import re
from collections.abc import Sequence
from typing import NoReturn

from player.cli.console import print_result
from player.drm.key_formats import looks_like_key
from player.errors import UsageError
from player.host.text_files import is_stray_address

_HIDDEN = "[hidden: may be a key]"
_OPTION_NAME = re.compile(r"--?[a-z][a-z-]{0,23}(?=$|[=: ])")
_FILE_NAME = re.compile(r"[^-:?][^:?]*\.[A-Za-z][A-Za-z0-9]{1,3}")
_HEX_RUN = r"(?:[0-9A-Fa-f]-?){12}"
_BASE64_KEY = r"(?<![\w+/-])[\w+/-]{21}[AQgw](?![\w+/.-])"
_KEY_LIKE = re.compile(rf"[^\s'\"]*(?:{_HEX_RUN}|{_BASE64_KEY})[^\s'\"]*")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{_KEY_LIKE.sub(_HIDDEN, message)}; see {self.prog} --help")

    def print_help(self, file: object = None) -> None:
        print_result(self.format_help().rstrip())

    def parse(self, words: list[str]) -> argparse.Namespace:
        arguments, extras = self.parse_known_args(words)
        for word in extras:
            if word.startswith("-") and os.path.exists(word):
                self.error(f"{word} reads as an option; write ./{word}")
            if option := _OPTION_NAME.match(word):
                self.error(f"unknown option {option[0]}{self._suggestion(option[0])}")
        positionals = [getattr(arguments, name, None) for name in ("source", "output")]
        if any(_is_stray_key(str(word)) for word in (*positionals, *extras)):
            raise UsageError("a key stands where a file name belongs; write --key KID:KEY")
        takes_more = hasattr(arguments, "more_sources") and not _has_split_header(arguments)
        if takes_more and extras and could_be_sources(extras, [arguments.source or "", *extras]):
            arguments.more_sources, extras = extras, []
        if extras and any(re.match("--(license-)?header", word) for word in words):
            self.error("unexpected argument, perhaps part of a header; quote each 'Name: value'")
        if extras:
            is_address = is_stray_address(extras[0])
            self.error("unexpected address" if is_address else f"unexpected argument {extras[0]}")
        return arguments

    def _suggestion(self, option: str) -> str:
        from difflib import get_close_matches

        close = get_close_matches(option, self._option_string_actions, n=1, cutoff=0.75)
        return f" (did you mean {close[0]}?)" if close else ""


def could_be_sources(words: Sequence[str], among: Sequence[str]) -> bool:
    """Whether the words are further sources, and not the stray parts of a mistyped option.

    Each must be a URL or exist. Beside one that does, a name with a file suffix will do too.
    """

    def is_found(word: str) -> bool:
        return bool(re.match("(?i)https?://", word)) or os.path.exists(word)

    any_found = any(map(is_found, among))
    return any_found and all(is_found(word) or _FILE_NAME.fullmatch(word) for word in words)


def _has_split_header(arguments: argparse.Namespace) -> bool:
    """Without quotes, a header ends at its colon, and its value looks like another argument."""
    headers = (*(arguments.headers or ()), *(arguments.license_headers or ()))
    return any(header.endswith(":") for header in headers)


def _is_stray_key(word: str) -> bool:
    return looks_like_key(word) and not os.path.exists(word)


def without_keys(message: str, words: Sequence[str]) -> str:
    """An error may quote the value of any option, and that value may be a misplaced key."""
    for before, word in zip(("", *words), words, strict=False):
        option, value = word.split("=", 1) if re.match(r"--[a-z-]+=", word) else (before, word)
        # Nothing quotes --key, but a key ID that the file itself names must stay readable.
        if option != "--key" and _is_stray_key(value):
            message = message.replace(value, _HIDDEN)
    return message
