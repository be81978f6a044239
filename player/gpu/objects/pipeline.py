"""Pipelines, each tied to one side of the protection boundary."""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from struct import pack

from player.gpu.binding import NULL, Handle, Struct, create, ffi, struct, vk
from player.gpu.objects.access import Access
from player.gpu.objects.device import Device
from player.gpu.objects.image import Format
from player.gpu.objects.owned import Owned
from player.gpu.objects.ycbcr import YcbcrSampler
from player.host.built import built_path

_PUSH_CONSTANT_BYTES = 128  # the least that a device may offer
_ACCESS_FLAGS = {
    Access.PROTECTED: vk.VK_PIPELINE_CREATE_PROTECTED_ACCESS_ONLY_BIT_EXT,
    Access.UNPROTECTED: vk.VK_PIPELINE_CREATE_NO_PROTECTED_ACCESS_BIT_EXT,
}


@dataclass(frozen=True)
class PipelineSpec:
    """Describes a pipeline, and is its key in the cache. A graphics one draws 4-vertex strips."""

    shader: str  # a fragment or compute shader in shaders/
    access: Access
    target: Format | None = None  # None for compute
    vertex: str = "cover.vert"
    textures: int = 0  # bindings count from 0, in the order of these three fields
    texel_buffers: int = 0  # read as RGBA32_UINT
    buffers: int = 0  # a compute shader writes these; a fragment shader reads them
    filtered: bool = False  # bilinear, and addressed in texels
    blend: bool = False  # premultiplied source-over
    constants: tuple[float, ...] = ()  # specialisation constants; a `float` one must be a float
    instance_vectors: int = 0  # vec4 attributes for each quad
    ycbcr: YcbcrSampler | None = None  # of the first texture; such a sampler is immutable


def create_render_pass(owner: Owned, format: Format, load: int) -> Handle:
    """One colour attachment. `CommandBuffer` puts the barriers round it."""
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
    """Compiles a graphics or compute pipeline, with its layouts and sampler."""

    def __init__(self, device: Device, spec: PipelineSpec) -> None:
        super().__init__(device, f"{spec.shader} pipeline")
        self.spec = spec
        self.access = spec.access
        self.descriptor_types = [vk.VK_DESCRIPTOR_TYPE_COMBINED_IMAGE_SAMPLER] * spec.textures
        self.descriptor_types += [vk.VK_DESCRIPTOR_TYPE_UNIFORM_TEXEL_BUFFER] * spec.texel_buffers
        self.descriptor_types += [vk.VK_DESCRIPTOR_TYPE_STORAGE_BUFFER] * spec.buffers
        compute = spec.target is None
        self._stage_bit = (
            vk.VK_SHADER_STAGE_COMPUTE_BIT if compute else vk.VK_SHADER_STAGE_FRAGMENT_BIT
        )
        self._bind_point = (
            vk.VK_PIPELINE_BIND_POINT_COMPUTE if compute else vk.VK_PIPELINE_BIND_POINT_GRAPHICS
        )
        self._push_stages = self._stage_bit | (0 if compute else vk.VK_SHADER_STAGE_VERTEX_BIT)
        filtering = vk.VK_FILTER_LINEAR if spec.filtered else vk.VK_FILTER_NEAREST
        self.plain_sampler = self.sampler(filtering, unnormalizedCoordinates=spec.filtered)
        self.set_layout = self._create_set_layout()
        pushed = struct(
            "VkPushConstantRange", stageFlags=self._push_stages, size=_PUSH_CONSTANT_BYTES
        )
        self.layout = self.create(
            "PipelineLayout", pSetLayouts=[self.set_layout], pPushConstantRanges=[pushed]
        )
        flags = _ACCESS_FLAGS[spec.access] if device.uses_pipeline_flags else 0
        stage = self._stage(self._stage_bit, spec.shader, spec.constants)
        if spec.target is None:
            build = vk.vkCreateComputePipelines
            info = struct(
                "VkComputePipelineCreateInfo", flags=flags, stage=stage, layout=self.layout
            )
        else:
            build, info = (
                vk.vkCreateGraphicsPipelines,
                self._graphics_info(flags, stage, spec.target),
            )
        self._compile(lambda: create("VkPipeline", build, device.handle, NULL, 1, info))

    def _compile(self, make: Callable[[], Handle]) -> None:
        self._handle = self.adopt("Pipeline", make(), vk.vkDestroyPipeline)

    @property
    def handle(self) -> Handle:
        return self._handle

    def bind(self, commands: Handle, sets: Handle, constants: bytes) -> None:
        vk.vkCmdBindPipeline(commands, self._bind_point, self.handle)
        vk.vkCmdBindDescriptorSets(commands, self._bind_point, self.layout, 0, 1, sets, 0, NULL)
        vk.vkCmdPushConstants(
            commands, self.layout, self._push_stages, 0, len(constants), constants
        )

    def _create_set_layout(self) -> Handle:
        ycbcr = self.spec.ycbcr
        bindings = [
            struct(
                "VkDescriptorSetLayoutBinding",
                binding=binding,
                descriptorType=kind,
                descriptorCount=1,
                stageFlags=self._stage_bit,
                pImmutableSamplers=[ycbcr.handle] if ycbcr and binding == 0 else NULL,
            )
            for binding, kind in enumerate(self.descriptor_types)
        ]
        return self.create("DescriptorSetLayout", pBindings=bindings)

    def _stage(self, stage: int, shader: str, constants: Sequence[float] = ()) -> Struct:
        code = built_path(f"shaders/{shader}.spv").read_bytes()
        module = self.create(
            "ShaderModule", codeSize=len(code), pCode=ffi.from_buffer("uint32_t[]", code)
        )
        data = b"".join(pack("f" if isinstance(each, float) else "i", each) for each in constants)
        specialisation = struct(
            "VkSpecializationInfo",
            pMapEntries=[
                struct("VkSpecializationMapEntry", constantID=index, offset=4 * index, size=4)
                for index in range(len(constants))
            ],
            dataSize=len(data),
            pData=ffi.from_buffer(data),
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

    def _graphics_info(self, flags: int, fragment_stage: Struct, target: Format) -> Struct:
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
            flags=flags,
            pStages=[self._stage(vk.VK_SHADER_STAGE_VERTEX_BIT, spec.vertex), fragment_stage],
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
            renderPass=create_render_pass(self, target, vk.VK_ATTACHMENT_LOAD_OP_LOAD),
        )


def _return_free_memory() -> None:
    """glibc would keep the compiler's scratch memory, some megabytes in each thread's arena."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


class _BackgroundPipeline(Pipeline):
    """A pipeline that compiles on a thread of its own. Binding or closing it blocks until then."""

    _compiled: Future[None] | None = None

    def _compile(self, make: Callable[[], Handle]) -> None:
        compiler = ThreadPoolExecutor(1, "pplay-compile")
        self._compiled = compiler.submit(super()._compile, make)
        compiler.submit(_return_free_memory)
        compiler.shutdown(wait=False)

    @property
    def handle(self) -> Handle:
        assert self._compiled is not None
        self._compiled.result()
        return self._handle

    def close(self) -> None:
        wait(filter(None, [self._compiled]))
        super().close()


def shared_pipeline(device: Device, spec: PipelineSpec) -> Pipeline:
    """Starts compiling on the first request, and keeps the pipeline for the device's life."""
    pipeline: Pipeline = device.cache.get(spec) or _BackgroundPipeline(device, spec)
    device.cache[spec] = pipeline
    return pipeline
