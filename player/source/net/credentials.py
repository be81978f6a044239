"""What a request says about its sender: the user's headers, passwords and cookies."""

from __future__ import annotations

import threading
from base64 import b64encode
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote_to_bytes

if TYPE_CHECKING:
    from http.cookiejar import CookieJar
    from urllib.request import Request

    from urllib3 import HTTPHeaderDict

_FOR_ONE_SERVER = ("authorization", "cookie", "host", "proxy-authorization")
_MOST_COOKIES = 300

Headers = Mapping[str, str]


class Server(NamedTuple):
    scheme: str
    host: str
    port: int


def server_and_login(url: str) -> tuple[Server, str | None]:
    """By the parser that makes the connection. Raises `ValueError` unless it is HTTP(S)."""
    from urllib3.util import parse_url

    parts = parse_url(url)
    if parts.scheme not in ("http", "https") or not parts.host:
        raise ValueError
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return Server(parts.scheme, parts.host, port), parts.auth


class GivenHeaders:
    """The user's headers. As in curl, the credentials among them go to the first server only."""

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self._home: Server | None = None

    def to(self, server: Server, may_be_home: bool) -> dict[str, str]:
        if may_be_home:
            self._home = self._home or server
        return {
            name: value
            for name, value in self._headers.items()
            if server == self._home or name.lower() not in _FOR_ONE_SERVER
        }


class Credentials:
    """Those of one run. Threads may share it."""

    def __init__(self, headers: Headers, licence_headers: Headers, has_licence_url: bool) -> None:
        self._media, self._licence = GivenHeaders(headers), GivenHeaders(licence_headers)
        # Licence headers that were meant for a named server are not for a playlist's key server.
        self._licensed = ("licence",) if has_licence_url else ("licence", "key")
        self._passwords: dict[Server, str] = {}
        self._jar: CookieJar | None = None
        self._lock = threading.Lock()

    def headers_for(self, url: str, kind: str, defaults: Headers) -> dict[str, str]:
        """A header that the user left empty is not sent."""
        server, login = server_and_login(url)
        layers = [defaults]
        with self._lock:
            if login:
                user, _, password = login.partition(":")
                token = b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
                self._passwords[server] = f"Basic {token}"
            if server in self._passwords:
                layers.append({"Authorization": self._passwords[server]})
            if kind != "licence":
                layers.append(self._media.to(server, may_be_home=kind != "time"))
            if kind in self._licensed:
                layers.append(self._licence.to(server, may_be_home=True))
            merged = {name.lower(): (name, text) for each in layers for name, text in each.items()}
            if cookies := self._cookies_for(url):
                _, given = merged.get("cookie", ("", ""))
                merged["cookie"] = "Cookie", "; ".join(filter(None, (cookies, given)))
        return dict(merged.values())

    def take_cookies(self, url: str, headers: HTTPHeaderDict) -> None:
        if "Set-Cookie" not in headers:
            return
        from http.client import HTTPMessage
        from http.cookiejar import CookieJar
        from io import BytesIO
        from urllib.response import addinfourl

        message = HTTPMessage()
        for line in headers.getlist("Set-Cookie"):
            message["Set-Cookie"] = line
        with self._lock, addinfourl(BytesIO(), message, url) as answer:
            jar = self._jar = self._jar or CookieJar()
            jar.extract_cookies(answer, _cookie_request(url))  # type: ignore[arg-type]
            for cookie in list(jar)[:-_MOST_COOKIES]:
                jar.clear(cookie.domain, cookie.path, cookie.name)

    def _cookies_for(self, url: str) -> str | None:
        if not self._jar:
            return None
        request = _cookie_request(url)
        self._jar.add_cookie_header(request)
        return request.get_header("Cookie")


def _cookie_request(url: str) -> Request:
    """The standard library would take a user's name for part of the host."""
    from urllib.request import Request

    from urllib3.util import parse_url

    return Request(parse_url(url)._replace(auth=None).url)
