"""Sends typed messages and descriptors over a socket, and trusts nothing that it receives.

A message is a named tuple. It travels as two lengths, a JSON array of its fields, and its byte
strings. The receiver names the message type that it expects, and every field is checked against
that type's annotations, so the sender cannot choose what kind of object is built.
"""

import array
import dataclasses
import json
import math
import os
import socket
import struct
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from player.source import limits
from player.source.samples import Sample

M = TypeVar("M")

_LENGTHS = struct.Struct("=II")
_MOST_JSON = 4 * limits.MIB
_MOST_BYTES = limits.SEGMENT_BYTES + limits.MIB
_MOST_DESCRIPTORS = 16
_ANCILLARY_SIZE = socket.CMSG_SPACE(4 * _MOST_DESCRIPTORS)
_SENT_APART = {Sample: ("track", "codec")}  # they seldom change, and arrive as None
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class PeerLost(Exception):
    """The other process has closed the channel, died, or not answered in time."""

    def __init__(self, timed_out: bool = False) -> None:
        self.timed_out = timed_out


class BadMessage(Exception):
    """What arrived is not one of the expected messages, or is out of bounds."""


class _Codec(NamedTuple):
    dump: Callable[[Any, list[bytes]], Any]  # to JSON; byte strings are appended to the list
    load: Callable[[Any, memoryview], Any]


def _require(condition: object) -> None:
    if not condition:
        raise BadMessage


def _scalar(is_valid: Callable[[Any], bool]) -> _Codec:
    def load(value: Any, _: memoryview) -> Any:
        if not is_valid(value):
            raise BadMessage
        return value

    return _Codec(lambda value, _: value, load)


def _dump_bytes(value: bytes, blobs: list[bytes]) -> list[int]:
    start = sum(map(len, blobs))
    blobs.append(value)
    return [start, start + len(value)]


def _load_bytes(span: Any, blob: memoryview) -> bytes:
    start, end = span
    _require(type(start) is type(end) is int and 0 <= start <= end <= len(blob))
    return bytes(blob[start:end])


def _record(kind: Any) -> _Codec:
    hints, apart = get_type_hints(kind), _SENT_APART.get(kind, ())
    is_dataclass = dataclasses.is_dataclass(kind)
    names = [each.name for each in dataclasses.fields(kind)] if is_dataclass else kind._fields
    nothing = _Codec(lambda *_: None, lambda *_: None)
    codecs = [nothing if name in apart else _codec(hints[name]) for name in names]
    dumps = [(name, codec.dump) for name, codec in zip(names, codecs, strict=True)]
    return _Codec(
        lambda value, blobs: [dump(getattr(value, name), blobs) for name, dump in dumps],
        lambda row, blob: kind(*_load_row(codecs, row, blob)),
    )


def _load_row(codecs: Sequence[_Codec], row: Any, blob: memoryview) -> list[Any]:
    _require(type(row) is list)
    return [codec.load(value, blob) for codec, value in zip(codecs, row, strict=True)]


def _tuple(members: tuple[Any, ...]) -> _Codec:
    if members[-1] is Ellipsis:
        item = _codec(members[0])
        return _Codec(
            lambda values, blobs: [item.dump(value, blobs) for value in values],
            lambda row, blob: tuple(_load_row([item] * len(row), row, blob)),
        )
    codecs = [_codec(member) for member in members]
    return _Codec(
        lambda values, blobs: [c.dump(v, blobs) for c, v in zip(codecs, values, strict=True)],
        lambda row, blob: tuple(_load_row(codecs, row, blob)),
    )


_SCALARS = {
    bool: _scalar(lambda value: type(value) is bool),
    int: _scalar(lambda value: type(value) is int and abs(value) < 1 << 64),
    float: _scalar(lambda value: type(value) in (float, int) and not math.isnan(value)),
    str: _scalar(lambda value: type(value) is str),
    bytes: _Codec(_dump_bytes, _load_bytes),
}


@cache
def _codec(kind: Any) -> _Codec:
    if kind in _SCALARS:
        return _SCALARS[kind]
    if get_origin(kind) in (Union, UnionType):
        (member,) = (each for each in get_args(kind) if each is not NoneType)
        dump, load = _codec(member)
        return _Codec(
            lambda value, blobs: None if value is None else dump(value, blobs),
            lambda value, blob: None if value is None else load(value, blob),
        )
    if get_origin(kind) is tuple:
        return _tuple(get_args(kind))
    if issubclass(kind, Enum):
        return _Codec(lambda member, _: member.value, lambda value, _: kind(value))
    return _record(kind)


class Channel:
    """One end of a stream socket. One thread at a time may use it.

    Every call blocks for at most `timeout` seconds at a stretch, and then raises `PeerLost`.
    """

    def __init__(self, connection: socket.socket, timeout: float | None = None) -> None:
        self.socket = connection
        self._descriptors: list[int] = []
        # The kernel keeps the time. Python's own timeouts would poll before every call.
        connection.setblocking(True)
        if timeout:
            limit = struct.pack("@ll", *divmod(round(timeout * 1e6), 10**6))
            for option in socket.SO_RCVTIMEO, socket.SO_SNDTIMEO:
                connection.setsockopt(socket.SOL_SOCKET, option, limit)

    def send(self, message: object, descriptors: Iterable[int] = ()) -> None:
        """The caller keeps its own copy of each descriptor."""
        blobs: list[bytes] = []
        kind: Any = type(message)
        text = _to_json([kind.__name__, _codec(kind).dump(message, blobs)]).encode()
        data = b"".join([_LENGTHS.pack(len(text), sum(map(len, blobs))), text, *blobs])
        rights = array.array("i", descriptors)
        ancillary = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, rights)] if rights else []
        try:
            sent = self.socket.sendmsg([data], ancillary, socket.MSG_NOSIGNAL)
            if sent < len(data):
                self.socket.sendall(memoryview(data)[sent:], socket.MSG_NOSIGNAL)
        except OSError as error:
            raise PeerLost(isinstance(error, BlockingIOError)) from None

    def receive(self, *expected: type[M]) -> M:
        """The next message. Descriptors that came with it wait in `take_descriptors`."""
        self._close_descriptors()
        text_size, blob_size = _LENGTHS.unpack(self._read(_LENGTHS.size))
        _require(text_size <= _MOST_JSON and blob_size <= _MOST_BYTES)
        body = self._read(text_size + blob_size)
        try:
            name, row = json.loads(str(body[:text_size], "utf-8"))
            kind: Any = next(each for each in expected if each.__name__ == name)
            message: M = _codec(kind).load(row, body[text_size:])
        except (ValueError, TypeError, OverflowError, RecursionError, StopIteration):
            raise BadMessage from None
        return message

    def take_descriptors(self, count: int) -> list[int]:
        """The caller must close them. Raises `BadMessage` unless exactly `count` came."""
        _require(len(self._descriptors) == count)
        taken, self._descriptors = self._descriptors, []
        return taken

    def close(self) -> None:
        self._close_descriptors()
        self.socket.close()

    def _read(self, size: int) -> memoryview:
        data, filled = memoryview(bytearray(size)), 0
        while filled < size:
            try:
                count, ancillary, _, _ = self.socket.recvmsg_into(
                    [data[filled:]], _ANCILLARY_SIZE, socket.MSG_CMSG_CLOEXEC
                )
            except OSError as error:
                raise PeerLost(isinstance(error, BlockingIOError)) from None
            for level, kind, payload in ancillary:
                if (level, kind) == (socket.SOL_SOCKET, socket.SCM_RIGHTS):
                    self._descriptors += array.array("i", payload)
            _require(len(self._descriptors) <= _MOST_DESCRIPTORS)
            if not count:
                raise PeerLost
            filled += count
        return data

    def _close_descriptors(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())
