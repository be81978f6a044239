"""One error hierarchy. Each message is one line: the cause, then the remedy."""

from collections.abc import Callable, Iterable

Notify = Callable[[str], None]
"""Receives a one-line notice for the user, such as that a cue was skipped."""


def printable(text: str) -> str:
    """Escape control characters, so that a file's text cannot break a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class PlayerError(Exception):
    """Base of every error that the player raises on purpose."""

    exit_code = 1

    def __str__(self) -> str:
        return printable(super().__str__())


class UsageError(PlayerError):
    """An option or argument makes no sense."""

    exit_code = 2


class InputError(PlayerError):
    """A video, manifest, caption or overlay file cannot be read or played."""

    exit_code = 3


class Unplayable(InputError):
    """The media cannot be played. `source.recognise.Reporter` adds the source's name."""


class DecryptionError(PlayerError):
    """A key is missing or wrong. `key_ids` has the IDs of those keys as UUIDs, if they have any."""

    exit_code = 4

    def __init__(self, *args: object, key_ids: Iterable[str] = ()) -> None:
        super().__init__(*args)
        self.key_ids = tuple(key_ids)


class ProtectionError(PlayerError):
    """The protection level asked for is unavailable, or forbids the request."""

    exit_code = 5


class CannotShareError(ProtectionError):
    """The decoder cannot run in a process of its own here."""


class DeviceError(PlayerError):
    """The Vulkan driver, device or display failed."""

    exit_code = 6


class OutputError(PlayerError):
    """A file could not be written."""

    exit_code = 7
