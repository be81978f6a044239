"""Random access to a resource that its server will only send from the beginning."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile

from player.host.text_files import format_size
from player.source.net.byte_access import Transfer
from player.source.net.failures import Cancelled, FetchError, changed_meanwhile, failure
from player.source.net.http import Answer, Request, ask, retrying
from player.source.net.network import Network
from player.source.net.waiting import Check, holding

STATED_LIMIT = 8 << 30
UNSTATED_LIMIT = 256 << 20  # of an answer that may never end

_STEP = 128 << 10
_IN_MEMORY = 4 << 20


class Spool:
    """Downloads once, as far as has been read, into a nameless file. Threads may share one."""

    def __init__(self, network: Network, request: Request, answer: Answer) -> None:
        self.size = answer.size  # None until the end, if the server did not say
        self.transfer = Transfer(0, 0.0)
        self._network, self._request = network, request
        self._answer: Answer | None = answer
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._held = self._position = 0  # a second answer starts behind what is held
        self._lock = threading.Lock()

    def read(self, start: int, end: int, check: Check) -> bytes:
        with holding(self._lock, check), self._on_disk():
            self._fill(end, check)
            self._file.seek(min(start, self._held))
            return self._file.read(min(end, self._held) - min(start, self._held))

    def close(self) -> None:
        self._hang_up()
        self._file.close()

    def _fill(self, end: int, check: Check) -> None:
        limit = UNSTATED_LIMIT if self.size is None else STATED_LIMIT
        while self._held < end and self._held != self.size:
            if (self._held if self.size is None else min(end, self.size)) > limit:
                raise failure(
                    self._request.url,
                    f"the server sends it only whole, and it is over the limit of "
                    f"{format_size(limit)} for that; download it first",
                )
            retrying(lambda: self._advance(check), check)

    def _advance(self, check: Check) -> None:
        """Get beyond what is held, or to the end."""
        held = self._held
        try:
            while self._held == held and held != self.size:
                self._step(check)
        except FetchError as error:
            self._hang_up(error)
            raise

    def _step(self, check: Check) -> None:
        check()
        began = time.monotonic()
        if not (answer := self._answer):
            answer = self._answer = ask(self._network, self._request, check)
            self._position = 0
            self.size = self.size if self._held else answer.size
        content = answer.read(_STEP, check)
        self._file.seek(self._position)
        known = self._file.read(_STEP)
        if not content.startswith(known):
            raise changed_meanwhile(self._request.url)
        self._file.write(content[len(known) :])
        self._position += len(content)
        self._held = max(self._held, self._position)
        seconds = self.transfer.seconds + time.monotonic() - began
        self.transfer = Transfer(self.transfer.bytes + len(content), seconds)
        if len(content) < _STEP or self._held == self.size:
            self.size = self._held
            self._hang_up()

    def _hang_up(self, error: FetchError | None = None) -> None:
        answer, self._answer = self._answer, None
        if answer:
            answer.close(error)

    @contextmanager
    def _on_disk(self) -> Iterator[None]:
        try:
            yield
        except ValueError:  # another thread closed the file
            raise Cancelled from None
        except OSError as error:
            raise failure(
                self._request.url,
                f"cannot keep it in a temporary file ({error.strerror}); check TMPDIR",
            ) from None
