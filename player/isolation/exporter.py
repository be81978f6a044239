"""The decoder's own Vulkan device, and the pools of protected images that it fills."""

import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any, cast

from player.errors import CannotShareError, DeviceError, Notify
from player.gpu.binding import DeviceLostError
from player.gpu.objects.buffer import load_row_copier
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.shared import ExportedImage, handle_type, has_sync_files
from player.gpu.settings import GpuOptions, Techniques
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog
from player.isolation import messages
from player.isolation.channel import Channel
from player.model.frames import VideoFrame
from player.render.video.handover import ExportSlot


class FrameExporter:
    """Serves each pool on the thread of its call. One lock covers every use of the device."""

    def __init__(self, choice: messages.DeviceChoice, on_validation_error: Notify) -> None:
        techniques = Techniques(split_queues=False, shares_frames=True)
        options = GpuOptions(*cast(Any, choice), techniques=techniques)  # type: ignore[misc]
        self._log = ValidationLog(on_validation_error)
        self.selection = DeviceSelection(options, self._log)
        self._device = Device(self.selection)
        self._lock = threading.Lock()
        load_row_copier()  # the sandbox will not let it be read

    def check_sharing(self) -> None:
        """Export one image. A driver may need something for that which the sandbox refuses."""
        try:
            with closing(ExportedImage(self._device, (16, 16), Format.R8)) as image:
                os.close(image.export())
        except DeviceError as error:
            cause = str(error).partition("; ")[0]
            raise CannotShareError(
                f"{self.selection.adapter.name} cannot share images from a sandboxed process "
                f"({cause}); leave out --isolate"
            ) from None

    def ready(self, seccomp: bool, landlock: bool) -> messages.Ready:
        adapter, level = self.selection.adapter, self.selection.protection
        sharing = handle_type(adapter, Format.R8, level) == "dma-buf", has_sync_files(adapter)
        return messages.Ready(adapter.identity, level, seccomp, landlock, *sharing)

    def serve_pool(
        self, channel: Channel, request: messages.OpenPool, frames: Mapping[int, VideoFrame]
    ) -> None:
        """Returns only by an exception, as when the player closes the channel."""
        device = self._device
        slots: list[ExportSlot] = []
        try:
            self._open_pool(channel, request, device, slots)
            while True:
                upload = channel.receive(messages.Upload)
                with self._lock:
                    self._require_current(device)
                    frame = frames.get(upload.picture)  # it may have been dropped since
                    sync_file = slots[upload.slot].upload(frame) if frame else None
                    del frame
                _send_and_close(
                    channel,
                    messages.Uploaded(upload.slot, sync_file is not None),
                    [] if sync_file is None else [sync_file],
                )
        except DeviceLostError:
            with self._lock:
                if device is self._device:
                    device.close()
                    self._device = self._rebuilt_device()
            raise
        finally:
            with self._lock:
                if device is self._device:
                    with suppress(DeviceLostError):  # the next pool will meet it
                        device.wait_idle()
                    for slot in slots:
                        slot.close()

    def _open_pool(
        self, channel: Channel, request: messages.OpenPool, device: Device, slots: list[ExportSlot]
    ) -> None:
        shapes = [(Format(format), (width, height)) for format, width, height in request.images]
        with self._lock:
            self._require_current(device)
            for _ in range(request.slots):
                slots.append(ExportSlot(device, shapes, request.uses_sync_files))
            images = [image for slot in slots for image in slot.images]
            descriptors = [image.export() for image in images]
        allocations = tuple(messages.Allocation(*image.description) for image in images)
        _send_and_close(channel, messages.Pool(allocations), descriptors)

    def _require_current(self, device: Device) -> None:
        if device is not self._device:
            raise DeviceLostError("the device was rebuilt")

    def _rebuilt_device(self) -> Device:
        try:
            return Device(self.selection)
        except DeviceError:  # perhaps for want of a file; the player starts a new process
            os._exit(1)

    def close(self) -> None:
        self._lock.acquire()  # for good: the process is about to exit
        self._device.close()
        self.selection.close()


def _send_and_close(channel: Channel, message: object, descriptors: list[int]) -> None:
    with ExitStack() as opened:
        for descriptor in descriptors:
            opened.callback(os.close, descriptor)
        channel.send(message, descriptors)
