"""Keys from playlists and licence servers."""

import gc
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from player.drm.ciphers import ContentKey
from player.drm.encryption import Scheme
from player.errors import DecryptionError
from player.source.net.cancel import CancelToken
from player.source.net.failures import Cancelled
from player.source.net.fetcher import Fetcher
from player.source.samples import PlaylistKey
from player.source.secure.keyring import Keyring
from player.source.secure.keys import Keys
from tests.support.clips import AUDIO_ID, VIDEO_ID, VIDEO_KEY, frame_digests, packager
from tests.support.display import wait_for
from tests.support.licences import licence_for
from tests.support.packaged import package
from tests.support.reading import play
from tests.support.scripted_server import scripted_server

VIDEO, AUDIO = bytes.fromhex(VIDEO_ID), bytes.fromhex(AUDIO_ID)

TOKEN = CancelToken()


def keyring(*given, **more):
    return Keyring(Keys(*given, **more), Fetcher())


def licensing(request):
    if request.path.startswith("/down"):
        request.reply(status=403)
    else:
        request.reply(licence_for(request))


def paths(server):
    return [request.path for request in server.requests]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("", "the answer is empty"),
        ("<html>hush", "not a W3C ClearKey licence"),
        ('{"keys": [hush', "malformed: line 1, column 11: not valid JSON"),
        ('{"error": "hush"}', "malformed: not a ClearKey key set"),
        (
            f'{{"keys": [{{"kid": "{VIDEO_ID}", "k": "{VIDEO_KEY}"}}]}}',
            'malformed: key 1: bad "kid"',
        ),
        ('{"keys": [{"kid": "AAAA", "k": "hush"}]}', 'malformed: key 1: bad "k"'),
        ('{"keys": []}', "needs the key for a0a1.*, and the licence from http.* is empty"),
        (f'{{"keys": [{{"kid": "AAAA", "k": "{"A" * 22}"}}]}}', "licence from .* does not hold it"),
    ],
)
def test_a_useless_licence_is_reported_as_that(answer, cause):
    serving = scripted_server(lambda request: request.reply(answer.encode()))
    with serving as server, pytest.raises(DecryptionError, match=cause) as caught:
        keyring(license_url=f"{server.url}/?hush").require_key("video", VIDEO, None, TOKEN)
    assert not any(secret in str(caught.value) for secret in ("hush", VIDEO_KEY))


def test_a_manifests_server_is_asked_only_for_the_missing_keys_beside_it():
    with scripted_server(licensing) as server:
        ring = keyring({VIDEO: bytes(16)})
        ring.add_licence_urls([f"{server.url}/video"], VIDEO)
        for path in ("/down", "/audio?token=1", "/audio?token=2"):
            ring.add_licence_urls([server.url + path], AUDIO)
        assert (ring.missing([VIDEO], TOKEN), paths(server)) == ([], [])
        for _ in range(2):
            assert ring.missing([VIDEO, AUDIO], TOKEN) == []
    assert paths(server) == ["/down", "/audio?token=2"]


def test_a_rotated_key_is_asked_of_the_manifests_server_and_the_users_replaces_it():
    with scripted_server(licensing) as server:
        for ring in (keyring(), keyring(license_url=f"{server.url}/given")):
            ring.add_licence_urls([f"{server.url}/named"], VIDEO)
            assert ring.missing([AUDIO, bytes(16)], TOKEN) == [bytes(16)]
    assert paths(server) == ["/named", "/given"]


def test_a_secure_manifest_cannot_name_a_plain_licence_server():
    with scripted_server(licensing) as server, pytest.raises(DecryptionError, match="plain HTTP"):
        ring = keyring()
        ring.add_licence_urls([server.url], VIDEO, "https://cdn.test/m.mpd")
        ring.missing([VIDEO], TOKEN)
    assert not server.requests


@pytest.mark.parametrize("by_licence", [False, True])
def test_a_key_is_fetched_ahead_and_once_however_many_wait(by_licence):
    release, gone = threading.Event(), CancelToken()

    def slowly(request):
        release.wait()
        request.reply(licence_for(request) if by_licence else bytes(16))

    with scripted_server(slowly) as server, ThreadPoolExecutor() as pool:
        ring = keyring(license_url=server.url if by_licence else None)
        name = (VIDEO, None) if by_licence else (None, PlaylistKey(server.url, "k"))
        ring.prefetch(*name)
        wait_for(lambda: server.requests, "the request")
        waits = [pool.submit(ring.require_key, "video", *name, TOKEN) for _ in range(3)]
        gone.cancel()
        with pytest.raises(Cancelled):
            ring.require_key("video", *name, gone)
        release.set()
        for wait in waits:
            wait.result()
        assert ring.holds(*name)
    assert len(server.requests) == 1


@pytest.mark.parametrize("by_licence", [False, True])
def test_a_key_that_was_asked_for_too_early_is_asked_for_again(by_licence):
    def answer(request):
        is_early = len(server.requests) == 1
        if by_licence:
            request.reply(b'{"keys": []}' if is_early else licence_for(request))
        else:
            request.reply(bytes(16), 404 if is_early else 200)

    with scripted_server(answer) as server:
        ring = keyring(license_url=server.url if by_licence else None)
        name = (VIDEO, None) if by_licence else (None, PlaylistKey(server.url, "k"))
        before = set(threading.enumerate())
        ring.prefetch(*name)
        started = [t for t in set(threading.enumerate()) - before if t.name == "pplay-download"]
        for thread in started:
            thread.join()
        ring.require_key("video", *name, TOKEN)
        assert ring.holds(*name)
    assert len(server.requests) == 2


def test_endless_rotation_holds_a_bounded_number_of_keys():
    def held():
        gc.collect()
        return sum(type(each) is ContentKey for each in gc.get_objects())

    ring, before = keyring(), held()
    for number in range(600):
        name = None, PlaylistKey("file:///m", f"data:,{number:016}")
        ring.decrypt_segment(Scheme.AES_128, *name, bytes(16), bytes(32), TOKEN, lambda _: True)
    assert held() - before == 256


def test_a_playlists_key_may_equal_its_id(workshop, tmp_path):
    (tmp_path / "key.bin").write_bytes(VIDEO)
    options = "--enable_raw_key_encryption --clear_lead 0 --hls_master_playlist_output m.m3u8"
    key = f"--protection_scheme cbcs --hls_key_uri key.bin --keys key_id={VIDEO_ID}:key={VIDEO_ID}"
    stream = f"in={workshop.clear()},stream=video,output=v.mp4"
    packager(
        f"{stream} {options} {key}",
        tmp_path,
    )
    played = play(tmp_path / "m.m3u8", Keys())
    assert (played.digests, played.news) == (frame_digests(workshop.clear()), [])


def test_an_id_that_stands_in_for_the_key_is_not_taken_for_a_wrong_key(workshop, tmp_path):
    folder = shutil.copytree(package(workshop, "hls-cbcs").parent, tmp_path / "copy")
    (folder / "key.bin").write_bytes(VIDEO)
    played = play(folder / "m.m3u8", Keys(), may_fail=True)
    assert "track needs the key for a0a1a2a3" in str(played.error)
    assert not played.items
    with scripted_server(licensing) as server:
        played = play(folder / "m.m3u8", Keys(license_url=server.url))
    assert played.digests == frame_digests(workshop.clear())


def test_each_of_many_key_ids_is_asked_for_at_its_own_address():
    with scripted_server(licensing) as server:
        ring = keyring()
        ring.add_licence_urls([f"{server.url}/?own"], VIDEO)
        for number in range(5000):
            ring.add_licence_urls([f"{server.url}/?{number}"], number.to_bytes(16))
        assert not ring.is_missing(VIDEO)
        assert ring.missing([VIDEO], TOKEN) == []
    assert paths(server) == ["/?own"]


MEDIA = b"media".ljust(31, b".")


def opened_segment(ring, scheme, name, content):
    return ring.decrypt_segment(scheme, *name, bytes(16), content, TOKEN, MEDIA.__eq__)


def test_gcm_segments_are_authenticated_and_the_users_short_key_is_passed_over():
    key, iv = bytes(range(32)), bytes(range(16))
    sealed = iv + AESGCM(key).encrypt(iv, MEDIA, None)
    answers = {"/right": key, "/wrong": bytes(32), "/short": bytes(16)}
    with scripted_server(lambda request: request.reply(answers[request.path])) as server:
        ring = keyring(fallback=bytes(16))

        def decrypt(address, content):
            name = None, PlaylistKey(server.url, address)
            return opened_segment(ring, Scheme.AES_256_GCM, name, content)

        assert decrypt("/right", sealed) == MEDIA
        assert MEDIA not in decrypt("/right", sealed[:-1] + b"?")
        with pytest.raises(DecryptionError, match="probably the wrong key"):
            decrypt("/wrong", sealed)
        with pytest.raises(DecryptionError, match="it has 16 bytes, not 32"):
            decrypt("/short", sealed)


@pytest.mark.parametrize("versions", [(0, 0), (0, 1)])
def test_a_new_key_at_an_old_address_is_fetched(versions):
    served = []
    with scripted_server(lambda request: request.reply(served[-1])) as server:
        ring = keyring()
        for version in versions:
            served.append(bytes([len(served)]) * 16)
            cipher = Cipher(algorithms.AES(served[-1]), modes.CBC(bytes(16))).encryptor()
            name, sealed = (
                (None, PlaylistKey(server.url, "k", version)),
                cipher.update(MEDIA + b"\1"),
            )
            for _ in range(2):
                assert opened_segment(ring, Scheme.AES_128, name, sealed) == MEDIA
    assert len(server.requests) == 2
