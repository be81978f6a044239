"""The cookie jar against RFC 6265 section 5. No test here opens a connection."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from player.source.net.cookies import MOST_COOKIES, CookieJar

PAST, FUTURE = "Sun, 06 Nov 1994 08:49:37 GMT", "Fri, 01 Jan 2100 00:00:00 GMT"


def jar_with(*lines, host="tv.example", path="/"):
    jar = CookieJar()
    for line in lines:
        jar.store(line, host, path)
    return jar


def sent(*lines):
    return jar_with(*lines).header_for("tv.example", "/", is_secure=False)


@pytest.mark.parametrize(
    ("setter", "domain", "asker", "is_sent"),
    [
        ("tv.example", "", "tv.example", True),
        ("tv.example", "", "up.tv.example", False),
        ("tv.example", "tv.example", "up.tv.example", True),
        ("a.b.tv.example", ".TV.example", "c.tv.example", True),
        ("tv.example", "tv.example", "atv.example", False),
        ("tv.example", "up.tv.example", "up.tv.example", False),
        ("atv.example", "tv.example", "tv.example", False),
        ("tv.example", "example", "tv.example", False),
        ("a.co.uk", "co.uk", "b.co.uk", False),
        ("a.co.uk.", "co.uk.", "b.co.uk.", False),
        ("a.cloudfront.net", "cloudfront.net", "b.cloudfront.net", False),
        ("github.io", "github.io", "github.io", True),
        ("github.io", "github.io", "a.github.io", False),
        ("origin", "origin", "origin", True),
        ("origin", "", "origin.local", False),
        ("127.0.0.1", "127.0.0.1", "127.0.0.1", True),
        ("127.0.0.1", "0.0.1", "127.0.0.1", False),
        ("[::1]", "", "[::1]", True),
    ],
)
def test_domains(setter, domain, asker, is_sent):
    jar = jar_with(f"s=1; Domain={domain}", host=setter)
    assert jar.header_for(asker, "/", is_secure=False) == "s=1" * is_sent


@pytest.mark.parametrize(
    ("line", "reaches"),
    [
        ("s=1", ["/a", "/a/", "/a/b"]),
        ("s=1; Path=relative", ["/a", "/a/", "/a/b"]),
        ("s=1; Path=/a/", ["/a/", "/a/b"]),
        ("s=1; Path=/a; Path=/ab", ["/ab"]),
    ],
)
def test_paths(line, reaches):
    jar = jar_with(line, path="/a/m.m3u8")
    paths = ["/", "/a", "/a/", "/a/b", "/ab", "/A"]
    assert [path for path in paths if jar.header_for("tv.example", path, False)] == reaches


@pytest.mark.parametrize(
    ("attributes", "is_kept"),
    [
        (f"Expires={PAST}", False),
        (f"Expires={FUTURE}", True),
        ("expires=Sunday, 06-Nov-94 08:49:37 GMT", False),
        ("Expires=Sun Nov  6 8:49:37 1994", False),
        ("Expires=01-Jan-69 00:00:00", True),
        ("Expires=31 Feb 1994 00:00:00", True),
        ("Expires=1 Jan 1600 00:00:00", True),
        (f"Expires={PAST}; Expires=never", False),
        (f"Max-Age=60; Expires={PAST}", True),
        (f"Max-Age=-1; Expires={FUTURE}", False),
        ("Max-Age=soon", True),
        ("Max-Age=" + "9" * 5000, True),
        ("Version=x; Port; $odd; =; HttpOnly; SameSite=None", True),
    ],
    ids=lambda value: str(value)[:40],
)
def test_expiry_and_unknown_attributes(attributes, is_kept):
    assert sent("s=old", f"s=1; {attributes}") == "s=1" * is_kept


def test_a_cookie_expires_during_a_run(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1000.0)
    jar = jar_with("a=1; Max-Age=5", "b=2; Max-Age=7")
    monkeypatch.setattr("time.time", lambda: 1006.0)
    assert jar.header_for("tv.example", "/", False) == "b=2"


def test_values_are_sent_as_they_came_and_keep_their_place():
    lines = "a=0", ' b = "x, y" ', "c=", "expires=\xe9\xa0==", "a=1"
    assert sent(*lines) == 'a=1; b="x, y"; c=; expires=\xe9\xa0=='


@pytest.mark.parametrize("bad", ["", "bare", "=1", "s=\0", "s=1\r\n 2", "s=" + "x" * 4096], ids=len)
def test_a_bad_cookie_costs_only_itself(bad):
    assert sent("a=1", bad, "b=2") == "a=1; b=2"


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.sampled_from(["", "s=1; Expires=", "s=1; Max-Age=", "s=1; Domain=", "s=1; Path="]),
    st.text(st.characters(max_codepoint=255)),
)
def test_no_header_disturbs_the_other_cookies(start, rest):
    assert {"before=1", "after=2"} <= set(sent("before=1", start + rest, "after=2").split("; "))


def test_a_flood_from_one_server_evicts_only_its_own_cookies():
    jar = jar_with("session=1")
    for number in range(2 * MOST_COOKIES):
        jar.store(f"n{number}=1", "adverts.example", "/")
    assert jar.header_for("tv.example", "/", False) == "session=1"
    assert jar.header_for("adverts.example", "/", False).count("=") == MOST_COOKIES - 1
