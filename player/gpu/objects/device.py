"""The logical device: its features and queues. It knows nothing of what is made on it."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, Protocol

from player.errors import DeviceError
from player.gpu.binding import (
    NULL,
    Handle,
    Struct,
    api_version,
    chain,
    check,
    create,
    ffi,
    struct,
    vk,
    zero_initialize_features,
)
from player.gpu.objects.access import Access, Declared, require_same_side
from player.gpu.objects.queue import Batch, Queue, Submission
from player.gpu.startup import adapter as offered
from player.gpu.startup.selection import DeviceSelection
from player.model.protection import Protection


class Child(Protocol):
    def close(self) -> None: ...


class Recorded(Declared, Protocol):
    handle: Handle
    submission: Submission | None

    def wait(self) -> None: ...

    def end(self) -> None: ...


class Device:
    """Creates the logical device, and runs batches in the order submitted, on one queue or two.

    It owns everything made on it, and closes whatever is left. One thread records and submits.
    Submitting a command buffer again blocks until the GPU has finished its last submission.
    """

    # The benchmark's subclass changes these, so that it can replay batches.
    queue_type = Queue
    command_usage = 0  # VkCommandBufferUsageFlags

    def __init__(self, selection: DeviceSelection) -> None:
        self.adapter = adapter = selection.adapter
        self.techniques = wanted = selection.options.techniques
        feature = selection.protection is not Protection.OFF
        self.protection = selection.protection if wanted.protected_work else Protection.OFF
        self.uses_pipeline_flags = (
            self.protection is not Protection.OFF
            and wanted.pipeline_flags
            and adapter.pipeline_protected_access
        )
        self.uses_zero_initialize = wanted.zero_initialize and adapter.zero_initialize
        family = adapter.queue_family(protected=feature)
        assert family is not None  # the selection chose an adapter that has one
        self.family = family.index
        self.uses_split_queues = wanted.split_queues and family.count > 1
        self.children: dict[Child, None] = {}  # in order of creation
        self.allocated: Counter[offered.MemoryType] = Counter()  # bytes now held, by memory type
        self.cache: dict[Hashable, Any] = {}  # children that are made once and shared
        self.preparations: dict[Access, Recorded] = {}  # clears that precede the next batch

        queues = self._queue_plan()
        self.handle = self._create(queues, feature, presents=bool(selection.surface))
        self._name_object = None
        if "VK_EXT_debug_utils" in adapter.instance.extensions:
            self._name_object = adapter.instance.function("vkSetDebugUtilsObjectNameEXT")
        fetched = [self._queue(flags, index) for flags, count in queues for index in range(count)]
        self._queues = {Access.PROTECTED: fetched[0], Access.UNPROTECTED: fetched[-1]}
        self._last_queue: Queue | None = None

    def _queue_plan(self) -> list[tuple[int, int]]:
        """Flags and count of each group of queues. The first queue takes the protected work."""
        if self.protection is Protection.OFF:
            return [(0, 2 if self.uses_split_queues else 1)]
        protected = (vk.VK_DEVICE_QUEUE_CREATE_PROTECTED_BIT, 1)
        return [protected, (0, 1)] if self.uses_split_queues else [protected]

    def _create(self, queues: list[tuple[int, int]], feature: bool, presents: bool) -> Handle:
        features: list[Struct] = []
        extensions = {offered.SWAPCHAIN_EXTENSION} if presents else set()

        def enable(kind: str, name: str, extension: str | None = None) -> None:
            features.append(struct(f"VkPhysicalDevice{kind}", **{name: True}))
            extensions.update({extension} & self.adapter.extensions if extension else ())

        if feature:
            enable("ProtectedMemoryFeatures", "protectedMemory")
        if self.uses_pipeline_flags:
            kind = "PipelineProtectedAccessFeaturesEXT"
            enable(kind, "pipelineProtectedAccess", offered.PIPELINE_ACCESS_EXTENSION)
        if self.adapter.synchronization2:
            kind = "Synchronization2Features"
            enable(kind, "synchronization2", offered.SYNCHRONIZATION2_EXTENSION)
        if presents and self.adapter.present_wait:
            enable("PresentIdFeaturesKHR", "presentId", "VK_KHR_present_id")
            enable("PresentWaitFeaturesKHR", "presentWait", "VK_KHR_present_wait")
        if self.uses_zero_initialize:
            features.append(zero_initialize_features(True)[0])
            extensions.add(offered.ZERO_INITIALIZE_EXTENSION)
        if self.techniques.shares_frames:
            available = self.adapter.extensions
            extensions |= {offered.MEMORY_FD_EXTENSION, offered.SEMAPHORE_FD_EXTENSION} & available
            if available >= offered.DMA_BUF_EXTENSIONS and self.protection is Protection.HARDWARE:
                extensions |= offered.DMA_BUF_EXTENSIONS
        if self.techniques.video_path == "ycbcr":
            self._require_ycbcr_conversion()
            enable("SamplerYcbcrConversionFeatures", "samplerYcbcrConversion")
        info = struct(
            "VkDeviceCreateInfo",
            pNext=chain(features),
            pEnabledFeatures=struct(
                "VkPhysicalDeviceFeatures", shaderInt64=self.adapter.takes_packed_pass
            ),
            pQueueCreateInfos=[
                struct(
                    "VkDeviceQueueCreateInfo",
                    flags=flags,
                    queueFamilyIndex=self.family,
                    pQueuePriorities=[1.0] * count,
                )
                for flags, count in queues
            ],
            ppEnabledExtensionNames=sorted(extensions),
        )
        return create("VkDevice", vk.vkCreateDevice, self.adapter.handle, info)

    def _require_ycbcr_conversion(self) -> None:
        if not self.adapter.ycbcr_conversion:
            raise DeviceError(
                f"{self.adapter.name} does not offer samplerYcbcrConversion, which the ycbcr "
                "video path needs; use --video-path planes, or another --device"
            )

    def _queue(self, flags: int, index: int) -> Queue:
        info = struct(
            "VkDeviceQueueInfo2", flags=flags, queueFamilyIndex=self.family, queueIndex=index
        )
        handle = ffi.new("VkQueue*")
        vk.vkGetDeviceQueue2(self.handle, info, handle)
        return self.queue_type(self.handle, handle[0], self._submit2())

    def _submit2(self) -> Any:
        if not self.adapter.synchronization2:
            return None
        core = self.adapter.api_version >= api_version(1, 3)
        name = b"vkQueueSubmit2" if core else b"vkQueueSubmit2KHR"
        return ffi.cast("PFN_vkQueueSubmit2", vk.vkGetDeviceProcAddr(self.handle, name))

    def protects(self, access: Access) -> bool:
        """Whether things declared with `access` carry Vulkan's protected flags."""
        return access is Access.PROTECTED and self.protection is not Protection.OFF

    def queue(self, access: Access) -> Queue:
        return self._queues[access]

    def name_object(self, object_type: int, handle: Handle, name: str) -> None:
        if self._name_object:
            info = struct(
                "VkDebugUtilsObjectNameInfoEXT",
                objectType=object_type,
                objectHandle=int(ffi.cast("uintptr_t", handle)),
                pObjectName=name,
            )
            self._name_object(self.handle, info)

    def _send_preparations(self) -> None:
        for access in Access:
            if commands := self.preparations.pop(access, None):
                commands.end()
                self._send([commands])

    def submit(
        self, commands: Sequence[Recorded], *, wait: Handle = None, signal: Handle = None
    ) -> Submission:
        """Submits commands, all protected or all unprotected, as one batch between semaphores."""
        if self.preparations:
            self._send_preparations()
        return self._send(commands, (wait,) if wait else (), (signal,) if signal else ())

    def _send(
        self,
        commands: Sequence[Recorded],
        waits: tuple[Handle, ...] = (),
        signals: tuple[Handle, ...] = (),
    ) -> Submission:
        access = commands[0].access
        handles = []
        for each in commands:
            require_same_side(access, each, "share a batch with")
            each.wait()
            handles.append(each.handle)
        queue = self._queues[access]
        if self._last_queue and self._last_queue is not queue:
            # Both queues touch the overlay image, so each waits for the other's earlier work.
            self._last_queue.submit(Batch(signals=(queue.handover,)))
            waits += (queue.handover,)
        self._last_queue = queue
        submission = queue.submit(Batch(tuple(handles), self.protects(access), waits, signals))
        for each in commands:
            each.submission = submission
        return submission

    def wait_idle(self) -> None:
        """Finish everything recorded so far. Objects may then be closed."""
        self._send_preparations()
        check(vk.vkDeviceWaitIdle(self.handle), "waiting for the GPU")

    def close(self) -> None:
        vk.vkDeviceWaitIdle(self.handle)  # a lost device is as idle as it will get
        for child in reversed(list(self.children)):
            child.close()
        for queue in set(self._queues.values()):
            queue.close()
        vk.vkDestroyDevice(self.handle, NULL)
