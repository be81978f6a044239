"""Cookies, stored and sent as RFC 6265 section 5 says.

`http.cookiejar` follows the older Netscape rules. It sends a host's cookies to its subdomains,
knows no public suffixes, and drops all the cookies of an answer if one of them is malformed.
"""

from __future__ import annotations

import math
import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

MOST_COOKIES = 300
_LARGEST_COOKIE = 4096  # name and value together, as in browsers

_BLANKS = " \t"
CONTROL_CHARACTER = re.compile(r"[\0-\x08\n-\x1f\x7f]")
_IP_ADDRESS = re.compile(r"\[.*\]|[0-9.]+")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_DELIMITERS = re.compile(r"[\t -/;-@\[-`{-~]+")
_DATE_FIELDS = {  # each word of a date is tried against these, in this order
    "time": re.compile(r"[0-9]{1,2}:[0-9]{1,2}:[0-9]{1,2}(?![0-9])"),
    "day": re.compile(r"[0-9]{1,2}(?![0-9])"),
    "month": re.compile("|".join(_MONTHS)),
    "year": re.compile(r"[0-9]{2,4}(?![0-9])"),
}


@dataclass(repr=False)
class _Cookie:
    name: str
    value: str
    path: str
    domain: str = ""
    is_host_only: bool = True
    is_secure: bool = False
    expires: float = math.inf  # in Unix seconds
    last_used: float = 0.0


class CookieJar:
    """Keeps the cookies of one run in memory. It has no lock: its owner must hold one.

    A `host` is in lower case and has no port, and a `path` has no query.
    """

    def __init__(self) -> None:
        self._cookies: dict[tuple[str, str, str], _Cookie] = {}  # in order of creation

    def store(self, set_cookie: str, host: str, path: str) -> None:
        """Take one Set-Cookie header from `host`. One that is not valid is ignored."""
        now = time.time()
        cookie = _parse(set_cookie, path, now)
        if not cookie:
            return
        if cookie.domain and not _domain_matches(host, cookie.domain):
            return
        if cookie.domain and not _public_suffix_test()(cookie.domain):
            cookie.is_host_only = False
        elif cookie.domain in ("", host):
            cookie.domain = host
        else:
            return
        self._cookies[cookie.domain, cookie.path, cookie.name] = cookie
        self._evict(now)

    def header_for(self, host: str, path: str, is_secure: bool) -> str:
        """Return the value of a request's Cookie header, which may be empty."""
        now = time.time()
        chosen = [
            cookie
            for cookie in self._cookies.values()
            if (host == cookie.domain or not cookie.is_host_only)
            and _domain_matches(host, cookie.domain)
            and _path_matches(path, cookie.path)
            and (is_secure or not cookie.is_secure)
            and cookie.expires > now
        ]
        chosen.sort(key=lambda cookie: -len(cookie.path))
        for cookie in chosen:
            cookie.last_used = now
        return "; ".join(f"{cookie.name}={cookie.value}" for cookie in chosen)

    def _evict(self, now: float) -> None:
        """A full jar gives up a cookie of its largest domain, so a flood costs no other server."""
        cookies = self._cookies = {k: c for k, c in self._cookies.items() if c.expires > now}
        if len(cookies) > MOST_COOKIES:
            sizes = Counter(cookie.domain for cookie in cookies.values())
            del cookies[min(cookies, key=lambda k: (-sizes[k[0]], cookies[k].last_used))]


def _parse(set_cookie: str, request_path: str, now: float) -> _Cookie | None:
    """Section 5.2. An attribute that is not valid is ignored, and the last valid one counts."""
    pair, *attributes = set_cookie.split(";")
    name, equals, value = (part.strip(_BLANKS) for part in pair.partition("="))
    if not (name and equals) or len(name + value) > _LARGEST_COOKIE:
        return None
    if CONTROL_CHARACTER.search(pair):  # it would make every later request to that server fail
        return None
    default_path = request_path.rpartition("/")[0] or "/"
    cookie, max_age = _Cookie(name, value, default_path, last_used=now), None
    for attribute in attributes:
        key, _, text = (part.strip(_BLANKS) for part in attribute.partition("="))
        match key.lower():
            case "expires" if (date := _parse_date(text)) is not None:
                cookie.expires = date
            case "max-age" if re.fullmatch(r"-?[0-9]+", text):
                max_age = float(text)
            case "domain" if text:
                cookie.domain = text.removeprefix(".").lower()
            case "path":
                cookie.path = text if text.startswith("/") else default_path
            case "secure":
                cookie.is_secure = True
    if max_age is not None:
        cookie.expires = now + max_age
    return cookie


def _parse_date(text: str) -> float | None:
    """Section 5.1.1, which accepts the fields of a date in almost any order and punctuation."""
    found: dict[str, str] = {}
    for word in _DATE_DELIMITERS.split(text.lower()):
        for field, pattern in _DATE_FIELDS.items():
            if field not in found and (match := pattern.match(word)):
                found[field] = match[0]
                break
    if len(found) < len(_DATE_FIELDS):
        return None
    year, month = int(found["year"]), _MONTHS.index(found["month"]) + 1
    year += 2000 if year < 70 else 1900 if year < 100 else 0
    hour, minute, second = map(int, found["time"].split(":"))
    try:
        date = datetime(year, month, int(found["day"]), hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    return date.timestamp() if year > 1600 else None


def _domain_matches(host: str, domain: str) -> bool:
    return host == domain or (host.endswith(f".{domain}") and not _IP_ADDRESS.fullmatch(host))


def _path_matches(request_path: str, cookie_path: str) -> bool:
    folder = cookie_path if cookie_path.endswith("/") else f"{cookie_path}/"
    return request_path == cookie_path or request_path.startswith(folder)


@cache
def _public_suffix_test() -> Callable[[str], bool]:
    """Reading the list takes a while, and only a cookie that names a domain needs it."""
    from publicsuffixlist import PublicSuffixList

    return PublicSuffixList().is_public
