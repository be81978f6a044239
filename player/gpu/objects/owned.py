"""Lifetime of Vulkan objects: each belongs to an owner, and each owner to its device."""

from collections.abc import Callable

from player.gpu.binding import NULL, Handle, create, struct, type_constant, vk
from player.gpu.objects.device import Device


class Owned:
    """Holds Vulkan handles, and destroys them in reverse order on `close`.

    Closing the device closes these too, so one whose constructor failed leaks nothing.
    """

    def __init__(self, device: Device, name: str) -> None:
        self.device = device
        self.name = name
        self._handles: list[tuple[Callable[..., None], Handle]] = []
        device.children[self] = None

    def create(self, kind: str, /, **fields: object) -> Handle:
        """`vkCreate<kind>`, from the fields of its create info."""
        base = kind.removesuffix("KHR")
        info = struct(f"Vk{base}CreateInfo{kind.removeprefix(base)}", **fields)
        handle = create(f"Vk{kind}", getattr(vk, f"vkCreate{kind}"), self.device.handle, info)
        return self.adopt(kind, handle, getattr(vk, f"vkDestroy{kind}"))

    def adopt(self, kind: str, handle: Handle, destroy: Callable[..., None]) -> Handle:
        self._handles.append((destroy, handle))
        self.device.name_object(type_constant("OBJECT", kind), handle, self.name)
        return handle

    def semaphore(self) -> Handle:
        return self.create("Semaphore")

    def sampler(self, filtering: int, **fields: object) -> Handle:
        edge = vk.VK_SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE
        edges = {f"addressMode{axis}": edge for axis in "UVW"}
        return self.create("Sampler", magFilter=filtering, minFilter=filtering, **edges, **fields)

    def close(self) -> None:
        """Destroys the handles. The GPU must have finished with them."""
        self.device.children.pop(self, None)
        while self._handles:
            destroy, handle = self._handles.pop()
            destroy(self.device.handle, handle, NULL)
