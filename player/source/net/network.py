"""What all the requests of one run share, and how that is made from the user's options."""

import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol, Self

from player.errors import OutputError
from player.host.output_files import LogFile
from player.model.events import Emit, Event, EventKind, discard
from player.source.net.addresses import declare_user_secrets
from player.source.net.cancel import CancelToken
from player.source.net.credentials import Credentials, header_files, read_headers
from player.source.net.request_log import RequestRecord, open_request_log

_PathName = str | os.PathLike[str]


class Network:
    """Holds a run's credentials, root cancel token and request log, and counts its requests.

    Any thread may call any method, and none waits for a server. A request calls `begin`, then
    `progress`, then `finish`.

    If the log cannot be written, that request and every later one raise `OutputError`. A failed
    request does not always end a run, so leaving the network's `with` block raises the error too.
    """

    def __init__(
        self,
        credentials: Credentials | None = None,
        parent: CancelToken | None = None,
        log: LogFile | None = None,
    ) -> None:
        self.credentials = credentials or Credentials({}, {}, has_licence_url=False)
        self.token = CancelToken(parent)
        self.requests = self.bytes = 0
        self.emit: Emit = discard  # hears of each request as it ends
        self._log = log
        self._log_failure: str | None = None
        self._unfinished: dict[RequestRecord, None] = {}
        self._lock = threading.RLock()

    def begin(self, record: RequestRecord) -> None:
        with self._lock:
            self.token.check()
            self._check_log()
            self.requests += 1
            self._unfinished[record] = None

    def progress(self, record: RequestRecord, received: int) -> None:
        with self._lock:
            if record in self._unfinished:
                self.bytes += received - record.bytes
                record.bytes = received

    def finish(self, record: RequestRecord, error: str | None) -> None:
        """Report a request as ended. Only the first call for each request counts."""
        with self._lock:
            if record not in self._unfinished:
                return
            del self._unfinished[record]
            record.seconds, record.error = time.monotonic() - record.started, error
            self.emit(_as_event(record))
            if self._log and not self._log_failure:
                try:
                    self._log.add(record.to_json())
                except OutputError as failure:
                    self._log_failure = str(failure)
            self._check_log()

    def close(self) -> None:
        """Cancel every request, now and later. It may be called more than once."""
        self.token.cancel()
        with self._lock:
            for record in list(self._unfinished):
                with suppress(OutputError):
                    self.finish(record, "cancelled")
            if self._log:
                self._log.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close()
        if error is None:
            self._check_log()

    def _check_log(self) -> None:
        if self._log_failure:
            raise OutputError(self._log_failure)


def _as_event(record: RequestRecord) -> Event:
    return Event(
        EventKind.REQUEST,
        url=record.url,
        details={name: getattr(record, name) for name in ("kind", "status", "bytes", "error")},
        since=record.started,
        at=record.started + record.seconds,
    )


class NetworkOptions(Protocol):
    """The part of `Options` that concerns servers."""

    @property
    def headers(self) -> Sequence[str]: ...
    @property
    def license_headers(self) -> Sequence[str]: ...
    @property
    def license_url(self) -> str | None: ...
    @property
    def key_files(self) -> Sequence[_PathName]: ...
    @property
    def request_log(self) -> _PathName | None: ...


def secret_files(options: NetworkOptions) -> list[Path]:
    """Return the key files and header files, which no output may replace."""
    headers = header_files([*options.headers, *options.license_headers])
    return [Path(name) for name in (*options.key_files, *headers)]


def open_network(
    location: str,
    options: NetworkOptions,
    token: CancelToken | None = None,
    continues_log: bool = False,
) -> Network:
    """Make the network for playing `location`. Cancelling `token` ends all of its requests."""
    headers = read_headers(options.headers, "--header")
    licence_headers = read_headers(options.license_headers, "--license-header")
    declare_user_secrets(
        location, options.license_url, [*headers.items(), *licence_headers.items()]
    )
    credentials = Credentials(headers, licence_headers, options.license_url is not None)
    log = None
    if options.request_log is not None:
        log = open_request_log(
            Path(options.request_log), [location, *secret_files(options)], continues_log
        )
    return Network(credentials, token, log)
