"""Graphics pipelines, each tied to one side of the protection boundary, and their inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from player.built import built_path
from player.gpu.access import Access, require_readable
from player.gpu.binding import NULL, Handle, Struct, array, check, create, ffi, struct, vk
from player.gpu.buffer import Buffer
from player.gpu.image import Format, Image
from player.gpu.owned import Owned

if TYPE_CHECKING:
    from player.gpu.device import Device

PUSH_CONSTANT_BYTES = 128  # the least that a device may offer
PUSH_CONSTANT_STAGES = vk.VK_SHADER_STAGE_VERTEX_BIT | vk.VK_SHADER_STAGE_FRAGMENT_BIT
_ACCESS_FLAGS = {
    Access.PROTECTED: vk.VK_PIPELINE_CREATE_PROTECTED_ACCESS_ONLY_BIT_EXT,
    Access.UNPROTECTED: vk.VK_PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT_EXT,
}


@dataclass(frozen=True)
class PipelineSpec:
    """Every pipeline draws quads, as strips of four vertices."""

    fragment: str  # a file in shaders/
    access: Access
    target: Format
    vertex: str = "cover.vert"
    textures: int = 0  # bindings from 0, then the buffers
    buffers: int = 0
    filtered: bool = False
    blend: bool = False  # premultiplied source-over
    constants: tuple[int, ...] = ()  # the fragment shader's specialisation constants
    instance_vectors: int = 0  # vec4 attributes for each quad


def create_render_pass(owner: Owned, format: Format, load: int) -> Handle:
    """One colour attachment. `Commands` puts the barriers round it."""
    layout = vk.VK_IMAGE_LAYOUT_COLOR_ATTACHMENT_OPTIMAL
    attachment = struct(
        "VkAttachmentDescription",
        format=format.value,
        samples=1,
        loadOp=load,
        storeOp=vk.VK_ATTACHMENT_STORE_OP_STORE,
        stencilLoadOp=vk.VK_ATTACHMENT_LOAD_OP_DONT_CARE,
        stencilStoreOp=vk.VK_ATTACHMENT_STORE_OP_DONT_CARE,
        initialLayout=layout,
        finalLayout=layout,
    )
    reference = struct("VkAttachmentReference", attachment=0, layout=layout)
    subpass = struct("VkSubpassDescription", pColorAttachments=[reference])
    return owner.create("RenderPass", pAttachments=[attachment], pSubpasses=[subpass])


class Pipeline(Owned):
    def __init__(self, device: Device, spec: PipelineSpec) -> None:
        super().__init__(device, f"{spec.fragment} pipeline")
        self.spec = spec
        self.access = spec.access
        self.descriptor_types = [vk.VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER] * spec.textures
        self.descriptor_types += [vk.VK_DESCRIPTOR_TYPE_STORAGE_BUFFER] * spec.buffers
        self.sampler = self._create_sampler()
        self.set_layout = self._create_set_layout()
        pushed = struct(
            "VkPushConstantRange", stageFlags=PUSH_CONSTANT_STAGES, size=PUSH_CONSTANT_BYTES
        )
        self.layout = self.create(
            "PipelineLayout", pSetLayouts=[self.set_layout], pPushConstantRanges=[pushed]
        )
        handle = create(
            "VkPipeline", vk.vkCreateGraphicsPipelines, device.handle, NULL, 1, self._describe()
        )
        self.handle = self.adopt("Pipeline", handle, vk.vkDestroyPipeline)

    def _create_sampler(self) -> Handle:
        filtering = vk.VK_FILTER_LINEAR if self.spec.filtered else vk.VK_FILTER_NEAREST
        edge = vk.VK_SAMPLER_ADDRESS_MODE_CLAMP_TO_EDGE
        return self.create(
            "Sampler",
            magFilter=filtering,
            minFilter=filtering,
            addressModeU=edge,
            addressModeV=edge,
            addressModeW=edge,
        )

    def _create_set_layout(self) -> Handle:
        bindings = [
            struct(
                "VkDescriptorSetLayoutBinding",
                binding=binding,
                descriptorType=kind,
                descriptorCount=1,
                stageFlags=vk.VK_SHADER_STAGE_FRAGMENT_BIT,
            )
            for binding, kind in enumerate(self.descriptor_types)
        ]
        return self.create("DescriptorSetLayout", pBindings=bindings)

    def _stage(self, stage: int, shader: str, constants: Sequence[int] = ()) -> Struct:
        code = built_path(f"shaders/{shader}.spv").read_bytes()
        module = self.create(
            "ShaderModule", codeSize=len(code), pCode=ffi.from_buffer("uint32_t[]", code)
        )
        specialisation = struct(
            "VkSpecializationInfo",
            pMapEntries=[
                struct("VkSpecializationMapEntry", constantID=index, offset=4 * index, size=4)
                for index in range(len(constants))
            ],
            dataSize=4 * len(constants),
            pData=array("int32_t", constants),
        )
        return struct(
            "VkPipelineShaderStageCreateInfo",
            stage=stage,
            module=module,
            pName="main",
            pSpecializationInfo=specialisation if constants else NULL,
        )

    def _vertex_input(self) -> Struct:
        count = self.spec.instance_vectors
        quads = struct(
            "VkVertexInputBindingDescription",
            stride=16 * count,
            inputRate=vk.VK_VERTEX_INPUT_RATE_INSTANCE,
        )
        return struct(
            "VkPipelineVertexInputStateCreateInfo",
            pVertexBindingDescriptions=[quads] if count else [],
            pVertexAttributeDescriptions=[
                struct(
                    "VkVertexInputAttributeDescription",
                    location=index,
                    format=vk.VK_FORMAT_R32G32B32A32_SFLOAT,
                    offset=16 * index,
                )
                for index in range(count)
            ],
        )

    def _describe(self) -> Struct:
        spec = self.spec
        blending = struct(
            "VkPipelineColorBlendAttachmentState",
            blendEnable=spec.blend,
            srcColorBlendFactor=vk.VK_BLEND_FACTOR_ONE,
            dstColorBlendFactor=vk.VK_BLEND_FACTOR_ONE_MINUS_SRC_ALPHA,
            srcAlphaBlendFactor=vk.VK_BLEND_FACTOR_ONE,
            dstAlphaBlendFactor=vk.VK_BLEND_FACTOR_ONE_MINUS_SRC_ALPHA,
            colorWriteMask=0xF,
        )
        return struct(
            "VkGraphicsPipelineCreateInfo",
            flags=_ACCESS_FLAGS[spec.access] if self.device.uses_pipeline_flags else 0,
            pStages=[
                self._stage(vk.VK_SHADER_STAGE_VERTEX_BIT, spec.vertex),
                self._stage(vk.VK_SHADER_STAGE_FRAGMENT_BIT, spec.fragment, spec.constants),
            ],
            pVertexInputState=self._vertex_input(),
            pInputAssemblyState=struct(
                "VkPipelineInputAssemblyStateCreateInfo",
                topology=vk.VK_PRIMITIVE_TOPOLOGY_TRIANGLE_STRIP,
            ),
            pViewportState=struct(
                "VkPipelineViewportStateCreateInfo", viewportCount=1, scissorCount=1
            ),
            pRasterizationState=struct("VkPipelineRasterizationStateCreateInfo", lineWidth=1.0),
            pMultisampleState=struct(
                "VkPipelineMultisampleStateCreateInfo", rasterizationSamples=1
            ),
            pColorBlendState=struct("VkPipelineColorBlendStateCreateInfo", pAttachments=[blending]),
            pDynamicState=struct(
                "VkPipelineDynamicStateCreateInfo",
                pDynamicStates=[vk.VK_DYNAMIC_STATE_VIEWPORT, vk.VK_DYNAMIC_STATE_SCISSOR],
            ),
            layout=self.layout,
            renderPass=create_render_pass(self, spec.target, vk.VK_ATTACHMENT_LOAD_OP_LOAD),
        )


class Inputs(Owned):
    """What a pipeline reads: one descriptor set, which never changes."""

    def __init__(self, pipeline: Pipeline, resources: Sequence[Image | Buffer]) -> None:
        for resource in resources:
            require_readable(pipeline.access, resource)
        super().__init__(pipeline.device, f"inputs of {pipeline.name}")
        self.pipeline = pipeline
        sizes = [
            struct("VkDescriptorPoolSize", type=kind, descriptorCount=1)
            for kind in pipeline.descriptor_types
        ]
        info = struct(
            "VkDescriptorSetAllocateInfo",
            descriptorPool=self.create("DescriptorPool", maxSets=1, pPoolSizes=sizes),
            pSetLayouts=[pipeline.set_layout],
        )
        self.sets = ffi.new("VkDescriptorSet[1]")
        check(vk.vkAllocateDescriptorSets(self.device.handle, info, self.sets), "binding inputs")
        writes = [self._write(binding, resource) for binding, resource in enumerate(resources)]
        vk.vkUpdateDescriptorSets(
            self.device.handle, len(writes), array("VkWriteDescriptorSet", writes), 0, NULL
        )

    def _write(self, binding: int, resource: Image | Buffer) -> Struct:
        if isinstance(resource, Image):
            field = "pImageInfo"
            info = struct(
                "VkDescriptorImageInfo",
                sampler=self.pipeline.sampler,
                imageView=resource.view,
                imageLayout=resource.layout,
            )
        else:
            field = "pBufferInfo"
            info = struct("VkDescriptorBufferInfo", buffer=resource.handle, range=resource.size)
        return struct(
            "VkWriteDescriptorSet",
            dstSet=self.sets[0],
            dstBinding=binding,
            descriptorCount=1,
            descriptorType=self.pipeline.descriptor_types[binding],
            **{field: info},
        )
