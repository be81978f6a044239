"""Asks licence servers for keys, by the Clear Key protocol of W3C Encrypted Media Extensions."""

import base64
import json
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple
from weakref import WeakValueDictionary

from player.drm.key_formats import KeySyntaxError, format_key_id, parse_key, parse_key_set
from player.errors import DecryptionError
from player.host.text_files import decode_text
from player.source import limits
from player.source.bounded import BoundedDict
from player.source.net.addresses import is_secure, printable_url
from player.source.net.cancel import Background, CancelToken
from player.source.net.failures import FetchError
from player.source.net.fetcher import Fetcher
from player.source.secure.keys import KeyCallback

LICENCE_LIMIT = 1 << 20
_GRANTS_KEPT = 1024
_IDS_KEPT = 4 * limits.PERIODS  # a live stream brings new key IDs for ever
_SERVERS_KEPT = 16  # for one key ID
_SERVERS_TRIED = 3


class Grant(NamedTuple):
    """The answer for one key: the key, or why there is none."""

    key: bytes | None
    refusal: str = ""  # a clause to follow "needs the key for ID" in an error

    def __repr__(self) -> str:
        return "<Grant>"


class _Server(NamedTuple):
    url: str
    is_downgrade: bool = False


class LicenceClient:
    """Asks the API's key callback, then the user's licence server or else those of a manifest.

    Any thread may call it. Only `obtain` blocks, and threads that want one key share one request.
    """

    def __init__(
        self, given_url: str | None, fetcher: Fetcher, callback: KeyCallback | None = None
    ) -> None:
        self._callback = callback
        self._given_url, self._fetcher = given_url, fetcher
        # The servers named beside each key ID, by their address without its query.
        self._named: BoundedDict[bytes | None, dict[str, _Server]] = BoundedDict(_IDS_KEPT)
        self._latest: BoundedDict[object, _Server] = BoundedDict(_SERVERS_TRIED)
        self._grants: BoundedDict[bytes, Grant] = BoundedDict(_GRANTS_KEPT)
        self._asking: WeakValueDictionary[bytes, threading.Lock] = WeakValueDictionary()
        self._lock = threading.Lock()

    def add_server(self, url: str, key_id: bytes | None, manifest_url: str) -> None:
        """A newer manifest's address replaces the older, whose token may have run out."""
        server = _Server(url, is_secure(manifest_url) and url.lower().startswith("http:"))
        place = printable_url(url)
        with self._lock:
            servers = self._named.get(key_id, {}) | {place: server}
            self._named[key_id] = dict(list(servers.items())[-_SERVERS_KEPT:])
            self._latest[place, key_id] = server

    def is_refused(self, key_id: bytes) -> bool:
        """Whether there is no server to ask, or those that were asked do not have the key."""
        grant = self._grants.get(key_id)
        return not grant.key if grant else not (self._callback or self._servers_for(key_id))

    def forget_refusal(self, key_id: bytes) -> None:
        if (grant := self._grants.get(key_id)) and not grant.key:
            self._grants.pop(key_id, None)

    def obtain(self, key_ids: Sequence[bytes], token: CancelToken) -> dict[bytes, Grant]:
        """Ask once for each key. Raises `DecryptionError` if a server that was needed failed."""
        grants = self._known(key_ids)
        if len(grants) < len(key_ids):
            with ExitStack() as turns:  # a key that is slow to come holds up no other
                for key_id in sorted(set(key_ids) - grants.keys()):
                    with self._lock:
                        turn = self._asking.setdefault(key_id, threading.Lock())
                    turns.enter_context(token.holding(turn))
                grants |= self._known(key_ids)
                grants |= self._ask_callback([i for i in key_ids if i not in grants], token)
                by_servers: dict[tuple[_Server, ...], list[bytes]] = {}
                for key_id in key_ids:
                    if key_id not in grants:
                        by_servers.setdefault(self._servers_for(key_id), []).append(key_id)
                for servers, wanted in by_servers.items():
                    grants |= self._ask_in_turn(servers, wanted, token)
        return {key_id: grants.get(key_id, Grant(None)) for key_id in key_ids}

    def _known(self, key_ids: Sequence[bytes]) -> dict[bytes, Grant]:
        return {key_id: grant for key_id in key_ids if (grant := self._grants.get(key_id))}

    def _servers_for(self, key_id: bytes) -> tuple[_Server, ...]:
        """The servers named beside this ID, or the latest ones if the manifest omits the ID."""
        if self._given_url:
            return (_Server(self._given_url),)
        with self._lock:
            servers = [*self._named.get(key_id, {}).values()] or [*self._latest.values()][::-1]
        return tuple(dict.fromkeys(servers))[:_SERVERS_TRIED]

    def _ask_callback(self, wanted: list[bytes], token: CancelToken) -> dict[bytes, Grant]:
        """The callback runs on a thread of its own, so that a seek or a stop need not wait."""
        if not (wanted and (callback := self._callback)):
            return {}

        def ask(_: CancelToken) -> dict[bytes, Grant]:
            grants = {}
            for key_id in dict.fromkeys(wanted):
                if key := _key_from(callback, format_key_id(key_id)):
                    grants[key_id] = Grant(key)
                elif not self._servers_for(key_id):
                    grants[key_id] = Grant(None, ", and the key callback does not have it")
            self._grants.update(grants)
            return grants

        return Background(ask, self._fetcher.token).result(token)

    def _ask_in_turn(
        self, servers: Sequence[_Server], wanted: list[bytes], token: CancelToken
    ) -> dict[bytes, Grant]:
        grants: dict[bytes, Grant] = {}
        errors = []
        for server in servers:
            try:
                keys = self._request(server, wanted, token)
            except DecryptionError as error:
                errors.append(error)
                continue
            fault = "does not hold it" if keys else "is empty"
            refusal = Grant(None, f", and the licence from {printable_url(server.url)} {fault}")
            grants |= dict.fromkeys(wanted, refusal) | {i: Grant(key) for i, key in keys.items()}
            if not (wanted := [key_id for key_id in wanted if key_id not in keys]):
                break
        if wanted and errors:
            raise DecryptionError(str(errors[0]), key_ids=map(format_key_id, wanted))
        self._grants.update(grants)
        return grants

    def _request(
        self, server: _Server, key_ids: list[bytes], token: CancelToken
    ) -> dict[bytes, bytes]:
        """The keys that the server grants, which may be more or fewer than those asked for."""
        names = [base64.urlsafe_b64encode(key_id).rstrip(b"=").decode() for key_id in key_ids]
        question = json.dumps({"kids": names, "type": "temporary"}).encode()
        no_licence = f"no licence from {printable_url(server.url)}"
        if server.is_downgrade:
            raise DecryptionError(
                f"{no_licence}: a manifest that came by HTTPS names it, and it is plain HTTP; "
                "give it as --license-url to ask it anyway"
            )
        try:
            response = self._fetcher.document(
                server.url, token, LICENCE_LIMIT, kind="licence", json=question
            )
        except FetchError as error:
            raise DecryptionError(f"no licence from {error}") from None
        text = decode_text(response.body).strip()
        remedy = "check --license-url" if self._given_url else "pass --license-url or --key"
        if not text.startswith("{"):
            fault = "not a W3C ClearKey licence" if text else "empty"
            raise DecryptionError(f"{no_licence}: the answer is {fault}; {remedy}")
        try:
            return {entry.key_id: entry.key for entry in parse_key_set(text) if entry.key_id}
        except KeySyntaxError as error:
            raise DecryptionError(f"{no_licence}: the answer is malformed: {error}") from None


def _key_from(callback: KeyCallback, key_id: str) -> bytes | None:
    """No message quotes the answer or the exception's text, since either may hold a key."""
    try:
        answer = callback(key_id)
    except Exception as error:
        cause = f"the key callback raised {type(error).__name__} for {key_id}"
        raise DecryptionError(
            f"{cause}; return None for a key that it lacks", key_ids=[key_id]
        ) from error
    if isinstance(answer, str):
        with suppress(KeySyntaxError):
            return parse_key(answer, "the key callback").key
    elif answer is None or (isinstance(answer, bytes | bytearray) and len(answer) == 16):
        return None if answer is None else bytes(answer)
    remedy = "return 16 bytes, 32 hex digits or None"
    raise DecryptionError(
        f"the key callback's answer for {key_id} is no key; {remedy}", key_ids=[key_id]
    )
