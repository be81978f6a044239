"""Gets decoded frames into protected memory: a copy to staging, then a protected transfer."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import product
from typing import NamedTuple

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer, RowCopy
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.zeroed import RowBuffer
from player.gpu.output.targets import FRAMES_IN_FLIGHT
from player.model.frames import PictureFormat, VideoFrame

_ROW_ALIGNMENT = 64  # bytes; a cache line

_Destinations = Sequence[Image | RowBuffer]


class _Region(NamedTuple):
    """A part of a staging buffer, and the decoded planes that fill it."""

    planes: tuple[int, ...]  # two are interleaved
    copy: RowCopy


def _sample_bytes(format: PictureFormat) -> int:
    return 1 if format.bit_depth == 8 else 2


def _plane_regions(destinations: _Destinations, format: PictureFormat) -> Iterator[_Region]:
    """One region for each destination. Where there are two, the second takes Cb and Cr in pairs."""
    sources = [(0,), (1, 2)] if len(destinations) == 2 else [(0,), (1,), (2,)]
    offset = 0
    for destination, planes in zip(destinations, sources, strict=False):
        size = format.plane_sizes[planes[0]]
        if isinstance(destination, RowBuffer):
            pitch = destination.pitch
        else:
            pitch = size[0] * destination.format.texel_size
            pitch += -pitch % _ROW_ALIGNMENT
        yield _Region(planes, RowCopy(offset, pitch, size, _sample_bytes(format)))
        offset += pitch * size[1]


def _ycbcr_regions(image: Image, format: PictureFormat) -> Iterator[_Region]:
    """As a hardware decoder leaves a frame: luma, then Cb and Cr in pairs, in the high bits."""
    sample = _sample_bytes(format)
    (_, padded), (chroma_offset, chroma_size) = image.planes
    pitch, spare_bits = padded[0] * sample, 8 * sample - format.bit_depth
    # Repeating a sample's top bits in the spare ones keeps its share of the maximum. P010 needs
    # that where a driver reads all 16 bits, as lavapipe does. In P016 black, white and neutral
    # chroma are plain shifts, except for full-range white.
    repeats = image.format is Format.P010
    chroma = RowCopy(chroma_offset, pitch, chroma_size, sample, spare_bits, repeats)
    yield _Region((1, 2), chroma)

    def spans(length: int) -> list[tuple[int, int, int]]:
        """Target, source and count. The image's sides are even, so an odd side repeats its end."""
        return [(0, 0, length), *[(length, length - 1, 1)] * (length % 2)]

    for (x, left, width), (y, top, height) in product(spans(format.width), spans(format.height)):
        offset, size = y * pitch + x * sample, (width, height)
        fills = repeats or format.full_range
        yield _Region((0,), RowCopy(offset, pitch, size, sample, spare_bits, fills, (left, top)))


class StagingSlot(HostBuffer):
    """A staging buffer, with the recorded commands that upload it."""

    def __init__(self, device: Device, destinations: _Destinations, format: PictureFormat) -> None:
        first = destinations[0]
        ycbcr = first if isinstance(first, Image) and first.format.plane_count == 2 else None
        if ycbcr:
            self._regions, size = list(_ycbcr_regions(ycbcr, format)), ycbcr.byte_count
        else:
            self._regions = list(_plane_regions(destinations, format))
            last = self._regions[-1].copy
            size = last.offset + last.pitch * last.size[1]
        super().__init__(device, "staging buffer", size)
        self.filling: Future[None] | None = None
        self.commands = CommandBuffer(device, "upload commands", Access.PROTECTED)
        with self.commands.recording() as commands:
            if ycbcr:
                commands.copy_to_planes(self, ycbcr, ycbcr.planes)
                return
            for destination, (_, copy) in zip(destinations, self._regions, strict=True):
                if isinstance(destination, RowBuffer):
                    commands.copy_buffer(self, destination, offset=copy.offset)
                else:
                    texels = copy.pitch // destination.format.texel_size
                    commands.copy_to_image(self, destination, offset=copy.offset, row_length=texels)

    def fill(self, frame: VideoFrame) -> None:
        for planes, copy in self._regions:
            self.write_rows(copy, *(frame.planes[index] for index in planes))

    def close(self) -> None:
        wait(filter(None, [self.filling]))  # a lost device closes this without the uploader
        self.commands.close()
        super().close()


class Uploader:
    """Stages frames of one format, and gives the commands that upload them to a video pass.

    The rendering thread calls every method. An expected frame is copied to staging on another
    thread, while the frame before is drawn. `stage` blocks until that copy is done, and `wait` and
    `expect` block until the GPU has finished with the staging buffer that is next.
    """

    semaphore = None  # the commands that `stage` returns need not wait for anything

    def __init__(self, device: Device, planes: _Destinations) -> None:
        self._device = device
        self._planes = planes
        self._slots: deque[StagingSlot] = deque()  # the first takes the next frame
        self._expected: VideoFrame | None = None
        self._copier = ThreadPoolExecutor(1, "pplay-stage")

    def wait(self) -> None:
        """Blocks until the next frame's staging buffer is free."""
        if self._slots:
            self._slots[0].commands.wait()

    def expect(self, frame: VideoFrame) -> None:
        """Starts the copy that `stage` will need for this frame."""
        if frame is self._expected:
            return
        slot = self._free_slot(frame.format)
        slot.filling = self._copier.submit(slot.fill, frame)
        self._expected = frame

    def stage(self, frame: VideoFrame) -> CommandBuffer:
        """Makes sure that the frame is in staging, and returns the commands that upload it."""
        slot = self._free_slot(frame.format)
        if slot.filling:  # perhaps with another frame, if this one was not expected
            slot.filling.result()
        if frame is not self._expected:
            slot.fill(frame)  # we would only wait for the other thread
        slot.filling = self._expected = None
        self._slots.rotate(-1)
        return slot.commands

    def _free_slot(self, format: PictureFormat) -> StagingSlot:
        while len(self._slots) < FRAMES_IN_FLIGHT:
            self._slots.append(StagingSlot(self._device, self._planes, format))
        self.wait()
        return self._slots[0]

    def close(self) -> None:
        while self._slots:
            slot = self._slots.pop()
            slot.commands.wait()
            slot.close()
        self._copier.shutdown()
