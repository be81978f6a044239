"""What the readers of one source share."""

from contextlib import ExitStack

from player.errors import DecryptionError, Unplayable
from player.model.events import Emit, Event, EventKind
from player.source import limits
from player.source.clock import Clock
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.secure.keyring import Keyring


class Context:
    def __init__(
        self,
        fetcher: Fetcher,
        keyring: Keyring,
        emit: Emit,
        clock: Clock | None = None,
        token: CancelToken | None = None,
    ) -> None:
        self.clock = clock or Clock()
        self.fetcher, self.keyring, self.emit = fetcher, keyring, emit
        self.token = token or fetcher.token  # the reader's
        self.resources = ExitStack()
        self.sealed: DecryptionError | None = None  # why segments could not be opened at all
        self.is_remote = False
        self._damaged_in_a_row = 0

    def aside(self) -> "Context":
        """For another thread, or a look ahead: its damage is not counted."""
        other = Context(
            self.fetcher, self.keyring, self._emit_unless_damage, self.clock, self.token
        )
        other.resources = self.resources
        return other

    def _emit_unless_damage(self, event: Event) -> None:
        if event.kind not in (EventKind.DAMAGE, EventKind.TRUNCATED):
            self.emit(event)

    def say_once(self, news: str) -> None:
        self.emit(Event(EventKind.NOTICE, news))

    def error(self, cause_and_remedy: str) -> Unplayable:
        return Unplayable(cause_and_remedy)

    def note_truncation(self, is_truncated: bool = True) -> None:
        if is_truncated:
            self.emit(Event(EventKind.TRUNCATED))

    def count_damage(self) -> None:
        self.emit(Event(EventKind.DAMAGE, details={"count": 1}))
        self._damaged_in_a_row += 1
        if self._damaged_in_a_row > limits.DAMAGED_IN_A_ROW:
            self._damaged_in_a_row = 0
            raise self.error(
                f"over {limits.DAMAGED_IN_A_ROW} samples in a row are damaged; fetch it again"
            )

    def count_success(self) -> None:
        self._damaged_in_a_row = 0
