"""Submitting batches, protected or not, and knowing when they have finished."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from player.gpu.binding import FOREVER, NULL, Handle, Struct, check, create, ffi, struct, vk

_MOST_RUNNING = 16  # batches; this limits the number of fences if nobody waits


class Batch(NamedTuple):
    command_buffers: tuple[Handle, ...] = ()
    protected: bool = False
    waits: tuple[Handle, ...] = ()
    signals: tuple[Handle, ...] = ()


@lru_cache(maxsize=64)  # playback sends the same few batches again and again
def _submit_info(batch: Batch) -> Struct:
    protection = struct("VkProtectedSubmitInfo", protectedSubmit=True)
    return struct(
        "VkSubmitInfo",
        pNext=protection if batch.protected else NULL,
        pWaitSemaphores=list(batch.waits),
        pWaitDstStageMask=[vk.VK_PIPELINE_STAGE_ALL_COMMANDS_BIT] * len(batch.waits),
        pCommandBuffers=list(batch.command_buffers),
        pSignalSemaphores=list(batch.signals),
    )


@lru_cache(maxsize=64)
def _submit_info2(batch: Batch) -> Struct:
    def semaphores(handles: Sequence[Handle]) -> list[Struct]:
        stages = vk.VK_PIPELINE_STAGE_ALL_COMMANDS_BIT
        return [struct("VkSemaphoreSubmitInfo", semaphore=s, stageMask=stages) for s in handles]

    return struct(
        "VkSubmitInfo2",
        flags=vk.VK_SUBMIT_PROTECTED_BIT if batch.protected else 0,
        pWaitSemaphoreInfos=semaphores(batch.waits),
        pCommandBufferInfos=[
            struct("VkCommandBufferSubmitInfo", commandBuffer=handle)
            for handle in batch.command_buffers
        ],
        pSignalSemaphoreInfos=semaphores(batch.signals),
    )


class Queue:
    """Submits batches, each with a fence, and numbers them so that a caller can wait for one."""

    def __init__(
        self, device: Handle, handle: Handle, submit2: Callable[..., int] | None = None
    ) -> None:
        self.handle = handle
        self._device = device
        self._submit = submit2 or vk.vkQueueSubmit
        self._describe = _submit_info2 if submit2 else _submit_info
        self._running: deque[Handle] = deque()  # fences, oldest first
        self._spare: list[Handle] = []
        self._finished = 0

    def submit(self, batch: Batch) -> "Submission":
        if len(self._running) >= _MOST_RUNNING:
            self.wait(self._finished + 1)
        fence = self._spare.pop() if self._spare else self._new_fence()
        result = self._submit(self.handle, 1, self._describe(batch), fence[0])
        (self._running if result == vk.VK_SUCCESS else self._spare).append(fence)
        check(result, "submitting commands")
        return Submission(self, self._finished + len(self._running))

    @cached_property
    def handover(self) -> Handle:
        """The semaphore that the other queue signals, and this one waits on."""
        info = struct("VkSemaphoreCreateInfo")
        return create("VkSemaphore", vk.vkCreateSemaphore, self._device, info)

    def _new_fence(self) -> Handle:
        fence = create("VkFence", vk.vkCreateFence, self._device, struct("VkFenceCreateInfo"))
        return ffi.new("VkFence*", fence)

    def wait(self, serial: int) -> None:
        while self._finished < serial:
            fence = self._running[0]
            check(vk.vkWaitForFences(self._device, 1, fence, True, FOREVER), "waiting for the GPU")
            check(vk.vkResetFences(self._device, 1, fence), "resetting a fence")
            self._spare.append(self._running.popleft())
            self._finished += 1

    def close(self) -> None:
        for fence in (*self._running, *self._spare):
            vk.vkDestroyFence(self._device, fence[0], NULL)
        vk.vkDestroySemaphore(self._device, vars(self).get("handover", NULL), NULL)


class Submission(NamedTuple):
    """One submitted batch."""

    queue: Queue
    serial: int

    def wait(self) -> None:
        self.queue.wait(self.serial)
