"""Decoded planes into protected memory: one copy to staging, then one protected transfer.

The copy has a thread of its own, so that it can be made while the frame before is on screen.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.zeroed import RowBuffer, YcbcrTexture
from player.gpu.output.targets import FRAMES_IN_FLIGHT
from player.model.frames import VideoFrame

_ALIGNMENT = 256  # of each plane in the staging buffer


class _Slot(HostBuffer):
    """A staging buffer, and the commands that copy it out."""

    def __init__(self, device: Device, size: int) -> None:
        super().__init__(device, "staging buffer", size)
        self.commands = CommandBuffer(device, "upload commands", Access.PROTECTED)
        self.filling: Future[None] | None = None

    def fill(self, frame: VideoFrame) -> None:
        raise NotImplementedError

    def close(self) -> None:
        wait(filter(None, [self.filling]))  # a lost device closes this without the uploader
        self.commands.close()
        super().close()


class _PlanesSlot(_Slot):
    """An image or a buffer for each plane. Rows stay as the decoder padded them."""

    def __init__(
        self, device: Device, planes: Sequence[Image | RowBuffer], strides: Sequence[int]
    ) -> None:
        self._places = []  # the offset, stride and row count of each plane
        end = 0
        for plane, stride in zip(planes, strides, strict=True):
            texel, rows = (
                (plane.format.texel_size, plane.size[1])
                if isinstance(plane, Image)
                else (1, plane.rows)
            )
            self._places.append((end, stride + -stride % texel, rows))
            end += self._places[-1][1] * rows
            end += -end % _ALIGNMENT
        super().__init__(device, end)
        with self.commands.recording() as commands:
            for plane, (offset, stride, _) in zip(planes, self._places, strict=True):
                if isinstance(plane, Image):
                    row_length = stride // plane.format.texel_size
                    commands.copy_to_image(self, plane, offset=offset, row_length=row_length)
                else:
                    commands.copy_rows(self, plane, offset=offset, stride=stride, pitch=plane.pitch)

    def fill(self, frame: VideoFrame) -> None:
        for plane, (offset, stride, rows) in zip(frame.planes, self._places, strict=True):
            if plane.stride == stride:
                self.write(offset, plane.data[: stride * rows])
                continue
            for row in range(rows):  # seldom: decoders align their rows
                start = row * plane.stride
                self.write(offset + row * stride, plane.data[start : start + plane.stride])


class _InterleavedSlot(_Slot):
    """As a hardware decoder leaves a frame: luma, then Cb and Cr in pairs, in the high bits."""

    def __init__(self, device: Device, image: YcbcrTexture) -> None:
        super().__init__(device, image.byte_count)
        self._image = image
        with self.commands.recording() as commands:
            commands.copy_to_planes(self, image, image.planes)

    def fill(self, frame: VideoFrame) -> None:
        import numpy as np

        format, image = frame.format, self._image
        sample = np.dtype(f"<u{image.format.texel_size}")
        (_, size), (chroma_offset, chroma_size) = image.planes
        luma = np.ndarray(size[::-1], sample, self.view())
        pairs = np.ndarray((*chroma_size[::-1], 2), sample, self.view(), chroma_offset)
        targets = luma, pairs[..., 0], pairs[..., 1]
        spare_bits = 8 * sample.itemsize - format.bit_depth
        for plane, (width, height), target in zip(
            frame.planes, format.plane_sizes, targets, strict=True
        ):
            steps = plane.stride, sample.itemsize
            samples = np.ndarray((height, width), sample, plane.data, strides=steps)
            inside = target[:height, :width]
            # Repeating the top bits in the spare ones keeps a sample's share of the maximum.
            # P010 needs that where a driver reads all 16 bits, as lavapipe does. In P016 black,
            # white and neutral chroma are plain shifts, except for full-range white.
            if image.format is Format.P010 or (spare_bits and format.full_range and target is luma):
                top_bits = samples >> format.bit_depth - spare_bits
                np.bitwise_or(samples << spare_bits, top_bits, out=inside)
            else:
                np.multiply(samples, 1 << spare_bits, out=inside)
        # The image's sides are even. An odd picture's last column and row fill it.
        luma[:, format.width :] = luma[:, format.width - 1, None]
        luma[format.height :] = luma[format.height - 1]


class Uploader:
    def __init__(self, device: Device, planes: Sequence[Image | RowBuffer]) -> None:
        self._device = device
        self._planes = planes
        self._strides: list[int] = []
        self._slots: deque[_Slot] = deque()  # the first takes the next frame
        self._expected: VideoFrame | None = None
        self._copier = ThreadPoolExecutor(1, "pplay-stage")

    def wait(self) -> None:
        """Until the next frame's staging buffer is free."""
        if self._slots:
            self._slots[0].commands.wait()

    def expect(self, frame: VideoFrame) -> None:
        """Start the copy that `stage` will need."""
        if frame is self._expected:
            return
        if (strides := [plane.stride for plane in frame.planes]) != self._strides:
            self._close_slots()
            self._slots.extend(self._new_slot(strides) for _ in range(FRAMES_IN_FLIGHT))
            self._strides = strides
        self.wait()
        self._slots[0].filling = self._copier.submit(self._slots[0].fill, frame)
        self._expected = frame

    def stage(self, frame: VideoFrame) -> CommandBuffer:
        """Have the frame in staging. The commands returned upload it."""
        self.expect(frame)
        slot, self._expected = self._slots[0], None
        self._slots.rotate(-1)
        assert slot.filling is not None
        slot.filling.result()
        return slot.commands

    def _new_slot(self, strides: Sequence[int]) -> _Slot:
        if isinstance(self._planes[0], YcbcrTexture):
            return _InterleavedSlot(self._device, self._planes[0])
        return _PlanesSlot(self._device, self._planes, strides)

    def _close_slots(self) -> None:
        while self._slots:
            slot = self._slots.pop()
            slot.commands.wait()
            slot.close()

    def close(self) -> None:
        self._close_slots()
        self._copier.shutdown()
