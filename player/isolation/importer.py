"""The player's side of a pool of shared images. It stands in for the renderer's `Uploader`."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, cast

from player.errors import DeviceError
from player.gpu.binding import Handle
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Image
from player.gpu.objects.shared import ExportedMemory, has_sync_files
from player.gpu.objects.zeroed import RowBuffer
from player.isolation import messages
from player.isolation.supervisor import (
    Call,
    DecoderDeviceLost,
    DecoderLost,
    DecoderProcess,
    Supervisor,
    malformed_message,
)
from player.render.video.handover import ImportSlot, shared_shapes
from player.source.net.failures import Cancelled

if TYPE_CHECKING:
    from player.model.frames import PictureFormat, VideoFrame

_SLOTS = 3  # one that the GPU is reading, one that is ready, and one that is being filled
_MOST_DEVICE_LOSSES = 5  # of the decoder's, for one frame


class HeldPicture(Protocol):
    """A frame whose pixels are in a decoder process."""

    supervisor: Supervisor
    process: DecoderProcess
    number: int

    @property
    def following(self) -> HeldPicture | None:
        """The next frame, if it has been decoded and has the same format."""

    def restore(self) -> bool:
        """Have the current process decode it again. False if that no longer gives this frame."""


@dataclass(eq=False)
class _Slot:
    images: ImportSlot
    picture: int | None = None  # the number of the picture that it holds, or soon will
    sync_file: int | None = None

    def forget_sync_file(self) -> None:
        if self.sync_file is not None:
            os.close(self.sync_file)
        self.sync_file = None


class FrameImporter:
    """Has the decoder upload frames into shared images, and copies those into the video planes.

    It belongs to the thread that draws. `stage` blocks until the decoder has uploaded the frame,
    also across a restart. `expect` asks for the next two frames without waiting for them.
    """

    def __init__(
        self,
        device: Device,
        planes: Sequence[Image | RowBuffer],
        format: PictureFormat,
    ) -> None:
        self.semaphore: Handle = None  # what the commands of the latest `stage` must wait on
        self.device, self._planes = device, planes
        self._shapes = shared_shapes(format, planes)
        self._call: Call | None = None
        self._slots: deque[_Slot] = deque()  # the first has gone longest without use
        self._numbers: dict[_Slot, int] = {}
        self._awaited: deque[_Slot] = deque()  # in the order of their `Upload` messages
        self._no_commands: CommandBuffer | None = None
        device.children[self] = None  # so that a lost device closes the call too

    def wait(self) -> None:
        """A slot is waited for when it is given its next frame, so there is nothing to do here."""

    def expect(self, frame: VideoFrame) -> None:
        picture = cast(HeldPicture, frame.remote)
        try:
            call = self._open(picture.supervisor)
            for each in filter(None, [picture, picture.following]):
                if each.process is call.process:
                    self._request(call, each)
        except (DecoderLost, DecoderDeviceLost, Cancelled):
            self._close_pool()  # `stage` opens another

    def stage(self, frame: VideoFrame) -> CommandBuffer:
        """The commands that put the frame into the planes."""
        picture, losses = cast(HeldPicture, frame.remote), 0
        self.semaphore = None
        while True:
            try:
                call = self._open(picture.supervisor)
                if picture.process is call.process:
                    return self._await(call, self._request(call, picture))
                if not picture.restore():
                    return self._keep_previous_picture()
            except Cancelled:  # its source has closed, and the window is still open
                return self._keep_previous_picture()
            except DecoderLost:
                self._close_pool()
            except DecoderDeviceLost:
                self._close_pool()
                if (losses := losses + 1) > _MOST_DEVICE_LOSSES:
                    raise

    def close(self) -> None:
        self.device.children.pop(self, None)
        with suppress(DeviceError):  # a lost device has nothing left to wait for
            self._close_pool()
        if self._no_commands:
            self._no_commands.close()

    def _open(self, supervisor: Supervisor) -> Call:
        if self._call and not self._call.process.is_over:
            return self._call
        self._close_pool()
        adapter = self.device.adapter
        supervisor.require_device(adapter.identity, self.device.protection)
        self._call = call = Call(supervisor)
        images = tuple((format.value, *size) for format, size in self._shapes)
        call.send(messages.OpenPool(images, _SLOTS, has_sync_files(adapter)))
        allocations = call.receive(messages.Pool).allocations
        descriptors = call.take_descriptors(_SLOTS * len(images))
        try:
            described = (ExportedMemory(*allocation) for allocation in allocations)
            memories = list(zip(described, descriptors, strict=True))
            for number in range(_SLOTS):
                own = memories[number * len(images) : (number + 1) * len(images)]
                slot = _Slot(ImportSlot(self.device, self._shapes, own, self._planes))
                self._slots.append(slot)
                self._numbers[slot] = number
        except ValueError:
            raise malformed_message() from None
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        supervisor.handles = "dma-buf" if allocations[0].is_dma_buf else "opaque-fd"
        return call

    def _request(self, call: Call, picture: HeldPicture) -> _Slot:
        slot = next((each for each in self._slots if each.picture == picture.number), None)
        if slot is None:
            slot = self._slots[0]
            self._receive_until(call, slot)
            slot.forget_sync_file()
            slot.images.commands.wait()
            slot.picture = picture.number
            call.send(messages.Upload(self._numbers[slot], picture.number))
            self._awaited.append(slot)
        self._slots.remove(slot)
        self._slots.append(slot)
        return slot

    def _receive_until(self, call: Call, slot: _Slot) -> None:
        while slot in self._awaited:
            uploaded, filled = call.receive(messages.Uploaded), self._awaited.popleft()
            if uploaded.slot != self._numbers[filled]:
                raise malformed_message()
            filled.sync_file = next(iter(call.take_descriptors(uploaded.has_sync_file)), None)

    def _await(self, call: Call, slot: _Slot) -> CommandBuffer:
        self._receive_until(call, slot)
        slot.images.commands.wait()
        if slot.sync_file is not None:
            sync_file, slot.sync_file = slot.sync_file, None
            self.semaphore = slot.images.semaphore_for(sync_file)
        return slot.images.commands

    def _keep_previous_picture(self) -> CommandBuffer:
        if self._no_commands is None:
            self._no_commands = CommandBuffer(self.device, "no commands", Access.PROTECTED)
            with self._no_commands.recording():
                pass
        return self._no_commands

    def _close_pool(self) -> None:
        call, slots = self._call, list(self._slots)
        self._call = None
        for each in self._slots, self._numbers, self._awaited:
            each.clear()
        try:
            for slot in slots:
                slot.forget_sync_file()
            for slot in slots:
                if slot.images.commands in self.device.children:  # unless the device has closed it
                    slot.images.commands.wait()
                slot.images.close()
        finally:
            if call:
                call.close()
