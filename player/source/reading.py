"""What the readers of one source share."""

import copy
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from player.drm.fields import Malformed
from player.errors import DecryptionError, InputError, Notify
from player.source import limits
from player.source.net import waiting
from player.source.net.fetcher import Fetcher
from player.source.net.network import Network
from player.source.secure.keys.lookup import Keyring
from player.source.secure.keys.store import Keys


class Clock:
    """Live and adaptive streams take all their time from here, so that tests can replace it."""

    now = staticmethod(time.monotonic)
    unix_time = staticmethod(time.time)
    pause = staticmethod(waiting.pause)

    def wait_for(
        self, changed: threading.Condition, is_ready: Callable[[], bool], seconds: float | None
    ) -> bool:
        return changed.wait_for(is_ready, seconds)


class Context:
    def __init__(
        self,
        name: str,
        keys: Keys,
        notify: Notify,
        network: Network | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.clock = clock or Clock()
        self.name = name  # safe to print
        self.fetcher = Fetcher(network)
        self.keyring = Keyring(name, keys, self.fetcher)
        self.resources = ExitStack()
        self.sealed: DecryptionError | None = None  # why segments could not be opened at all
        self.damaged = 0
        self.cut_short = False  # the last read met the end of a file that promised more
        self.waits_for_captions = False  # for their keys; only where no clock runs
        self._damaged_in_a_row = 0
        self._notify = notify
        self._said: set[str] = set()

    def close(self) -> None:
        self.fetcher.close()
        self.resources.close()

    def aside(self) -> Self:
        """For another thread, or a look ahead: its count of damage is its own."""
        return copy.copy(self)

    def say_once(self, news: str) -> None:
        if news not in self._said:
            self._said.add(news)
            self._notify(f"{self.name}: {news}")

    def error(self, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.name}: {cause_and_remedy}")

    def without_name(self, error: Exception) -> str:
        """For a notice, which has the name in front already."""
        return str(error).removeprefix(f"{self.name}: ")

    def unplayable(self, fault: Malformed) -> InputError:
        return self.error(f"cannot be played: {fault}; check the file")

    def count_damage(self) -> None:
        self.damaged += 1
        self._damaged_in_a_row += 1
        if self._damaged_in_a_row > limits.DAMAGED_IN_A_ROW:
            self._damaged_in_a_row = 0
            raise self.error(
                f"over {limits.DAMAGED_IN_A_ROW} samples in a row are damaged; fetch it again"
            )

    def count_success(self) -> None:
        self._damaged_in_a_row = 0
