"""Records commands. Each is checked by `access.py` before Vulkan sees it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache

from player.gpu.binding import NULL, Handle, Struct, check, ffi, struct, vk
from player.gpu.objects.access import Access, require_readable, require_same_side
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import WHOLE_IMAGE, Format, Image
from player.gpu.objects.owned import Owned
from player.gpu.objects.pipeline import create_render_pass
from player.gpu.objects.queue import Submission
from player.gpu.objects.render_pass import RenderPass
from player.model.drawlist import Rect

_UNDEFINED = vk.VK_IMAGE_LAYOUT_UNDEFINED
_COPY_SOURCE = vk.VK_IMAGE_LAYOUT_TRANSFER_SRC_OPTIMAL
_COPY_TARGET = vk.VK_IMAGE_LAYOUT_TRANSFER_DST_OPTIMAL
_ATTACHMENT = vk.VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL
# A frame has a handful of commands and each needs the one before, so barriers cover everything.
_ALL_STAGES = vk.VK_PIPELINE_STAGE_ALL_COMMANDS_BIT
_WRITES = vk.VK_ACCESS_MEMORY_WRITE_BIT
_READS_AND_WRITES = vk.VK_ACCESS_MEMORY_READ_BIT | _WRITES
_WORKGROUP = 64  # invocations in a row, in every compute shader
_SAME_FAMILY = 0xFFFFFFFF  # VK_QUEUE_FAMILY_IGNORED
_EXTERNAL_FAMILY = 0xFFFFFFFE  # VK_QUEUE_FAMILY_EXTERNAL


def _region(
    rect: Rect, offset: int, row_length: int, aspect: int = vk.VK_IMAGE_ASPECT_COLOR_BIT
) -> Struct:
    return struct(
        "VkBufferImageCopy",
        bufferOffset=offset,
        bufferRowLength=row_length,
        imageSubresource=(aspect, 0, 0, 1),
        imageOffset=(rect.x, rect.y, 0),
        imageExtent=(rect.width, rect.height, 1),
    )


# A moving overlay is recorded again for every frame, with the same few structures.
@lru_cache(maxsize=64)
def _image_barrier(image: Handle, old: int, new: int, families: tuple[int, int]) -> Struct:
    return struct(
        "VkImageMemoryBarrier",
        srcAccessMask=_WRITES,
        dstAccessMask=_READS_AND_WRITES,
        oldLayout=old,
        newLayout=new,
        srcQueueFamilyIndex=families[0],
        dstQueueFamilyIndex=families[1],
        image=image,
        subresourceRange=WHOLE_IMAGE,
    )


@lru_cache(maxsize=16)
def _begin_info(render_pass: Handle, framebuffer: Handle, size: tuple[int, int]) -> Struct:
    black = ffi.new("VkClearValue*")
    black.color.float32[3] = 1.0
    return struct(
        "VkRenderPassBeginInfo",
        renderPass=render_pass,
        framebuffer=framebuffer,
        renderArea=((0, 0), size),
        pClearValues=[black],
    )


class CommandBuffer(Owned):
    """A command buffer that is recorded once and may be submitted many times."""

    def __init__(self, device: Device, name: str, access: Access) -> None:
        super().__init__(device, name)
        self.access = access
        self.submission: Submission | None = None  # of its latest submission
        self._render_passes: dict[tuple[Format, int], Handle] = {}
        flags = vk.VK_COMMAND_POOL_CREATE_PROTECTED_BIT if device.protects(access) else 0
        self._pool = self.create("CommandPool", flags=flags, queueFamilyIndex=device.family)
        info = struct("VkCommandBufferAllocateInfo", commandPool=self._pool, commandBufferCount=1)
        handle = ffi.new("VkCommandBuffer*")
        check(vk.vkAllocateCommandBuffers(device.handle, info, handle), "allocating commands")
        self.handle = handle[0]
        device.name_object(vk.VK_OBJECT_TYPE_COMMAND_BUFFER, self.handle, name)

    def wait(self) -> None:
        """Blocks until the GPU has finished with these commands, and the buffers they read."""
        if self.submission:
            self.submission.wait()
            self.submission = None

    def begin(self) -> None:
        self.wait()
        check(vk.vkResetCommandPool(self.device.handle, self._pool, 0), "resetting commands")
        info = struct("VkCommandBufferBeginInfo", flags=self.device.command_usage)
        check(vk.vkBeginCommandBuffer(self.handle, info), "recording")

    def end(self) -> None:
        check(vk.vkEndCommandBuffer(self.handle), "recording")

    @contextmanager
    def recording(self) -> Iterator[CommandBuffer]:
        self.begin()
        yield self
        self.end()

    def transition(
        self, image: Image, old: int, new: int, families: tuple[int, int] = (_SAME_FAMILY,) * 2
    ) -> None:
        barrier = _image_barrier(image.handle, old, new, families)
        vk.vkCmdPipelineBarrier(
            self.handle, _ALL_STAGES, _ALL_STAGES, 0, 0, NULL, 0, NULL, 1, barrier
        )

    def acquire(self, image: Image) -> None:
        """Take over an image that another process shares."""
        self.transition(image, image.layout, image.layout, (_EXTERNAL_FAMILY, self.device.family))

    def release(self, image: Image) -> None:
        self.transition(image, image.layout, image.layout, (self.device.family, _EXTERNAL_FAMILY))

    def _memory_barrier(self, stages: int = _ALL_STAGES) -> None:
        barrier = struct("VkMemoryBarrier", srcAccessMask=_WRITES, dstAccessMask=_READS_AND_WRITES)
        vk.vkCmdPipelineBarrier(self.handle, _ALL_STAGES, stages, 0, 1, barrier, 0, NULL, 0, NULL)

    @contextmanager
    def _in_layout(self, image: Image, layout: int, *, keep: bool) -> Iterator[None]:
        self.transition(image, image.layout if keep else _UNDEFINED, layout)
        yield
        self.transition(image, layout, image.layout)

    def clear(self, image: Image) -> None:
        """Fill an image with zeros."""
        require_same_side(self.access, image, "write")
        zeros = ffi.new("VkClearColorValue*")
        everything = ffi.new("VkImageSubresourceRange*", WHOLE_IMAGE)
        with self._in_layout(image, _COPY_TARGET, keep=False):
            vk.vkCmdClearColorImage(self.handle, image.handle, _COPY_TARGET, zeros, 1, everything)

    def copy_to_image(
        self,
        source: Buffer,
        image: Image,
        *,
        offset: int = 0,
        row_length: int = 0,
        rect: Rect | None = None,
    ) -> None:
        """Fill the image, or `rect` and leave the rest undefined. `row_length` counts texels."""
        require_readable(self.access, source)
        require_same_side(self.access, image, "write")
        region = _region(rect or Rect(0, 0, *image.size), offset, row_length)
        with self._in_layout(image, _COPY_TARGET, keep=False):
            vk.vkCmdCopyBufferToImage(
                self.handle, source.handle, image.handle, _COPY_TARGET, 1, region
            )

    def copy_to_planes(
        self, source: Buffer, image: Image, planes: Sequence[tuple[int, tuple[int, int]]]
    ) -> None:
        """Replace a multi-planar image. Each plane has an offset in `source`, and a size."""
        require_readable(self.access, source)
        require_same_side(self.access, image, "write")
        self._memory_barrier()
        with self._in_layout(image, _COPY_TARGET, keep=False):
            for index, (offset, size) in enumerate(planes):
                aspect = vk.VK_IMAGE_ASPECT_PLANE_0_BIT << index
                region = _region(Rect(0, 0, *size), offset, 0, aspect)
                vk.vkCmdCopyBufferToImage(
                    self.handle, source.handle, image.handle, _COPY_TARGET, 1, region
                )

    def copy_buffer(self, source: Buffer, target: Buffer, *, offset: int = 0) -> None:
        """Fills the whole of `target` from `source`, starting at `offset`."""
        require_readable(self.access, source)
        require_same_side(self.access, target, "write")
        self._memory_barrier()
        vk.vkCmdCopyBuffer(self.handle, source.handle, target.handle, 1, [(offset, 0, target.size)])

    def copy_image(self, source: Image, target: Image) -> None:
        """Replace `target` with a shared image of the same format and size."""
        require_readable(self.access, source)
        require_same_side(self.access, target, "write")
        with self._in_layout(target, _COPY_TARGET, keep=False):
            for index, (_, size) in enumerate(planes := source.planes):
                aspect = vk.VK_IMAGE_ASPECT_PLANE_0_BIT << index
                layers = (aspect if len(planes) > 1 else vk.VK_IMAGE_ASPECT_COLOR_BIT, 0, 0, 1)
                region = struct(
                    "VkImageCopy", srcSubresource=layers, dstSubresource=layers, extent=(*size, 1)
                )
                vk.vkCmdCopyImage(
                    self.handle,
                    source.handle,
                    source.layout,
                    target.handle,
                    _COPY_TARGET,
                    1,
                    region,
                )

    def copy_to_rows(self, source: Image, target: Buffer, pitch: int) -> None:
        """Copy a shared image into `target`, whose rows are `pitch` bytes apart."""
        require_readable(self.access, source)
        require_same_side(self.access, target, "write")
        region = _region(Rect(0, 0, *source.size), 0, pitch // source.format.texel_size)
        self._memory_barrier()
        vk.vkCmdCopyImageToBuffer(
            self.handle, source.handle, source.layout, target.handle, 1, region
        )

    def copy_to_buffer(self, image: Image, target: Buffer) -> None:
        # At level `off` nothing is protected, so pixels may leave for the host.
        if self.device.protects(Access.PROTECTED):
            require_readable(self.access, image)
            require_same_side(self.access, target, "write")
        region = _region(Rect(0, 0, *image.size), 0, 0)
        self._memory_barrier()
        with self._in_layout(image, _COPY_SOURCE, keep=True):
            vk.vkCmdCopyImageToBuffer(
                self.handle, image.handle, _COPY_SOURCE, target.handle, 1, region
            )
        self._memory_barrier(_ALL_STAGES | vk.VK_PIPELINE_STAGE_HOST_BIT)

    def fill_with_zeros(self, buffer: Buffer) -> None:
        require_same_side(self.access, buffer, "write")
        vk.vkCmdFillBuffer(self.handle, buffer.handle, 0, buffer.size, 0)

    def compute(
        self, descriptors: DescriptorSet, constants: bytes, invocations: tuple[int, int]
    ) -> None:
        descriptors.bind(self.handle, self.access, constants)
        self._memory_barrier()
        vk.vkCmdDispatch(self.handle, -(-invocations[0] // _WORKGROUP), invocations[1], 1)
        self._memory_barrier()

    @contextmanager
    def render_pass(self, target: Image, *, keep: bool) -> Iterator[RenderPass]:
        """A render pass over `target`, which starts opaque black unless told to `keep`."""
        require_same_side(self.access, target, "write")
        load = vk.VK_ATTACHMENT_LOAD_OP_LOAD if keep else vk.VK_ATTACHMENT_LOAD_OP_CLEAR
        if (key := (target.format, load)) not in self._render_passes:
            self._render_passes[key] = create_render_pass(self, *key)
        handle = self._render_passes[key]
        info = _begin_info(handle, target.framebuffer(handle), target.size)
        with self._in_layout(target, _ATTACHMENT, keep=keep):
            vk.vkCmdBeginRenderPass(self.handle, info, vk.VK_SUBPASS_CONTENTS_INLINE)
            yield RenderPass(self.handle, self.access, target.size)
            vk.vkCmdEndRenderPass(self.handle)


@contextmanager
def run_once(device: Device, access: Access) -> Iterator[CommandBuffer]:
    """Record commands for one use, run them and wait for them."""
    with closing(CommandBuffer(device, "commands", access)) as commands:
        with commands.recording():
            yield commands
        device.submit([commands]).wait()
