import pytest

from player.errors import DeviceError, ProtectionError
from player.gpu.binding import ffi, struct, vk
from player.gpu.objects.access import Access
from player.gpu.objects.buffer import HostBuffer
from player.gpu.objects.commands import run_once
from player.gpu.objects.descriptor_set import DescriptorSet
from player.gpu.objects.image import Format
from player.gpu.objects.memory import choose_type
from player.gpu.objects.owned import Owned
from player.gpu.objects.pipeline import PipelineSpec, shared_pipeline
from player.gpu.objects.zeroed import Texture
from player.gpu.startup.adapter import MemoryType
from player.render.readback import image_bytes
from tests.support.screens import validated_device


def texture(device, access):
    return Texture(device, "test image", (40, 30), Format.RGBA8, access, drawable=True)


def sampling(device, access):
    return shared_pipeline(device, PipelineSpec("overlay.frag", access, Format.RGBA8, textures=1))


@pytest.mark.parametrize("access", Access)
@pytest.mark.parametrize("profile", ["everything", "no-zero-init"])
def test_images_start_as_zeros_by_either_route(profile, access):
    with validated_device("off", profile) as device:
        assert device.uses_zero_initialize == (profile == "everything")
        assert set(image_bytes(texture(device, access))) == {0}
        assert set(HostBuffer(device, "never cleared", 256).read()) != {0}


def test_a_protected_image_gets_a_protected_clear_before_first_use():
    with validated_device("emulated") as device:
        texture(device, Access.PROTECTED)
        assert set(device.preparations) == {Access.PROTECTED}
        device.wait_idle()
        texture(device, Access.UNPROTECTED)
        assert set(device.preparations) == {Access.UNPROTECTED}


def test_validation_is_live_and_sees_the_protected_flags():
    rule = "VUID-vkCmdBindPipeline-pipelineProtectedAccess-07408"
    with (
        validated_device("emulated", expected_errors=[rule]) as device,
        run_once(device, Access.PROTECTED) as commands,
    ):
        pipeline = sampling(device, Access.UNPROTECTED)
        vk.vkCmdBindPipeline(commands.handle, vk.VK_PIPELINE_BIND_POINT_GRAPHICS, pipeline.handle)


def test_validation_checks_synchronization():
    with (
        validated_device("off", expected_errors=["SYNC-HAZARD-WRITE-AFTER-WRITE"]) as device,
        run_once(device, Access.UNPROTECTED) as commands,
    ):
        buffer = HostBuffer(device, "written twice", 64)
        commands.fill_with_zeros(buffer)
        commands.fill_with_zeros(buffer)


def test_validation_notices_a_leaked_object():
    with validated_device("off", expected_errors=["VUID-vkDestroyDevice-device-05137"]) as device:
        owner = Owned(device, "leak")
        owner.semaphore()
        del device.children[owner]


def test_the_gate_refuses_forbidden_pairings_before_vulkan_sees_them():
    with validated_device("emulated") as device:
        secret, public = texture(device, Access.PROTECTED), texture(device, Access.UNPROTECTED)
        host = HostBuffer(device, "host buffer", 4800)
        with pytest.raises(ProtectionError, match="may not read the protected test image"):
            DescriptorSet(sampling(device, Access.UNPROTECTED), [secret])
        for access in Access:
            with run_once(device, access) as commands, pytest.raises(ProtectionError):
                commands.copy_to_buffer(secret, host)
        with run_once(device, Access.PROTECTED) as commands:
            with pytest.raises(ProtectionError, match="may not write the unprotected"):
                commands.copy_to_image(host, public)
            plain = DescriptorSet(sampling(device, Access.UNPROTECTED), [public])
            with (
                commands.render_pass(secret, keep=True) as render_pass,
                pytest.raises(ProtectionError, match="may not bind"),
            ):
                render_pass.use(plain, bytes(8))


@pytest.mark.parametrize(("profile", "split"), [("everything", True), ("one-queue", False)])
def test_the_interface_takes_a_queue_of_its_own_when_there_is_one(profile, split):
    with validated_device("emulated", profile) as device:
        assert (device.queue(Access.PROTECTED) is not device.queue(Access.UNPROTECTED)) == split


def test_the_protected_bit_of_a_memory_type_must_match_both_ways():
    types = [
        MemoryType(0, 0, 1, True, False, False, protected=True),
        MemoryType(1, 0, 1, True, False, False, protected=False),
    ]
    assert choose_type(types, 0b11, protected=False, mapped=False).index == 1
    assert choose_type(types[::-1], 0b11, protected=True, mapped=False).index == 0
    with pytest.raises(DeviceError, match="no protected memory type"):
        choose_type(types, 0b10, protected=True, mapped=False)


def test_an_oversized_image_is_refused_by_name():
    with validated_device("off") as device, pytest.raises(DeviceError, match="40000x2, over"):
        Texture(device, "plane", (40000, 2), Format.R8, Access.PROTECTED)


def test_a_struct_keeps_what_it_points_to():
    info = struct(
        "VkDeviceCreateInfo",
        pQueueCreateInfos=[struct("VkDeviceQueueCreateInfo", pQueuePriorities=[0.25, 0.5])],
        ppEnabledExtensionNames=["first", "second"],
    )
    churn = [ffi.new("char[]", b"\xff" * size) for size in range(1, 99) for _ in range(9)]
    assert churn
    queue = info.pQueueCreateInfos[0]
    assert (queue.queueCount, list(queue.pQueuePriorities[0:2])) == (2, [0.25, 0.5])
    assert ffi.string(info.ppEnabledExtensionNames[1]) == b"second"
