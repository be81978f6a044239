"""The commands that go inside a render pass."""

from collections.abc import Iterable

from player.gpu.binding import Handle, array, ffi, struct, vk
from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.model.drawlist import Rect


class RenderPass:
    """Records draws and clears inside a render pass that `CommandBuffer.render_pass` began."""

    def __init__(self, commands: Handle, access: Access, size: tuple[int, int]) -> None:
        self._commands = commands
        self._access = access
        self._bounds = Rect(0, 0, *size)
        vk.vkCmdSetViewport(commands, 0, 1, ffi.new("VkViewport*", (0, 0, *size, 0, 1)))

    def use(
        self, descriptors: DescriptorSet, constants: bytes, quads: HostBuffer | None = None
    ) -> None:
        """Bind a pipeline with what it reads."""
        descriptors.bind(self._commands, self._access, constants)
        if quads:
            vk.vkCmdBindVertexBuffers(self._commands, 0, 1, [quads.handle], [0])

    def draw(self, rects: Iterable[Rect], quad_count: int = 1) -> None:
        """Draw inside each rectangle and nowhere else."""
        for x, y, width, height in self._visible(rects):
            vk.vkCmdSetScissor(self._commands, 0, 1, [((x, y), (width, height))])
            vk.vkCmdDraw(self._commands, 4, quad_count, 0, 0)

    def erase(self, rects: Iterable[Rect], *, opaque: bool = False) -> None:
        """Make rectangles transparent, or black."""
        areas = [
            struct("VkClearRect", rect=(rect[:2], rect[2:]), layerCount=1)
            for rect in self._visible(rects)
        ]
        if areas:
            colour = struct("VkClearAttachment", aspectMask=vk.VK_IMAGE_ASPECT_COLOR_BIT)
            colour.clearValue.color.float32[3] = opaque
            vk.vkCmdClearAttachments(
                self._commands, 1, colour, len(areas), array("VkClearRect", areas)
            )

    def _visible(self, rects: Iterable[Rect]) -> list[Rect]:
        clipped = (rect.intersection(self._bounds) for rect in rects)
        return [rect for rect in clipped if not rect.is_empty]
