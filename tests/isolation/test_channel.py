"""Whatever the decoder sends, the player gets a well-typed message or `BadMessage`."""

import json
import os
import socket
import struct
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.drm.encryption import Encryption, Scheme
from player.isolation import messages
from player.isolation.channel import BadMessage, Channel, PeerLost
from player.model.frames import PictureFormat, Provenance
from player.source.samples import PlaylistKey, Sample

PICTURE = messages.Picture(7, 1.5, 0.04, PictureFormat(64, 48), Provenance("h264", "cenc", b"id"))
OUTPUTS = messages.Outputs((messages.Item(1.5, PICTURE),), (), messages.Progress.MORE)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=6,
)


def received(data, descriptors=()):
    ours, theirs = socket.socketpair()
    with closing(Channel(ours, 5)) as channel, theirs:
        socket.send_fds(theirs, [data], descriptors)
        theirs.shutdown(socket.SHUT_WR)
        return channel.receive(messages.Outputs, messages.Feed)


def encoded(message):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        Channel(ours).send(message)
        return theirs.recv(1 << 16)


def framed(text, blob=b"id"):
    return struct.pack("=II", len(text), len(blob)) + text + blob


def test_messages_arrive_as_they_were_sent():
    assert received(encoded(OUTPUTS)) == OUTPUTS
    encryption = Encryption(Scheme.CBCS, b"id", b"iv", ((1, 2), (3, 4)), (1, 9))
    fields = (1.0, 0.5, b"data", True, None, encryption, PlaylistKey("list", None, 2))
    sample = received(encoded(messages.Feed(Sample(None, *fields, clip=(0, 9))))).sample
    assert (sample.data, sample.encryption, sample.playlist_key, sample.clip) == (
        (b"data", encryption, fields[-1], (0, 9))
    )


@given(st.lists(st.integers(0, 20), max_size=6), JSON)
def test_any_field_may_be_anything(path, value):
    document = json.loads(encoded(OUTPUTS)[8:-2])
    parent, place = document, 1
    for step in path:
        if isinstance(parent[place], list) and parent[place]:
            parent, place = parent[place], step % len(parent[place])
    parent[place] = value
    with suppress(BadMessage):
        message = received(framed(json.dumps(document).encode()))
        assert received(encoded(message)) == message


@pytest.mark.parametrize(
    "data",
    [
        struct.pack("=II", 2**32 - 1, 0),
        struct.pack("=II", 0, 2**32 - 1),
        framed(b"\xff"),
        framed(b"[" * 50_000),
        framed(b'["Start",[]]'),
        framed(b'["Outputs",[[[NaN,null,null,null]],[],"more",null]]'),
        framed(b'["Outputs",[[[1,null,[0,"aac",[0,3]],null]],[],"more",null]]'),
    ],
    ids=range(7),
)
def test_a_message_out_of_bounds_is_refused(data):
    with pytest.raises(BadMessage):
        received(data)


def test_half_a_message_is_a_lost_peer_and_unwanted_descriptors_are_closed():
    before = os.listdir("/proc/self/fd")
    with pytest.raises(PeerLost):
        received(encoded(OUTPUTS)[:-1], [0, 0])
    assert received(encoded(OUTPUTS), [0] * 40) == OUTPUTS
    assert os.listdir("/proc/self/fd") == before
