"""Gets one bit out of protected memory, by timing. Only for the audit's own test patterns."""

import struct
from contextlib import closing
from enum import IntEnum
from time import perf_counter

from player.gpu.objects.access import Access
from player.gpu.objects.buffer import Buffer, HostBuffer
from player.gpu.objects.commands import CommandBuffer, run_once
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format, Image
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import ProtectedBuffer, Texture

_STEPS_IN_A_DISPATCH = 60_000  # lavapipe ends a shader's loops after 65,535
MOST_STEPS = 256 * _STEPS_IN_A_DISPATCH
_COUNTERS_BYTES = 16
_COMPARE = PipelineSpec("check_compare.comp", Access.PROTECTED, textures=2, buffers=1)


class Delay(IntEnum):
    """When a run takes longer. Numbered as in check_delay.comp."""

    IF_RIGHT = 0
    IF_WRONG = 1
    ALWAYS = 2  # in unprotected commands, so that it works even if protected ones do not


class _DelayRunner:
    """What it takes to run the delay shader in protected, or in unprotected, commands."""

    def __init__(self, counters: Buffer) -> None:
        spec = PipelineSpec("check_delay.comp", counters.access, buffers=1)
        self.descriptors = DescriptorSet(shared_pipeline(counters.device, spec), [counters])
        self.commands = CommandBuffer(counters.device, "delay commands", counters.access)
        self.runs = 0


class TimedComparison:
    """Compares protected images with expected ones, and runs delays that depend on the result.

    The count of matching texels stays in protected memory. Closing the device frees everything.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._texels = 0
        self._counters = ProtectedBuffer(device, "comparison counters", _COUNTERS_BYTES)
        self._protected = _DelayRunner(self._counters)
        self._plain = _DelayRunner(HostBuffer(device, "calibration counters", _COUNTERS_BYTES))

    def expect(self, image: Image, rgba: bytes, tolerance: int = 0) -> None:
        """Compare now. Each channel may be out by `tolerance` code values of 255."""
        device = self._device
        with (
            closing(HostBuffer(device, "expected bytes", len(rgba))) as staging,
            closing(
                Texture(device, "expected image", image.size, Format.RGBA8, Access.UNPROTECTED)
            ) as expected,
            closing(
                DescriptorSet(shared_pipeline(device, _COMPARE), [image, expected, self._counters])
            ) as descriptors,
        ):
            staging.write(0, rgba)
            with run_once(device, Access.UNPROTECTED) as commands:
                commands.copy_to_image(staging, expected)
            with run_once(device, Access.PROTECTED) as commands:
                commands.compute(descriptors, struct.pack("f", (tolerance + 0.5) / 255), image.size)
        self._texels += image.size[0] * image.size[1]

    def seconds(self, delay: Delay, steps: int) -> float:
        """How long one run takes, whose delay is a loop of so many steps."""
        runner = self._plain if delay is Delay.ALWAYS else self._protected
        with runner.commands.recording() as commands:
            for done in range(0, steps, _STEPS_IN_A_DISPATCH):
                share = min(steps - done, _STEPS_IN_A_DISPATCH)
                constants = struct.pack("4I", delay, share, self._texels, runner.runs)
                commands.compute(runner.descriptors, constants, (1, 1))
                runner.runs += 1
        began = perf_counter()
        self._device.submit([commands]).wait()
        return perf_counter() - began
