"""One slot of shared protected images, as the decoder fills it and as the player reads it.

    decoder: staging buffer -> exported images -> release -> sync file, or a wait for the fence
    player:  acquire -> copy into the video pass's planes -> release

The copy frees the slot at once, and keeps the picture on screen if the decoder dies.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing

from player.gpu.binding import Handle
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.shared import ExportedImage, ExportedMemory, ImportedImage, SharedSemaphore
from player.gpu.objects.zeroed import RowBuffer, fill_with_zeros
from player.model.frames import PictureFormat, VideoFrame
from player.render.video.upload import StagingSlot

ImageShape = tuple[Format, tuple[int, int]]


def shared_shapes(format: PictureFormat, planes: Sequence[Image | RowBuffer]) -> list[ImageShape]:
    """The images that carry a frame to these planes. Not every driver shares protected buffers."""
    texel = Format.R8 if format.bit_depth == 8 else Format.R16
    return [
        (plane.format, plane.size) if isinstance(plane, Image) else (texel, size)
        for plane, size in zip(planes, format.plane_sizes, strict=False)
    ]


class ExportSlot:
    """The decoder's side. Its images start as zeros."""

    def __init__(self, device: Device, shapes: Sequence[ImageShape], sync_files: bool) -> None:
        self._device = device
        self.images = [ExportedImage(device, size, format) for format, size in shapes]
        self._acquire = CommandBuffer(device, "acquire commands", Access.PROTECTED)
        self._release = CommandBuffer(device, "release commands", Access.PROTECTED)
        self._semaphore = SharedSemaphore(device) if sync_files else None
        self._staging: StagingSlot | None = None
        with self._acquire.recording(), self._release.recording():
            for image in self.images:
                self._acquire.acquire(image)
                self._release.release(image)
        for image in self.images:
            fill_with_zeros(image)
        device.submit([self._release]).wait()

    def upload(self, frame: VideoFrame) -> int | None:
        """Returns a sync file for the caller to close, or None once the upload has finished."""
        self._release.wait()
        self._staging = self._staging or StagingSlot(self._device, self.images, frame.format)
        self._staging.fill(frame)
        commands = [self._acquire, self._staging.commands, self._release]
        if self._semaphore is None:
            self._device.submit(commands).wait()
            return None
        self._device.submit(commands, signal=self._semaphore.handle)
        return self._semaphore.export_signal()

    def close(self) -> None:
        """The GPU must have finished with it."""
        for part in self._staging, self._semaphore, self._acquire, self._release, *self.images:
            if part:
                part.close()


class ImportSlot:
    """The player's side. Submitting `commands` copies the slot's frame into `planes`."""

    def __init__(
        self,
        device: Device,
        shapes: Sequence[ImageShape],
        memories: Sequence[tuple[ExportedMemory, int]],
        planes: Sequence[Image | RowBuffer],
    ) -> None:
        """`memories` has each image's description and descriptor. The caller closes those."""
        self._device = device
        self._semaphore: SharedSemaphore | None = None
        with ExitStack() as parts:
            commands = CommandBuffer(device, "import commands", Access.PROTECTED)
            self.commands = parts.enter_context(closing(commands))
            with commands.recording():
                for (format, size), memory, plane in zip(shapes, memories, planes, strict=True):
                    image = parts.enter_context(
                        closing(ImportedImage(device, size, format, *memory))
                    )
                    commands.acquire(image)
                    if isinstance(plane, Image):
                        commands.copy_image(image, plane)
                    else:
                        commands.copy_to_rows(image, plane, plane.pitch)
                    commands.release(image)
            self._parts = parts.pop_all()

    def semaphore_for(self, sync_file: int) -> Handle:
        """The semaphore that `commands` must wait on. This call closes `sync_file`."""
        if self._semaphore is None:
            self._semaphore = self._parts.enter_context(closing(SharedSemaphore(self._device)))
        self._semaphore.import_signal(sync_file)
        return self._semaphore.handle

    def close(self) -> None:
        """The GPU must have finished with it."""
        self._parts.close()
