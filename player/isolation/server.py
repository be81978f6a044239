"""The decoder process: `python -m player.isolation.server CONTROL_SOCKET PLAYER_PID`.

It loads all that it will ever need, creates its Vulkan device, reads the keys and enters its
sandbox. Only then does it take calls, and with them any media. Each call has a thread.
"""

from __future__ import annotations

import gc
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from importlib import import_module
from itertools import count
from typing import TYPE_CHECKING, Any

from player import errors
from player.drm.encryption import BLOCK, Encryption, Scheme
from player.host.memory_shortage import is_out_of_memory
from player.isolation import messages, sandbox
from player.isolation.channel import Channel, PeerLost
from player.isolation.messages import Failure, FailureKind, Progress
from player.model.events import Event, EventKind
from player.model.frames import VideoFrame
from player.source.samples import CodecConfig, Kind, Sample
from player.source.secure.far_side import (
    ClearAudio,
    ClearText,
    Output,
)
from player.source.secure.keys import ReplacingKeyFile, load_keys

if TYPE_CHECKING:
    from player.isolation.exporter import FrameExporter
    from player.source.secure.decoder import SecureDecoder

_MOST_BATCHED = 32  # items in one message
_STARTING_SWITCH_SECONDS = 0.0002  # each Vulkan call gives up the GIL to the importing thread
_FAILURE_KINDS = {
    errors.UsageError: FailureKind.USAGE,
    errors.InputError: FailureKind.INPUT,
    errors.DecryptionError: FailureKind.DECRYPTION,
    errors.CannotShareError: FailureKind.CANNOT_SHARE,
    errors.ProtectionError: FailureKind.PROTECTION,
}


class _UpstreamFailure(errors.PlayerError):
    """Stands for an error in the player's reading of the samples."""


def _failure(error: Exception) -> Failure:
    if is_out_of_memory(error):
        return Failure(FailureKind.MEMORY, "")
    if isinstance(error, _UpstreamFailure):
        return Failure(FailureKind.UPSTREAM, "")
    if not isinstance(error, errors.PlayerError):  # its text might hold anything
        frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
        what = f"{type(error).__name__} at {os.path.basename(frame.f_code.co_filename)}:{line}"
        message = f"the isolated decoder failed with {what}; please report this"
        return Failure(FailureKind.DEVICE, message)
    if type(error).__name__ == "DeviceLostError":
        return Failure(FailureKind.DEVICE_LOST, str(error))
    kinds = (kind for base, kind in _FAILURE_KINDS.items() if isinstance(error, base))
    return Failure(next(kinds, FailureKind.DEVICE), str(error), getattr(error, "key_ids", ()))


class _DecodeCall:
    """Runs a decoder in step with the player: it sends its outputs whenever it needs a sample."""

    def __init__(self, server: DecoderServer, channel: Channel, request: messages.Decode) -> None:
        self._server, self._channel, self._request = server, channel, request
        self._tracks = [request.track]
        self._items: list[messages.Item] = []
        self._reports: list[messages.DecoderEvent] = []
        self._latest: tuple[object, object] | None = None  # the last format and provenance sent

    def run(self) -> None:
        decoder, (track, start, threads, captions_only, proven) = (
            self._server.decoder,
            self._request,
        )
        for name in proven:
            with suppress(errors.DecryptionError):  # the key has since been dropped
                decoder.judge_segment_key(name, gave_media=True)
        failure = None
        try:
            outputs: Iterable[Output]
            if captions_only:
                texts = decoder.captions_before(track, self._samples(), start)
                outputs = ((text.time, text) for text in texts)
            else:
                outputs = decoder.decode(track, self._samples(), start, self._report, threads)
            for due, item in outputs:
                self._add(due, item)
                del item
        except PeerLost:
            raise
        except Exception as error:
            failure = _failure(error)
        self._send(Progress.ENDED, failure)

    def _samples(self) -> Iterator[Sample]:
        codec: CodecConfig | None = None
        while (feed := self._exchange(Progress.NEEDS_SAMPLE)).sample:
            if feed.new_track:
                self._tracks.append(feed.new_track)
            codec = feed.new_codec or codec
            feed.sample.track = self._tracks[feed.track_number]
            feed.sample.codec = codec if feed.has_codec else None
            yield feed.sample
        if feed.has_failed:
            raise _UpstreamFailure

    def _add(self, due: float, item: object) -> None:
        is_urgent = False
        if isinstance(item, VideoFrame):
            # Usually the request for the next sample carries a frame. The first must not wait for
            # that, nor may frames pile up while the decoder works through a backlog.
            is_urgent = self._latest is None or any(each.picture for each in self._items)
            self._items.append(messages.Item(due, picture=self._picture(item)))
        elif isinstance(item, ClearAudio):
            self._items.append(messages.Item(due, audio=item))
        elif isinstance(item, ClearText):
            number = None if item.track is None else self._tracks.index(item.track)
            self._items.append(messages.Item(due, caption=messages.Caption(number, *item[1:])))
        else:
            self._items.append(messages.Item(due))
        if is_urgent or len(self._items) >= _MOST_BATCHED:
            self._exchange(Progress.MORE)

    def _picture(self, frame: VideoFrame) -> messages.Picture:
        format, provenance = self._latest or (None, None)
        self._latest = frame.format, frame.provenance
        return messages.Picture(
            self._server.keep(frame),
            frame.time,
            frame.duration,
            None if frame.format is format else frame.format,
            None if frame.provenance == provenance else frame.provenance,
        )

    def _report(self, event: Event) -> None:
        lost: Any = event.details["count"] if event.kind is EventKind.DAMAGE else None
        track = Kind(event.track) if event.track else None
        self._reports.append(messages.DecoderEvent(event.message, track, event.time, lost))

    def _send(self, progress: Progress, failure: Failure | None = None) -> None:
        outputs = messages.Outputs(tuple(self._items), tuple(self._reports), progress, failure)
        self._items, self._reports = [], []
        self._channel.send(outputs)

    def _exchange(self, progress: Progress) -> messages.Feed:
        self._send(progress)
        feed = self._channel.receive(messages.Feed)
        for number in feed.released:
            self._server.frames.pop(number, None)
        return feed


class DecoderServer:
    """Owns the keys, the decoded frames and the device. Any call's thread may use them."""

    def __init__(self, control: Channel) -> None:
        self.frames: dict[int, VideoFrame] = {}
        self._numbers = count()
        self._control = control
        self._sending = threading.Lock()  # on the control socket

    def start(self) -> None:
        request = self._control.receive(messages.Start)
        interval = sys.getswitchinterval()
        sys.setswitchinterval(_STARTING_SWITCH_SECONDS)
        gc.disable()  # imports make many objects and no garbage
        wait_for_device = _in_background(lambda: self._open_device(request.device))
        self.decoder = _load_decoder(request)
        self._exporter: FrameExporter = wait_for_device()
        sys.setswitchinterval(interval)
        gc.freeze()
        gc.enable()
        in_force = sandbox.enter_sandbox()
        self._exporter.check_sharing()
        ready = self._exporter.ready(*in_force)
        with self._sending:
            self._control.send(ready)

    def serve(self) -> None:
        while isinstance(self._control.receive(messages.Connect, messages.Quit), messages.Connect):
            (descriptor,) = self._control.take_descriptors(1)
            channel = Channel(socket.socket(socket.AF_UNIX, socket.SOCK_STREAM, 0, descriptor))
            threading.Thread(target=self._answer, args=[channel], daemon=True).start()
        self._exporter.close()

    def keep(self, frame: VideoFrame) -> int:
        self.frames[number := next(self._numbers)] = frame
        return number

    def _open_device(self, choice: messages.DeviceChoice) -> FrameExporter:
        from player.isolation.exporter import FrameExporter

        return FrameExporter(choice, self._report_validation_error)

    def _report_validation_error(self, line: str) -> None:
        with self._sending, suppress(PeerLost):
            self._control.send(messages.ValidationError(line))

    def _answer(self, channel: Channel) -> None:
        with closing(channel), suppress(PeerLost):
            try:
                request: Any = channel.receive(*_CALLS)
                if isinstance(request, messages.Decode):
                    _DecodeCall(self, channel, request).run()
                elif isinstance(request, messages.OpenPool):
                    self._exporter.serve_pool(channel, request, self.frames)
                else:
                    channel.send(self._result(request))
            except PeerLost:
                raise
            except Exception as error:
                channel.send(_failure(error))

    def _result(self, request: object) -> object:
        decoder = self.decoder
        match request:
            case messages.AskUserKey(key_id):
                return messages.UserKeyAnswer(decoder.user_key(key_id))
            case messages.DecryptSegment(scheme, name, iv, content):
                return messages.ClearSegment(decoder.decrypt_segment(scheme, name, iv, content))
            case messages.SupplyKey(name, key):
                decoder.supply_key(name, key)
            case messages.JudgeSegmentKey(name, gave_media):
                decoder.judge_segment_key(name, gave_media)
            case messages.TryForbidden():
                return sandbox.try_forbidden(request)
        return messages.Done()


_CALLS = (
    messages.Decode,
    messages.OpenPool,
    messages.AskUserKey,
    messages.SupplyKey,
    messages.DecryptSegment,
    messages.JudgeSegmentKey,
    messages.TryForbidden,
)


def _in_background(work: Callable[[], Any]) -> Callable[[], Any]:
    """Start `work`. The function that this returns waits for its result, or raises its error."""
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append(work())
        except Exception as error:
            outcome.append(error)

    def result() -> Any:
        thread.join()
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]

    (thread := threading.Thread(target=run, daemon=True)).start()
    return result


def _load_decoder(request: messages.Start) -> SecureDecoder:
    """Also imports what the decoder would import on first use."""
    from player.drm.ciphers import ContentKey, decrypt_gcm_segment
    from player.source.secure.decoder import SecureDecoder

    files = request.key_files
    names = [ReplacingKeyFile(file.name) if file.replaces else file.name for file in files]
    keys = load_keys(request.keys, names, None, {file.name: file.descriptor for file in files})
    for file in files:
        os.close(file.descriptor)
    import_module("av.subtitles.stream")  # PyAV does so when it first opens a container
    if request.needs_numpy:
        import_module("numpy.fft")
        import_module("numpy.lib.stride_tricks")
    block = bytearray(BLOCK)
    ContentKey(bytes(block)).decrypt(memoryview(block), Encryption(Scheme.CENC, None, b""))
    decrypt_gcm_segment(bytes(2 * BLOCK), bytes(2 * BLOCK))
    decoder = SecureDecoder(keys)
    for name, key in request.supplied_keys:
        decoder.supply_key(name, key)
    return decoder


def main() -> None:
    control_socket, player = map(int, sys.argv[1:3])
    sandbox.protect_process(player)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    control = Channel(socket.socket(fileno=control_socket))
    server = DecoderServer(control)
    with suppress(PeerLost):
        try:
            server.start()
        except PeerLost:
            raise
        except Exception as error:
            control.send(_failure(error))
        else:
            server.serve()
    os._exit(0)  # the threads of calls may still be inside FFmpeg or the driver


if __name__ == "__main__":
    main()
