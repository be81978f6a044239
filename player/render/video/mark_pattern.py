"""A forensic mark's pattern, laid out for each kind of video pass to read.

Without a mark they are tiny: a shader's bindings must be filled, even those it will not read.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import CommandBuffer, run_once
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.zeroed import RowBuffer, Texture
from player.render.video.video_pass import RenderParams


@contextmanager
def _uploading(device: Device, data: bytes) -> Iterator[tuple[CommandBuffer, HostBuffer]]:
    with closing(HostBuffer(device, "pattern staging", len(data))) as staging:
        staging.write(0, data)
        with run_once(device, Access.PROTECTED) as commands:
            yield commands, staging


def pattern_image(device: Device, params: RenderParams) -> Texture:
    size = params.rect[2:] if params.mark else (1, 1)
    image = Texture(device, "mark pattern", size, Format.R8_SIGNED, Access.PROTECTED)
    if params.mark:
        with _uploading(device, params.mark.pattern(size)) as (commands, staging):
            commands.copy_to_image(staging, image)
    return image


def pattern_bands(
    device: Device, params: RenderParams, padded: tuple[int, int], band_height: int, bits: int
) -> RowBuffer:
    """As the packed pass holds a plane of the `padded` size: in bands, column by column."""
    if params.mark is None:
        return RowBuffer(device, "mark pattern", Format.RGBA32_UINT.texel_size, 1)
    import numpy as np

    size = params.rect[2:]
    shown = np.frombuffer(params.mark.pattern(size), np.int8).reshape(size[::-1])
    stored = shown.T if params.format.orientation.transpose else shown
    samples = np.zeros(padded[::-1], f"<i{bits // 8}")
    samples[: stored.shape[0], : stored.shape[1]] = stored
    bands = samples.reshape(-1, band_height, padded[0]).transpose(0, 2, 1)
    buffer = RowBuffer(device, "mark pattern", bands[0].nbytes, len(bands))
    with _uploading(device, bands.tobytes()) as (commands, staging):
        commands.copy_buffer(staging, buffer)
    return buffer
