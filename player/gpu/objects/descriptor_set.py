"""The images and buffers that a pipeline works on."""

from collections.abc import Sequence

from player.gpu.binding import NULL, Handle, Struct, array, check, ffi, struct, vk
from player.gpu.objects.access import Access, require_readable, require_same_side
from player.gpu.objects.buffer import Buffer
from player.gpu.objects.image import Format, Image
from player.gpu.objects.owned import Owned
from player.gpu.objects.pipeline import Pipeline


class DescriptorSet(Owned):
    """Binds a fixed list of images and buffers to a pipeline, once it has checked their access."""

    def __init__(self, pipeline: Pipeline, resources: Sequence[Image | Buffer]) -> None:
        for resource, kind in zip(resources, pipeline.descriptor_types, strict=True):
            require_readable(pipeline.access, resource)
            if kind == vk.VK_DESCRIPTOR_TYPE_STORAGE_BUFFER and pipeline.spec.target is None:
                require_same_side(pipeline.access, resource, "write")
        super().__init__(pipeline.device, f"inputs of {pipeline.name}")
        self.pipeline = pipeline
        count = pipeline.spec.ycbcr.descriptor_count if pipeline.spec.ycbcr else 1
        sizes = [
            struct("VkDescriptorPoolSize", type=kind, descriptorCount=count)
            for kind in pipeline.descriptor_types
        ]
        info = struct(
            "VkDescriptorSetAllocateInfo",
            descriptorPool=self.create("DescriptorPool", maxSets=1, pPoolSizes=sizes),
            pSetLayouts=[pipeline.set_layout],
        )
        self._sets = ffi.new("VkDescriptorSet[1]")
        check(vk.vkAllocateDescriptorSets(self.device.handle, info, self._sets), "binding inputs")
        writes = [self._write(binding, resource) for binding, resource in enumerate(resources)]
        vk.vkUpdateDescriptorSets(
            self.device.handle, len(writes), array("VkWriteDescriptorSet", writes), 0, NULL
        )

    def bind(self, commands: Handle, access: Access, constants: bytes) -> None:
        require_same_side(access, self.pipeline, "bind")
        self.pipeline.bind(commands, self._sets, constants)

    def _write(self, binding: int, resource: Image | Buffer) -> Struct:
        kind = self.pipeline.descriptor_types[binding]
        if isinstance(resource, Image):
            field = "pImageInfo"
            info = struct(
                "VkDescriptorImageInfo",
                sampler=self.pipeline.plain_sampler,
                imageView=resource.view,
                imageLayout=resource.layout,
            )
        elif kind == vk.VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER:
            field = "pTexelBufferView"
            texels = Format.RGBA32_UINT.value
            view = self.create(
                "BufferView", buffer=resource.handle, format=texels, range=resource.size
            )
            info = array("VkBufferView", [view])
        else:
            field = "pBufferInfo"
            info = struct("VkDescriptorBufferInfo", buffer=resource.handle, range=resource.size)
        return struct(
            "VkWriteDescriptorSet",
            dstSet=self._sets[0],
            dstBinding=binding,
            descriptorCount=1,
            descriptorType=kind,
            **{field: info},
        )
