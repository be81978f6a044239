"""GPU time for protected work, which may hold no timestamps itself.

The timestamps go in unprotected batches before and after the work. The host is often slower than
the GPU, so if batches were sent one by one, the GPU's idle time would be counted. Instead they are
logged as they are first submitted, and then replayed many times over in one call.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle, pairwise
from time import perf_counter
from typing import cast

from player.gpu.binding import NULL, array, check, ffi, listing, query, vk
from player.gpu.objects.access import Access
from player.gpu.objects.commands import CommandBuffer
from player.gpu.objects.device import Device
from player.gpu.objects.owned import Owned
from player.gpu.objects.queue import Batch, Queue, Submission

_CLOCKS_DIFFER = 1.1  # a GPU time above this multiple of the host's is not believed


@dataclass
class Watch:
    """What the queues did during `GpuClock.watching`."""

    sent: list[Batch] = field(default_factory=list)
    waited: float = 0.0  # seconds that the host spent on fences


class _WatchedQueue(Queue):
    watch: Watch | None = None

    def submit(self, batch: Batch) -> Submission:
        if self.watch:
            self.watch.sent.append(batch)
        return super().submit(batch)

    def wait(self, serial: int) -> None:
        began = perf_counter()
        super().wait(serial)
        if self.watch:
            self.watch.waited += perf_counter() - began

    def run_together(self, batches: Sequence[Batch]) -> None:
        infos = [self._describe(batch) for batch in batches]
        described = array(ffi.typeof(infos[0]).item, infos)
        check(self._submit(self.handle, len(infos), described, NULL), "submitting commands")
        self.submit(Batch()).wait()


class WatchedDevice(Device):
    """A device whose batches a `GpuClock` can log and replay."""

    queue_type = _WatchedQueue
    command_usage = vk.VK_COMMAND_BUFFER_USAGE_SIMULTANEOUS_USE_BIT


class GpuClock(Owned):
    """Logs the batches submitted inside `watching`, and times a replay of them in `seconds`."""

    def __init__(self, device: WatchedDevice) -> None:
        super().__init__(device, "timestamps")
        physical = device.adapter.handle
        ask = vk.vkGetPhysicalDeviceQueueFamilyProperties
        families = listing("VkQueueFamilyProperties", ask, physical)
        self._valid_bits: int = families[device.family].timestampValidBits
        properties = query("VkPhysicalDeviceProperties", vk.vkGetPhysicalDeviceProperties, physical)
        self._tick: float = properties.limits.timestampPeriod * 1e-9
        self._queues = {cast(_WatchedQueue, device.queue(access)) for access in Access}
        if self._valid_bits:
            self._pool = self.create(
                "QueryPool", queryType=vk.VK_QUERY_TYPE_TIMESTAMP, queryCount=2
            )
            self._start, self._end = self._stamp(0), self._stamp(1)
            self._semaphores = self.semaphore(), self.semaphore()

    def _stamp(self, index: int) -> Batch:
        commands = CommandBuffer(self.device, "timestamp commands", Access.UNPROTECTED)
        after_all = vk.VK_PIPELINE_STAGE_BOTTOM_OF_PIPE_BIT
        everything = vk.VK_PIPELINE_STAGE_ALL_COMMANDS_BIT
        with commands.recording():
            if index == 0:
                vk.vkCmdResetQueryPool(commands.handle, self._pool, 0, 2)
            vk.vkCmdWriteTimestamp(commands.handle, after_all, self._pool, index)
            # No later work may start before it is written.
            vk.vkCmdPipelineBarrier(
                commands.handle, everything, everything, 0, 0, NULL, 0, NULL, 0, NULL
            )
        return Batch((commands.handle,))

    @contextmanager
    def watching(self) -> Iterator[Watch]:
        watch = Watch()
        for queue in self._queues:
            queue.watch = watch
        try:
            yield watch
        finally:
            for queue in self._queues:
                queue.watch = None

    def seconds(self, watch: Watch, repeats: int) -> float | None:
        """The GPU's time for what was watched, which must have finished and be fit to repeat.

        Returns None if the driver has no timestamps, or gives ones that cannot be true. It does
        so too if the work used two queues, since that cannot be replayed in one call.
        """
        if not self._valid_bits or len(self._queues) > 1:
            return None
        (queue,) = self._queues
        batches = self._split_at_boundaries([self._start, *watch.sent * repeats, self._end])
        began = perf_counter()
        queue.run_together(batches)
        ticks = ffi.new("uint64_t[2]")
        # The work has finished, so there is nothing to wait for. If asked to wait for timestamps
        # that never come, ANV declares the device lost.
        flags = vk.VK_QUERY_RESULT_64_BIT
        result = vk.vkGetQueryPoolResults(self.device.handle, self._pool, 0, 2, 16, ticks, 8, flags)
        if check(result, "reading timestamps") == vk.VK_NOT_READY:
            return None
        seconds: float = (ticks[1] - ticks[0]) % 2**self._valid_bits * self._tick
        believable = 0 < seconds <= (perf_counter() - began) * _CLOCKS_DIFFER
        return seconds / repeats if believable else None

    def _split_at_boundaries(self, batches: list[Batch]) -> list[Batch]:
        """Puts a semaphore wherever the declared access changes from one batch to the next.

        Mesa merges neighbouring batches into one kernel submit, unless their protection differs
        or a semaphore lies between them. Without these semaphores the unprotected baseline would
        make fewer kernel submits than the protected work, which would be charged for the rest.
        """
        owners = (each for each in self.device.children if isinstance(each, CommandBuffer))
        declared = {each.handle: each.access for each in owners}
        sides = [declared[batch.command_buffers[0]] for batch in batches]
        semaphores = cycle(self._semaphores)
        for index, (side, next_side) in enumerate(pairwise(sides)):
            if side is not next_side:
                between = (next(semaphores),)
                batches[index] = batches[index]._replace(signals=between)
                batches[index + 1] = batches[index + 1]._replace(waits=between)
        return batches
