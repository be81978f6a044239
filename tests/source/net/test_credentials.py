"""Who is sent which headers, passwords and cookies."""

import pytest

from player import Options
from player.errors import InputError
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.net.network import open_network
from tests.support.scripted_server import scripted_server, self_signed


def obliging(request):
    """/go?ADDRESS redirects, and /set?COOKIE sets a cookie."""
    path, _, wish = request.path.partition("?")
    headers = {"/go": {"Location": wish}, "/set": {"Set-Cookie": wish}}.get(path)
    request.reply(b"", 307 if path == "/go" else 200, headers)


@pytest.fixture(scope="module")
def _servers():
    with scripted_server(obliging) as home, scripted_server(obliging) as away:
        yield home, away


@pytest.fixture
def servers(_servers):
    for server in _servers:
        server.requests.clear()
    return _servers


def fetcher_with(**fields):
    return Fetcher(open_network("", Options(**fields)))


def seen(server, name):
    return [request.headers.get(name) for request in server.requests]


def test_credentials_stay_with_the_first_server_and_other_headers_follow(servers):
    home, away = servers
    fetcher = fetcher_with(headers=["authorization: Bearer a", "Cookie: b=1", "Referer: c"])
    fetcher.document(away.url, CancelToken(), kind="time")
    fetcher.document(f"{home.url}/go?{away.url}/go?{home.url}/", CancelToken())
    fetcher.document(away.url, CancelToken(), kind="segment")
    assert seen(home, "Authorization") + seen(home, "Cookie") == ["Bearer a"] * 2 + ["b=1"] * 2
    assert seen(away, "Authorization") + seen(away, "Cookie") == [None] * 6
    assert seen(away, "Referer") == ["c"] * 3


@pytest.mark.parametrize(("license_url", "for_keys"), [(None, "2"), ("http://named.test", None)])
def test_each_flag_has_its_own_requests(servers, license_url, for_keys):
    home, _ = servers
    fetcher = fetcher_with(headers=["A: 1"], license_headers=["B: 2"], license_url=license_url)
    for kind in ("manifest", "segment", "key", "licence"):
        fetcher.document(home.url, CancelToken(), kind=kind)
    assert (seen(home, "A"), seen(home, "B")) == (
        ["1", "1", "1", None],
        [None, None, for_keys, "2"],
    )


def test_licence_credentials_do_not_follow_a_redirect(servers):
    home, away = servers
    fetcher = fetcher_with(license_headers=["Authorization: a"])
    fetcher.document(f"{home.url}/go?{away.url}/", CancelToken(), kind="licence", json=b"{}")
    assert seen(home, "Authorization") + seen(away, "Authorization") == ["a", None]


def test_a_header_replaces_or_removes_the_players_own(servers):
    home, _ = servers
    for headers in ([], ["user-agent: é"], ["User-Agent:"]):
        fetcher_with(headers=headers).document(home.url, CancelToken())
    agents = [request.headers.get_all("User-Agent") for request in home.requests]
    assert agents == [["pplay"], ["é".encode().decode("latin-1")], None]


def test_a_password_reaches_its_own_server_however_that_is_named(servers):
    home, away = servers
    fetcher = Fetcher()
    fetcher.document(
        home.url.replace("//", "//me:hush@") + f"/go?{home.url}/go?{away.url}/", CancelToken()
    )
    fetcher.document(home.url, CancelToken())
    Fetcher().document(home.url, CancelToken())
    assert seen(home, "Authorization") == ["Basic bWU6aHVzaA=="] * 3 + [None]
    assert seen(away, "Authorization") == [None]


def test_cookies_keep_their_scope_and_last_one_run(servers):
    home, _ = servers
    fetcher = fetcher_with(headers=["Cookie: given=1"])
    for cookie in (
        "a=1",
        "b=2;Path=/b",
        "c=3;Secure",
        "d=4;Domain=other.test",
        "e=5",
        "e=;Max-Age=0",
    ):
        fetcher.document(home.url.replace("//", "//me:hush@") + f"/set?{cookie}", CancelToken())
    home.requests.clear()
    fetcher.document(home.url, CancelToken())
    fetcher.document(f"{home.url}/b/1", CancelToken())
    fetcher.document(home.url.replace("127.0.0.1", "localhost"), CancelToken())
    Fetcher().document(home.url, CancelToken())
    assert seen(home, "Cookie") == ["a=1; given=1", "b=2; a=1; given=1", None, None]


def test_a_bad_cookie_costs_neither_its_neighbours_nor_the_next_request():
    lines = "a=1", "bare", "b=\x01", "c=3; Max-Age=x; Expires=1 Jan 99999999999", "d=\xe9"
    with scripted_server(
        lambda r: r.reply(headers={"Set-Cookie": "\r\nSet-Cookie: ".join(lines)})
    ) as server:
        fetcher = Fetcher()
        for _ in range(2):
            fetcher.document(server.url, fetcher.token)
    assert seen(server, "Cookie") == [None, "a=1; c=3; d=\xe9"]


def test_the_cookies_are_bounded(servers, monkeypatch):
    monkeypatch.setattr("player.source.net.cookies.MOST_COOKIES", 2)
    home, _ = servers
    fetcher = Fetcher()
    for name in "abcde":
        fetcher.document(f"{home.url}/set?{name}=1", CancelToken())
    assert seen(home, "Cookie")[-1] == "c=1; d=1"


@pytest.mark.parametrize("kind", ["licence", "key"])
def test_keys_never_drop_from_https_to_http(servers, tmp_path, monkeypatch, kind):
    plain, _ = servers
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
    with scripted_server(obliging, self_signed(tmp_path / "server.pem")) as secure:
        url = f"{secure.url}/go?{plain.url}/"
        with pytest.raises(InputError, match="from HTTPS to HTTP"):
            Fetcher().document(url, CancelToken(), kind=kind)
        assert not plain.requests
        assert Fetcher().document(url, CancelToken(), kind="segment").url == f"{plain.url}/"
