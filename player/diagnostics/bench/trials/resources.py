"""Trials of making things: pipelines and images. Each ends at a fence."""

import random
import struct
from contextlib import closing
from dataclasses import replace
from time import perf_counter

from player.diagnostics.bench.plan import Size
from player.diagnostics.bench.results.document import Timing
from player.diagnostics.bench.rounds import Trial, Unavailable
from player.gpu.experiments.salted_pipeline import SALT_BITS, SaltedPipeline
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.zeroed import Texture
from player.model.drawlist import Rect
from player.render.video.fragment_pass import PLANES_PIPELINE

# The shader's default constants ask for no filtering. The less there is to compile, the more
# any cost of the protection flags shows.
_VIDEO = replace(PLANES_PIPELINE, target=Format.BGRA8)
_TINY = (16, 16)
_PUSH_CONSTANTS = struct.pack("32f", *[0.5] * 32)


def pipeline_trial(device: Device, *, cold: bool) -> Trial:
    """Includes one tiny draw, since some drivers, such as lavapipe, compile only then."""
    plane = Texture(device, "plane", _TINY, Format.R8, Access.PROTECTED)
    target = Texture(device, "target", _TINY, Format.BGRA8, Access.PROTECTED, drawable=True)
    commands = CommandBuffer(device, "first draw", Access.PROTECTED)

    def trial() -> Timing:
        salt = random.randrange(1, 1 << SALT_BITS) if cold else 0
        began = perf_counter()
        with (
            closing(SaltedPipeline(device, _VIDEO, salt)) as pipeline,
            closing(DescriptorSet(pipeline, [plane] * _VIDEO.textures)) as descriptors,
        ):
            with commands.recording(), commands.render_pass(target, keep=False) as render_pass:
                render_pass.use(descriptors, _PUSH_CONSTANTS)
                render_pass.draw([Rect(0, 0, *_TINY)])
            device.submit([commands]).wait()
            return Timing(perf_counter() - began)

    return trial


def allocation_trial(device: Device, size: Size, route: str) -> Trial:
    """`route` is how the image comes to hold zeros: clear, zero-flag or protected-clear."""
    if route == "zero-flag" and not device.uses_zero_initialize:
        raise Unavailable("the device does not offer zeroInitializeDeviceMemory")
    device.uses_zero_initialize = route == "zero-flag"
    access = Access.PROTECTED if route == "protected-clear" else Access.UNPROTECTED
    first_use = CommandBuffer(device, "first use", access)

    def trial() -> Timing:
        began = perf_counter()
        with closing(Texture(device, "new image", size, Format.RGBA8, access)) as image:
            with first_use.recording():
                first_use.transition(image, image.layout, image.layout)
            device.submit([first_use]).wait()
            return Timing(perf_counter() - began)

    return trial
