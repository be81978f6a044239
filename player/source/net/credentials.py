"""What a request says about its sender: the user's headers, passwords and cookies.

No message here quotes a header, since its value may be a secret.
"""

from __future__ import annotations

import os
import re
import threading
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from player.errors import InputError, UsageError
from player.host.text_files import decode_text, read_small_file
from player.source.net.cookies import CONTROL_CHARACTER, CookieJar

_FOR_ONE_SERVER = ("authorization", "cookie", "host", "proxy-authorization")
_SET_BY_THE_PLAYER = ("range", "content-length", "transfer-encoding")
_THIRD_PARTIES = ("time", "steering", "xlink")  # kinds of request that often go to other firms
_FILE_LIMIT = 256 << 10
_LINE = re.compile(r"([-!#$%&*+.^_`|~0-9A-Za-z]+)\s*:(?!//)(.*)", re.DOTALL)

Headers = Mapping[str, str]


class Server(NamedTuple):
    scheme: str
    host: str
    port: int


class Target(NamedTuple):
    """The parts of an address that decide which credentials go with a request."""

    server: Server
    path: str
    login: str | None  # user:password, still percent-encoded


def parse_target(url: str) -> Target:
    """Raise `ValueError` unless the address is HTTP(S).

    This uses the parser that also makes the connection, so the two cannot disagree on the host.
    """
    from urllib3.util import parse_url

    parts = parse_url(url)
    if parts.scheme not in ("http", "https") or not parts.host:
        raise ValueError
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return Target(Server(parts.scheme, parts.host, port), parts.path or "/", parts.auth)


class _UserHeaders:
    """The headers of one flag. As in curl, the credentials among them go to one server only."""

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self._first_server: Server | None = None

    def for_server(self, server: Server, counts_as_first: bool) -> dict[str, str]:
        if counts_as_first:
            self._first_server = self._first_server or server
        return {
            name: value
            for name, value in self._headers.items()
            if server == self._first_server or name.lower() not in _FOR_ONE_SERVER
        }


class Credentials:
    """Decides which headers, password and cookies each request of a run carries.

    Any thread may call it. One lock guards what it has learnt, and nothing here waits for a server.
    """

    def __init__(self, headers: Headers, licence_headers: Headers, has_licence_url: bool) -> None:
        self._media, self._licence = _UserHeaders(headers), _UserHeaders(licence_headers)
        # Licence headers that were meant for a named server are not for a playlist's key server.
        self._licence_kinds = ("licence",) if has_licence_url else ("licence", "key")
        self._passwords: dict[Server, str] = {}
        self._jar = CookieJar()
        self._lock = threading.Lock()

    def headers_for(self, url: str, kind: str, defaults: Headers) -> dict[str, str]:
        """Return `defaults` with the credentials added. An empty value means "do not send it"."""
        server, path, login = parse_target(url)
        layers = [defaults]
        with self._lock:
            if login:
                user, _, password = login.partition(":")
                encoded = b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
                self._passwords[server] = f"Basic {encoded}"
            if server in self._passwords:
                layers.append({"Authorization": self._passwords[server]})
            if kind != "licence":
                layers.append(
                    self._media.for_server(server, counts_as_first=kind not in _THIRD_PARTIES)
                )
            if kind in self._licence_kinds:
                layers.append(self._licence.for_server(server, counts_as_first=True))
            merged = {name.lower(): (name, text) for each in layers for name, text in each.items()}
            if cookies := self._jar.header_for(server.host, path, server.scheme == "https"):
                _, given = merged.get("cookie", ("", ""))
                merged["cookie"] = "Cookie", "; ".join(filter(None, (cookies, given)))
        return dict(merged.values())

    def store_cookies(self, url: str, set_cookies: Iterable[str]) -> None:
        for line in set_cookies:
            server, path, _ = parse_target(url)
            with self._lock:
                self._jar.store(line, server.host, path)


def read_headers(texts: Sequence[str], flag: str) -> dict[str, str]:
    """Read the values of a header flag, each of which is `Name: value` or `@FILE`.

    The values of a repeated name are joined. http.client encodes headers as Latin-1, so each
    character of a returned value stands for one byte of what the user typed.
    """
    headers: dict[str, tuple[str, str]] = {}
    for place, line in _lines(texts, flag):
        name, value = _parse(place, line)
        _, earlier = headers.get(name.lower(), (name, ""))
        if earlier and value and earlier != value:
            if name.lower() in ("authorization", "host"):
                raise UsageError(f"{place} is a second {name} header; remove one")
            value = earlier + ("; " if name.lower() == "cookie" else ", ") + value
        headers[name.lower()] = name, value
    return dict(headers.values())


def header_files(texts: Iterable[str]) -> list[str]:
    """Return the paths that `@FILE` values name. The shell does not expand a ~ after an @."""
    names = (text[1:] for text in texts if text.startswith("@"))
    return ["/dev/stdin" if name == "-" else os.path.expanduser(name) for name in names]


def _lines(texts: Sequence[str], flag: str) -> Iterator[tuple[str, str]]:
    for number, text in enumerate(texts, 1):
        place = flag if len(texts) == 1 else f"{flag} number {number}"
        if text.startswith("@"):
            yield from _file_lines(header_files([text])[0], place)
        elif ":" not in text and os.path.isfile(text):
            raise UsageError(f"{place} names a file; put @ before its name")
        else:
            yield place, text


def _file_lines(path: str, place: str) -> list[tuple[str, str]]:
    if not os.path.exists(path) and (":" in path or not path):
        raise UsageError(f"{place} has no file's name after its @; write 'Name: value' or @FILE")
    try:
        text = decode_text(read_small_file(path, _FILE_LIMIT, "header file"))
    except InputError as error:
        raise UsageError(str(error)) from None
    lines = [
        (f"{path}: line {number}", line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise UsageError(f"{path}: holds no headers; write one Name: value on each line")
    return lines


def _parse(place: str, line: str) -> tuple[str, str]:
    if not (match := _LINE.fullmatch(line.strip())):
        raise UsageError(f"{place} is not a header; write Name: value")
    name, value = match[1], match[2].strip()
    if CONTROL_CHARACTER.search(value):
        raise UsageError(f"{place} holds a line break or control character; give one header each")
    if name.lower() in _SET_BY_THE_PLAYER:
        raise UsageError(f"{place} sets {name}, which the player must set itself; leave it out")
    try:
        return name, value.encode(errors="surrogateescape").decode("latin-1")
    except UnicodeError:
        raise UsageError(f"{place} is not valid text; type it again") from None
