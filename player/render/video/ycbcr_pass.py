"""The `ycbcr` video path: one two-plane image, as a hardware decoder would write it."""

from dataclasses import replace

from player.errors import DeviceError
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.ycbcr import Conversion, chroma_sites, shared_sampler
from player.gpu.objects.zeroed import YcbcrTexture
from player.model.frames import Matrix, PictureFormat
from player.render.scene import Adjustments
from player.render.video.colour import Row, adjusting_matrix, expanded_matrix
from player.render.video.fragment_pass import PLANES_PIPELINE, FragmentPass

# No 4:2:2: SwiftShader offers P210 but halves its chroma's height, so it could not be tested.
# Intel's driver converts P016 and not P010.
_FORMATS = {(8, (1, 1)): [Format.NV12], (10, (1, 1)): [Format.P010, Format.P016]}


def _image_format(device: Device, format: PictureFormat) -> Format:
    remedy = "use --video-path planes"
    candidates = _FORMATS.get((format.bit_depth, format.chroma_shift))
    if candidates is None or format.grey or format.matrix is Matrix.RGB:
        raise DeviceError(f"the ycbcr video path takes only 4:2:0 YCbCr of 8 or 10 bits; {remedy}")
    for candidate in candidates:
        if chroma_sites(device, candidate):
            return candidate
    raise DeviceError(
        f"{device.adapter.name} cannot filter {' or '.join(each.name for each in candidates)} "
        f"images through a sampler YCbCr conversion; {remedy}, or another --device"
    )


class YcbcrPass(FragmentPass):
    """Reads an NV12, P010 or P016 image through a sampler YCbCr conversion.

    If the sampler offers the stream's chroma siting, one read gives R'G'B'. Otherwise the sampler
    only expands the range, and the shader reads chroma again, offset by the difference in siting.
    """

    def __init__(self, device: Device, format: PictureFormat) -> None:
        image_format = _image_format(device, format)
        offered = chroma_sites(device, image_format)
        across, down = (site if site in offered else offered[0] for site in format.chroma_siting)
        offset = across - format.chroma_siting[0], down - format.chroma_siting[1]
        self._reads_twice = any(offset)
        matrix = None if self._reads_twice else format.matrix
        conversion = Conversion(image_format, matrix, format.full_range, (across, down))
        sampler = shared_sampler(device, conversion)
        spec = replace(
            PLANES_PIPELINE,
            shader="ycbcr.frag",
            textures=2,
            ycbcr=sampler,
            constants=(self._reads_twice,),
        )
        image = YcbcrTexture(sampler, format.plane_sizes[1])
        super().__init__(device, [image], spec, (1.0, 1.0, *offset))

    def _to_rgb(self, format: PictureFormat, adjustments: Adjustments) -> list[Row]:
        if self._reads_twice:
            return [(cr, y, cb, add) for y, cb, cr, add in expanded_matrix(format, adjustments)]
        # Rounding leaves exact ones and zeros, which the compiler drops, if nothing is adjusted.
        rows = adjusting_matrix(format, adjustments)
        return [(round(r, 9), round(g, 9), round(b, 9), add) for r, g, b, add in rows]
