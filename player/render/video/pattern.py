"""A forensic mark's pattern, as an image for the video passes to read."""

from contextlib import closing

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import run_once
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.zeroed import Texture
from player.render.video.picture import Picture


def pattern_image(device: Device, picture: Picture, format: Format) -> Texture:
    """A signed byte for each pixel of the picture's rectangle, as many to a texel as it holds."""
    if picture.mark is None:  # a shader's bindings must be filled, even those it will not read
        return Texture(device, "no pattern", (1, 1), format, Access.PROTECTED)
    width, height = size = picture.rect[2:]
    texels = -(-width // format.texel_size)
    image = Texture(device, "mark pattern", (texels, height), format, Access.PROTECTED)
    pattern, padding = picture.mark.pattern(size), bytes(-width % format.texel_size)
    rows = b"".join(pattern[row * width : (row + 1) * width] + padding for row in range(height))
    with closing(HostBuffer(device, "pattern staging", len(rows))) as staging:
        staging.write(0, rows)
        with run_once(device, Access.PROTECTED) as commands:
            commands.copy_to_image(staging, image)
    return image
