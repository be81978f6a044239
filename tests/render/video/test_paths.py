from contextlib import nullcontext

import numpy as np
import pytest

from player.errors import DeviceError
from player.gpu.binding import struct, vk
from player.model.frames import Orientation, PictureFormat
from player.render.scene import Adjustments
from player.render.video.paths import create_video_pass
from tests.support.pictures import encode, largest_error
from tests.support.screens import validated_device


class Noise:
    """A mark strong enough to show where each of its bytes lands."""

    def pattern(self, size):
        return self.values(size).tobytes()

    def values(self, size):
        return np.random.default_rng(5).integers(-120, 120, size[::-1], np.int8)


@pytest.mark.parametrize(
    ("window", "corner", "size"),
    [((50, 34), (0, 0), (50, 34)), ((121, 68), (10, 0), (100, 68)), ((25, 37), (0, 10), (25, 17))],
)
@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("turned", [False, True])
def test_a_marks_pattern_lands_on_the_pixels_shown(draw, window, corner, size, depth, turned):
    width, height = (34, 50) if turned else (50, 34)
    format = PictureFormat(width, height, depth, orientation=Orientation(turned, turned))
    frame = encode(np.full((height, width, 3), 0.5), format)
    change = draw(frame, window, mark=Noise()).astype(int) - draw(frame, window)
    inside = change[corner[1] :, corner[0] :][: size[1], : size[0]]
    pattern = Noise().values(size)[..., None].astype(float)
    strength = (inside * pattern).mean() / (pattern**2).mean()
    assert strength > 0.1
    assert largest_error(inside, strength * pattern) <= 1.1
    assert np.count_nonzero(change) == np.count_nonzero(inside)


@pytest.mark.parametrize("window", [(64, 32), (96, 48)])
@pytest.mark.parametrize("level", [-0.05, 0, 0.19, 0.6, 1, 1.05])
@pytest.mark.parametrize("scene", [{}, {"adjustments": Adjustments(gamma=0.01)}])
def test_a_marks_strength_follows_the_grey_and_survives_clipping(draw, window, level, scene):
    """As shaders/mark.glsl states it. The slight gamma takes the way that tone mapping does."""
    frame = encode(np.full((32, 64, 3), level), PictureFormat(64, 32))
    grey = 255 * np.clip(level, 0, 1)
    offsets = Noise().values(window) / 4 * (0.7 + 0.003 * abs(grey - 48))
    expected = np.clip(grey + offsets, 0, 255)[..., None]
    assert largest_error(draw(frame, window, mark=Noise(), **scene), expected) <= 1.5


@pytest.mark.parametrize("window", [(64, 32), (48, 24)])
def test_a_mark_is_strongest_on_detail(draw, window):
    grey = np.random.default_rng(2).uniform(0.3, 0.7, (32, 64, 1)).repeat(3, 2)
    frame = encode(grey, PictureFormat(64, 32))
    change = draw(frame, window, mark=Noise()).astype(int) - draw(frame, window)
    pattern = Noise().values(window) / 4
    assert 1.6 <= (change[..., 1] * pattern).mean() / (pattern**2).mean() <= 1.75


def test_the_ycbcr_path_is_taken_or_refused_but_never_replaced():
    """Debian 12's lavapipe lacks the feature, and Debian 13's has it."""
    offer = struct("VkPhysicalDeviceSamplerYcbcrConversionFeatures")
    with validated_device("auto") as device:
        features = struct("VkPhysicalDeviceFeatures2", pNext=offer)
        vk.vkGetPhysicalDeviceFeatures2(device.adapter.handle, features)
    refusal = pytest.raises(DeviceError, match=r"samplerYcbcrConversion.*use --video-path planes")
    with (
        nullcontext() if offer.samplerYcbcrConversion else refusal,
        validated_device("auto", video_path="ycbcr") as device,
    ):
        assert create_video_pass(device, PictureFormat(64, 36)).planes[0].format.name == "NV12"
