"""The overlay's bitmaps, end to end in one mapped buffer that its shader reads."""

from collections.abc import Collection

from player.errors import DeviceError
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.device import Device
from player.model.drawlist import Bitmap

_BLOCK = 64  # bytes; offsets reach the shader as floats, which hold a count of blocks exactly
_FIRST_SIZE = 1 << 20


def _blocks(bitmap: Bitmap) -> int:
    return -(-bitmap.pixels.nbytes // _BLOCK)


class BitmapStore:
    """Appends each new bitmap to the buffer, and starts afresh when the buffer is full."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self.buffer = HostBuffer(device, "overlay bitmaps", _FIRST_SIZE)
        self.first_block: dict[Bitmap, int] = {}
        self._used = 0

    def hold(self, bitmaps: Collection[Bitmap]) -> None:
        """Copy in those not yet here. The GPU must not be reading; `buffer` may be replaced."""
        absent = [bitmap for bitmap in bitmaps if bitmap not in self.first_block]
        if (self._used + sum(map(_blocks, absent))) * _BLOCK > self.buffer.size:
            self._start_again(sum(map(_blocks, bitmaps)) * _BLOCK)
            absent = list(bitmaps)
        for bitmap in absent:
            self.buffer.write(self._used * _BLOCK, bitmap.pixels.tobytes())
            self.first_block[bitmap] = self._used
            self._used += _blocks(bitmap)

    def _start_again(self, needed: int) -> None:
        self.first_block.clear()
        self._used = 0
        most = self._device.adapter.max_storage_buffer_size
        if needed > most:
            raise DeviceError(f"the overlays need over {most >> 20} MiB; use fewer or smaller ones")
        if 2 * needed > self.buffer.size:  # with room to spare, this happens seldom
            self.buffer.close()
            self.buffer = HostBuffer(self._device, "overlay bitmaps", min(3 * needed, most))
