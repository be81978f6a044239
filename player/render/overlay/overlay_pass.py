"""The unprotected pass: draw lists into the overlay image, only where they changed."""

import struct
from collections.abc import Sequence

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import DrawList, FilledRect, Item, Rect, Sprite
from player.render.overlay.bitmaps import BitmapStore
from player.render.overlay.regions import disjoint_cover

ITEM_PIPELINE = PipelineSpec(
    "item.frag",
    Access.UNPROTECTED,
    Format.RGBA8,
    vertex="item.vert",
    buffers=1,
    blend=True,
    instance_vectors=3,
)
_QUAD = struct.Struct("11f4x")  # rectangle, colour, source: see item.frag
_BOX, _COVERAGE, _RGBA = range(3)


def changed_items(old: Sequence[Item], new: Sequence[Item]) -> list[Item]:
    """The items under which the picture may differ."""
    common = set(old).intersection(new)
    if [item for item in old if item in common] != [item for item in new if item in common]:
        return [*old, *new]  # the stacking changed
    return [item for item in (*old, *new) if item not in common]


def _visible_rect(item: Item, size: tuple[int, int]) -> Rect | None:
    rect = item.rect.intersection(Rect(0, 0, *size))
    return rect if item.colour.alpha > 0 and not rect.is_empty else None


class OverlayPass:
    """Keeps an unprotected image of the overlay, and redraws only the parts that change."""

    def __init__(self, device: Device, size: tuple[int, int]) -> None:
        self.image = Texture(
            device, "overlay image", size, Format.RGBA8, Access.UNPROTECTED, drawable=True
        )
        self.covered: tuple[Rect, ...] = ()  # the image is transparent everywhere else
        self._device = device
        self._commands = CommandBuffer(device, "overlay commands", Access.UNPROTECTED)
        self._bitmaps = BitmapStore(device)
        self._quads = HostBuffer(device, "overlay quads", 1024 * _QUAD.size)
        self._descriptors: DescriptorSet | None = None
        self._list = DrawList(revision=-1)
        self._items: list[Item] = []
        self._rects: dict[Item, Rect | None] = {}

    def update(self, overlay: DrawList) -> None:
        if overlay is self._list:
            return
        self._list = overlay
        size = self.image.size
        # An item's place is worked out once, and kept for as long as the item is shown.
        old = self._rects
        rects = {item: old.get(item) or _visible_rect(item, size) for item in overlay.items}
        items = [item for item in overlay.items if rects[item]]
        known = old | rects
        changed = (known[item] for item in changed_items(self._items, items))
        if damage := disjoint_cover(filter(None, changed), size):
            self._items, self._rects = items, rects
            self.covered = disjoint_cover(filter(None, rects.values()), size)
            self._redraw(damage)

    def _redraw(self, damage: Sequence[Rect]) -> None:
        with self._commands.recording() as commands:  # waits until the buffers are free
            descriptors = self._write_items()
            with commands.render_pass(self.image, keep=True) as render_pass:
                render_pass.erase(damage)
                render_pass.use(descriptors, struct.pack("2f", *self.image.size), self._quads)
                render_pass.draw(damage, len(self._items))
        self._device.submit([commands])

    def _write_items(self) -> DescriptorSet:
        earlier_buffer = self._bitmaps.buffer
        self._bitmaps.hold({item.bitmap for item in self._items if isinstance(item, Sprite)})
        quads = b"".join(map(self._quad, self._items))
        if len(quads) > self._quads.size:
            self._quads.close()
            self._quads = HostBuffer(self._device, "overlay quads", 2 * len(quads))
        self._quads.write(0, quads)
        if self._descriptors is None or self._bitmaps.buffer is not earlier_buffer:
            if self._descriptors:
                self._descriptors.close()
            self._descriptors = DescriptorSet(
                shared_pipeline(self._device, ITEM_PIPELINE), [self._bitmaps.buffer]
            )
        return self._descriptors

    def _quad(self, item: Item) -> bytes:
        if isinstance(item, FilledRect):
            return _QUAD.pack(*item.rect, *item.colour, _BOX, item.radius, 0)
        kind = _COVERAGE if item.bitmap.pixels.ndim == 2 else _RGBA
        return _QUAD.pack(*item.rect, *item.colour, kind, 0, self._bitmaps.first_block[item.bitmap])

    def close(self) -> None:
        for owned in (
            self._commands,
            self._descriptors,
            self._quads,
            self._bitmaps.buffer,
            self.image,
        ):
            if owned:
                owned.close()
