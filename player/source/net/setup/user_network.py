"""The `Network` that the user asked for: with their headers and their request log."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from player.source.net.cancel import CancelToken
from player.source.net.credentials import Credentials
from player.source.net.network import Network
from player.source.net.setup.header_lines import header_files, read_headers

_PathName = str | os.PathLike[str]


class Access(Protocol):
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


def secret_files(access: Access) -> list[Path]:
    headers = header_files([*access.headers, *access.license_headers])
    return [Path(name) for name in (*access.key_files, *headers)]


def open_network(location: str, access: Access, token: CancelToken | None = None) -> Network:
    """Cancelling `token` ends every request."""
    credentials = Credentials(
        read_headers(access.headers, "--header"),
        read_headers(access.license_headers, "--license-header"),
        has_licence_url=access.license_url is not None,
    )
    network = Network(credentials, token)
    if access.request_log is not None:
        from player.source.net.setup.request_log import log_requests

        log_requests(network, Path(access.request_log), [location, *secret_files(access)])
    return network
