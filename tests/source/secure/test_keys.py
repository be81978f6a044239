import base64
import json
import re
import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.drm.key_formats import KeySyntaxError, format_key_id, parse_key_file
from player.errors import DecryptionError, UsageError
from player.source.net.cancel import CancelToken
from player.source.net.fetcher import Fetcher
from player.source.secure.keyring import Keyring
from player.source.secure.keys import Keys, load_keys
from tests.support.scripted_server import scripted_server

KID, KEY = "fbff2f1ed21a521ba1f1bc49e9d429ac", "9e1b7c04ffe3a85d60c2b7194fd08e35"
PAIR = f"{KID}:{KEY}"
OTHER = bytes(range(16))
BLOCKS = st.binary(min_size=16, max_size=16)
SPELLINGS = st.sampled_from(
    [
        bytes.hex,
        lambda value: value.hex().upper(),
        lambda value: f"0x{value.hex()}",
        lambda value: str(uuid.UUID(bytes=value)),
        lambda value: f"{{{uuid.UUID(bytes=value)}}}",
    ]
)


def base64url(value):
    return base64.urlsafe_b64encode(value).decode().rstrip("=")


TOKEN = CancelToken()


def keyring(keys):
    return Keyring(keys, Fetcher())


def key_set(keys):
    web_keys = [{"kty": "oct", "kid": base64url(i), "k": base64url(k)} for i, k in keys.items()]
    return json.dumps({"keys": web_keys, "type": "temporary"})


def parsed(text):
    return {entry.key_id: entry.key for entry in parse_key_file(text)}


@given(BLOCKS, BLOCKS, SPELLINGS, SPELLINGS, st.sampled_from([":", " : ", "=", ",", "\t"]))
def test_every_spelling_gives_the_same_key(key_id, key, spell_id, spell_key, separator):
    text = spell_id(key_id) + separator + spell_key(key)
    assert load_keys([text]).find(key_id) == key
    assert parsed(text) == {key_id: key}


@given(st.dictionaries(st.binary(min_size=1, max_size=20), BLOCKS, max_size=3))
def test_a_key_set_gives_its_keys(keys):
    assert parsed(key_set(keys)) == keys


@given(st.sampled_from([PAIR, key_set({OTHER: bytes.fromhex(KEY)})]), st.data())
def test_a_damaged_file_is_read_or_refused_without_quoting_it(text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = text[:at] + data.draw(st.text(max_size=3)) + text[at + data.draw(st.integers(0, 3)) :]
    try:
        assert all(len(key) == 16 for key in parsed(damaged).values())
    except KeySyntaxError as error:
        for secret in (KID, KEY, base64url(bytes.fromhex(KEY))):
            assert not any(part in str(error) for part in re.findall(".{5}", secret))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_people_save_it(tmp_path, encoding):
    text = f"# clés\r\n\r\n  {PAIR.upper()}\u00a0 # vidéo\r\n{OTHER.hex()}:{KID}"
    (tmp_path / "k").write_bytes(text.encode(encoding))
    keys = load_keys(key_files=[tmp_path / "k"])
    assert (keys.find(bytes.fromhex(KID)).hex(), keys.find(OTHER).hex()) == (KEY, KID)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([PAIR[:-1]], "--key: the key has 31 hex digits"),
        ([PAIR, PAIR[1:]], "--key number 2: the key ID has 31 hex digits"),
        ([PAIR[:-1] + "g"], "the key is not hexadecimal"),
        ([f"{KID}:"], "the key has 0 hex digits"),
        ([f"{PAIR}:{KEY}"], "3 parts"),
        ([f"1:{KEY}"], "a track number"),
        ([__file__], "use --key-file"),
        ([PAIR, f"{KID}:{KID}"], "different keys for one key ID"),
        ([KEY, KID], "different keys without a key ID"),
    ],
)
def test_a_malformed_key_is_explained_but_not_shown(texts, cause):
    with pytest.raises(UsageError, match=cause) as caught:
        load_keys(texts)
    assert not re.search("[0-9a-f]{6}", str(caught.value))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# none\n", "holds no keys"),
        (f"{PAIR}\n\n{KID}:\n", "line 3: the key has 0"),
        (f"{KID},\n", "line 1: the key has 0"),
        ('{"keys": [\n,]}', "line 2, column 1: not valid JSON"),
        (json.dumps({KID: KEY}), "not a ClearKey key set"),
        (json.dumps({"keys": [{"kid": KID, "k": base64url(OTHER)}]}), 'key 1: bad "kid"'),
        (json.dumps({"keys": [{"kid": base64url(OTHER), "k": KEY}]}), 'key 1: bad "k"'),
        pytest.param("[" * 100_000, "not a ClearKey key set", id="deep"),
        pytest.param("#" * (5 << 20), "over the limit", id="large"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.keys").write_text(text)
    with pytest.raises(DecryptionError, match=f"bad.keys: .*{cause}"):
        load_keys(key_files=[tmp_path / "bad.keys"])


def test_headings_padding_and_comments_are_skipped():
    expected = {bytes.fromhex(KID): bytes.fromhex(KEY)}
    assert parsed(f'"Key ID","Key"\n,,\n"{KID}","{KEY}",\n') == expected
    assert parsed("// staging\n" + key_set(expected)) == expected


def test_a_bare_key_serves_the_other_key_ids():
    keys = load_keys([PAIR, OTHER.hex(), PAIR])
    assert keys.find(bytes.fromhex(KID)).hex() == KEY
    assert keys.find(b"any") == keys.fallback == OTHER
    assert repr(keys) == "<Keys: 2 held>"


def test_missing_and_swapped_keys_are_told():
    key_id = bytes.fromhex(KID)
    assert keyring(Keys()).missing([key_id, OTHER, key_id], TOKEN) == [key_id, OTHER]
    assert load_keys([f"{KEY}:{KID}"]).looks_swapped(key_id)
    assert not load_keys([PAIR]).looks_swapped(key_id)
    assert not load_keys([f"{KID}:{KID}"]).looks_swapped(key_id)
    assert format_key_id(key_id) == "fbff2f1e-d21a-521b-a1f1-bc49e9d429ac"


def test_the_licence_server_is_asked_once_and_only_for_what_is_missing():
    key_id, key, refused = bytes.fromhex(KID), bytes.fromhex(KEY), bytes(16)
    licence = key_set({key_id: key, OTHER: key}).encode()
    with scripted_server(lambda request: request.reply(licence)) as server:
        keys = keyring(load_keys([f"{OTHER.hex()}:{KID}"], license_url=server.url))
        assert keys.missing([OTHER], TOKEN) == []
        for _ in range(2):
            assert keys.missing([OTHER, key_id, refused], TOKEN) == [refused]
    [request] = server.requests
    assert (request.command, request.headers["Content-Type"]) == ("POST", "application/json")
    assert json.loads(request.body) == {
        "kids": ["-_8vHtIaUhuh8bxJ6dQprA", "A" * 22],
        "type": "temporary",
    }


@pytest.mark.parametrize(("status", "cause"), [(403, "403"), (200, "not a W3C ClearKey licence")])
def test_a_failed_licence_is_a_key_error(status, cause):
    with scripted_server(lambda request: request.reply(PAIR.encode(), status)) as server:
        keys = keyring(load_keys(license_url=f"{server.url}/licence?token={KEY}"))
        with pytest.raises(DecryptionError, match=cause) as caught:
            keys.missing([OTHER], TOKEN)
    assert KEY not in str(caught.value)
