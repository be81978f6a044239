"""A licence policy: each key's status at each media time, and the file that describes it."""

import math
import os
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

from player.errors import InputError, Notify, UsageError
from player.model.frames import Provenance
from player.model.key_status import KeyStatus, StatusChange
from player.model.protection import Protection

MAX_EVENTS = 1000
MAX_MESSAGE_LENGTH = 200
_LATEST_TIME = 1e9
_TALLEST = 16_384
_USABLE = StatusChange(KeyStatus.USABLE, at=-math.inf)


class LicencePolicy:
    """Answers what status a key has at a media time. The answer does not depend on any seeks.

    The main thread calls `override`. Any thread may ask, and nothing blocks.
    """

    def __init__(
        self,
        events: Sequence[StatusChange] = (),
        max_heights: Mapping[Protection, int] | None = None,
    ) -> None:
        # The sort is stable, so of two events at one time the later in the file wins.
        self.events = sorted(events, key=lambda event: event.at)
        self.max_heights = max_heights or {}
        self.is_source_encrypted = True
        self.revision = 0  # counts the overrides
        self._times = [event.at for event in self.events]
        self._places: dict[bytes | None, list[int]] = {}  # in `events`, by key
        for place, event in enumerate(self.events):
            self._places.setdefault(event.key_id, []).append(place)
        self._overrides: dict[bytes | None, StatusChange] = {}

    @property
    def is_empty(self) -> bool:
        return not (self.events or self.max_heights or self._overrides)

    def override(self, change: StatusChange) -> None:
        """Set a status by hand. It holds at every time before the file's next event for the key."""
        kept = {} if change.key_id is None else self._overrides
        self._overrides = {**kept, change.key_id: change}  # replaced whole, for the other threads
        self.revision += 1

    def events_passed(self, time: float) -> int:
        return bisect_right(self._times, time)

    def status_at(self, key_id: bytes | None, time: float) -> StatusChange:
        """The change that is in force. A key with no ID obeys only the changes to every key."""
        passed, latest = self.events_passed(time), -1
        for places in (self._places.get(key_id, []), self._places.get(None, [])):
            if count := bisect_right(places, passed - 1):
                latest = max(latest, places[count - 1])
        event = self.events[latest] if latest >= 0 else _USABLE
        overrides = self._overrides
        override = overrides.get(key_id) or overrides.get(None)
        return override if override and override.at >= event.at else event

    def next_expiry(self, key_id: bytes | None, time: float) -> float | None:
        coming = (e for e in self.events[self.events_passed(time) :] if e.key_id in (key_id, None))
        return next((event.at for event in coming if event.status is KeyStatus.EXPIRED), None)

    def governs(self, key: Provenance) -> bool:
        """Clear parts of an encrypted source need no licence. A clear source acts as one key."""
        return key.scheme is not None or not self.is_source_encrypted

    def muted_spans(self, key: Provenance, start: float, end: float) -> list[tuple[float, float]]:
        """The parts of that time in which audio under the key must be silent."""
        if self.is_empty or not self.governs(key):
            return []
        edges = [start, *self._times[self.events_passed(start) : self.events_passed(end)], end]
        return [
            (first, last)
            for first, last in pairwise(edges)
            if not self.status_at(key.key_id, first).status.allows_playback
        ]


def parse_status(word: object) -> KeyStatus:
    """Capitals and `_` for `-` are forgiven."""
    if isinstance(word, str):
        with suppress(ValueError):
            return KeyStatus(word.strip().lower().replace("_", "-"))
    raise UsageError(f"that is no key status; choose from {', '.join(KeyStatus)}")


def parse_key_id(text: object) -> bytes:
    """The message never quotes the text, which may be a key that was put in the wrong place."""
    digits = text.strip().replace("-", "") if isinstance(text, str) else ""
    if not re.fullmatch("[0-9a-fA-F]{32}", digits):
        raise UsageError("that is no key ID; give 32 hex digits or a UUID, in quotes")
    return bytes.fromhex(digits)


def parse_message(text: object) -> str:
    if not isinstance(text, str) or len(text) > MAX_MESSAGE_LENGTH:
        raise UsageError(f"the message must be text of up to {MAX_MESSAGE_LENGTH} characters")
    return " ".join(text.split())


def load_policy(path: str | os.PathLike[str] | None, notify: Notify) -> LicencePolicy:
    """With no file, every key is usable until a status is set by hand."""
    if path is None:
        return LicencePolicy()
    from player.host.toml_files import load_toml

    return load_toml(os.fspath(path), "policy file", _policy, notify)


def _policy(document: dict[str, Any], text: str) -> LicencePolicy:
    from player.host.toml_files import check_names

    lines = text.split("\n")
    for name in document:
        with _blaming(lines, name):
            check_names([name], ("format", "max_height", "event"))
    with _blaming(lines, "max_height"):
        max_heights = _max_heights(document.get("max_height", {}))
    tables = document.get("event", [])
    tables = [tables] if isinstance(tables, dict) else tables
    with _blaming(lines, "event"):
        if not isinstance(tables, list) or any(type(table) is not dict for table in tables):
            raise InputError("begin each event with a line that says [[event]]")
    if len(tables) > MAX_EVENTS:
        raise InputError(f"lists {len(tables)} events; keep at most {MAX_EVENTS}")
    if not (tables or max_heights):
        raise InputError("sets no policy; add max_height, or a line that says [[event]]")

    parsers: dict[str, Callable[[object], Any]] = {
        "at": _parse_time,
        "status": parse_status,
        "key_id": parse_key_id,
        "message": parse_message,
    }
    starts = [number for number, line in enumerate(lines) if _opens(line, "event")]
    if len(starts) != len(tables):  # they are inline tables, or a message looks like a heading
        starts = [starts[0] if starts else 0] * len(tables)
    events = []
    for number, (table, start) in enumerate(zip(tables, starts, strict=True), 1):
        values = {}
        for name, value in table.items():
            with _blaming(lines, name, start, f"event {number}: "):
                check_names([name], parsers)
                values[name] = parsers[name](value)
        with _blaming(lines, "event", start, f"event {number}: "):
            if not values.keys() >= {"at", "status"}:
                raise InputError('needs a time and a status, as in at = 5 and status = "expired"')
        events.append(StatusChange(**values))
    return LicencePolicy(events, max_heights)


def _parse_time(value: object) -> float:
    from player.playback.time.notation import parse_seconds

    if isinstance(value, str):
        with suppress(UsageError):
            value = parse_seconds(value)
    if isinstance(value, int | float) and type(value) is not bool and 0 <= value <= _LATEST_TIME:
        return float(value)
    raise InputError('`at` is not a time; give seconds of media from 0, or text such as "1:30"')


def _max_heights(table: object) -> dict[Protection, int]:
    from player.host.toml_files import check_names

    if not isinstance(table, dict):
        raise InputError("max_height is set by level; write max_height = { emulated = 480 }")
    check_names(table, [level.value for level in Protection])
    if any(type(rows) is not int or not 1 <= rows <= _TALLEST for rows in table.values()):
        raise InputError(f"max_height takes whole numbers of pixels, from 1 to {_TALLEST}")
    return {Protection(level): rows for level, rows in table.items()}


def _opens(line: str, name: str) -> bool:
    """Whether the line begins the setting or table of that name."""
    return bool(re.match(rf"[\s\[\"']*{re.escape(name)}[\s\"']*[\]=.]", line))


@contextmanager
def _blaming(lines: list[str], name: str, start: int = 0, what: str = "") -> Iterator[None]:
    """Put the number of the line that sets `name` in front of an error. tomllib keeps none."""
    try:
        yield
    except (InputError, UsageError) as error:
        found = (n for n in range(start, len(lines)) if _opens(lines[n], name))
        raise InputError(f"line {next(found, start) + 1}: {what}{error}") from None
