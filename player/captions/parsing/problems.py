"""Reports broken cues and unsupported features to the user."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from player.errors import InputError, Notify

_MOST_NOTICES = 5
_MOST_NOT_DRAWN = 24


class Problems:
    """Words the notices about one file or track. It drops repeats, and limits their number."""

    def __init__(self, name: str, notify: Notify) -> None:
        self.name = name
        self._notify = notify
        self._seen: set[object] = set()
        self._not_drawn: set[str] = set()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold back the notices of a `with` block, and drop them if the block raises."""
        lines: list[str] = []
        notify, self._notify = self._notify, lines.append
        try:
            yield
        finally:
            self._notify = notify
        for line in lines:
            notify(line)

    def notice(self, message: str) -> None:
        self._notify(f"{self.name}: {message}")

    def not_drawn(self, features: Iterable[str]) -> None:
        """Name unsupported features. Each is named once, when a caption first uses it."""
        unreported = sorted(set(features) - self._not_drawn)[
            : _MOST_NOT_DRAWN - len(self._not_drawn)
        ]
        if unreported:
            self._not_drawn.update(unreported)
            self.notice(f"not drawn: {', '.join(unreported)}")

    def refusal(self, message: str) -> InputError:
        """Return the error to raise for a file that cannot be used at all."""
        return InputError(f"{self.name}: {message}")

    def skip_line(self, data: bytes, offset: int, reason: str) -> None:
        if self._is_new(offset):
            line = data.count(b"\n", 0, offset) + 1
            self.notice(f"line {line}: skipped a cue: {reason}")

    def skip_time(self, milliseconds: int, reason: str) -> None:
        if self._is_new((milliseconds,)):
            self.notice(f"skipped a cue at {milliseconds / 1000:.3f} s: {reason}")

    def _is_new(self, key: object) -> bool:
        if key in self._seen or len(self._seen) > _MOST_NOTICES:
            return False
        self._seen.add(key)
        if len(self._seen) > _MOST_NOTICES:
            self.notice("more cues are broken; they are skipped without notice")
        return len(self._seen) <= _MOST_NOTICES
