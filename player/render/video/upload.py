"""Decoded planes into protected images: one copy to staging, then one protected transfer."""

from collections import deque
from collections.abc import Sequence

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import Commands
from player.gpu.objects.device import Device
from player.gpu.objects.zeroed import Texture
from player.gpu.output.targets import FRAMES_IN_FLIGHT
from player.model.frames import Plane, VideoFrame

_ALIGNMENT = 256  # of each plane in the staging buffer


class _Slot:
    """A staging buffer, and the commands that copy it out, for one set of strides."""

    def __init__(self, device: Device, images: Sequence[Texture], strides: Sequence[int]) -> None:
        self.spans = []  # the offset and length of each plane
        end = 0
        for image, stride in zip(images, strides, strict=True):
            length = stride * image.size[1]
            self.spans.append((end, length))
            end += length + -length % _ALIGNMENT
        self.staging = HostBuffer(device, "staging buffer", end)
        self.commands = Commands(device, "upload commands", Access.PROTECTED)
        with self.commands.recording() as commands:
            for image, stride, (offset, _) in zip(images, strides, self.spans, strict=True):
                row_length = stride // image.format.texel_size
                commands.copy_to_image(self.staging, image, offset=offset, row_length=row_length)


def _in_whole_texels(plane: Plane, image: Texture) -> Plane:
    """Vulkan counts rows in texels. Decoders align theirs, so this seldom copies."""
    texel, stride = image.format.texel_size, plane.stride
    if stride % texel == 0:
        return plane
    padding = bytes(-stride % texel)
    rows = (plane.data[row * stride : (row + 1) * stride] for row in range(image.size[1]))
    return Plane(memoryview(padding.join(rows)), stride + len(padding))


class Uploader:
    def __init__(self, device: Device, images: Sequence[Texture]) -> None:
        self._device = device
        self._images = images
        self._strides: list[int] = []
        self._slots: deque[_Slot] = deque()

    def wait(self) -> None:
        """Until the next frame's staging buffer is free."""
        if len(self._slots) == FRAMES_IN_FLIGHT:
            self._slots[0].commands.wait()

    def stage(self, frame: VideoFrame) -> Commands:
        """Copy a frame to staging. The commands returned put it in the images."""
        planes: Sequence[Plane] = frame.planes
        if (strides := [plane.stride for plane in planes]) != self._strides:
            planes = list(map(_in_whole_texels, planes, self._images))
            if (strides := [plane.stride for plane in planes]) != self._strides:
                self.close()
                self._strides = strides
        if len(self._slots) < FRAMES_IN_FLIGHT:
            self._slots.appendleft(_Slot(self._device, self._images, strides))
        slot = self._slots[0]
        self._slots.rotate(-1)
        slot.commands.wait()
        for plane, (offset, length) in zip(planes, slot.spans, strict=True):
            slot.staging.write(offset, plane.data[:length])
        return slot.commands

    def close(self) -> None:
        while self._slots:
            slot = self._slots.pop()
            slot.commands.wait()
            slot.commands.close()
            slot.staging.close()
