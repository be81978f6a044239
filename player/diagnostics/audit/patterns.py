"""Test pictures, and what they should become, worked out without the renderer's own code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.model.drawlist import Bitmap, DrawList, Sprite
from player.model.frames import PictureFormat, Plane, VideoFrame
from player.render.scene import Scene

SIDE = 64
# Code values of 255. It allows for rounding, and for a sampler that takes the nearest chroma.
TOLERANCE = 4
_RED, _BLUE = 0.2126, 0.0722  # their shares of BT.709's luma


class ReferenceScene(NamedTuple):
    scene: Scene
    rgba: bytes


def _opaque(rgb: NDArray[np.float64]) -> bytes:
    rgba = np.dstack([rgb.clip(0, 255).round(), np.full((SIDE, SIDE), 255)])
    return rgba.astype(np.uint8).tobytes()


def video_pattern(bits: int) -> ReferenceScene:
    """A 4:2:0 frame. Its luma is new noise, so no stale image passes; its chroma is two ramps."""
    scale = 1 << bits - 8
    luma = np.random.default_rng().integers(70 * scale, 180 * scale, (SIDE, SIDE))
    ramp = np.tile(97 + 2 * np.arange(SIDE // 2), (SIDE // 2, 1)) * scale
    samples = [each.astype("u1" if bits == 8 else "<u2") for each in (luma, ramp, ramp.T)]
    planes = (Plane(memoryview(each.tobytes()), each[0].nbytes) for each in samples)
    format = PictureFormat(SIDE, SIDE, bit_depth=bits, chroma_siting=(0, 0))

    y = (luma / scale - 16) / 219
    cb = (np.tile(97 + np.arange(SIDE).clip(max=SIDE - 2), (SIDE, 1)) - 128) / 224
    red, blue = y + 2 * (1 - _RED) * cb.T, y + 2 * (1 - _BLUE) * cb
    green = (y - _RED * red - _BLUE * blue) / (1 - _RED - _BLUE)
    rgb = 255 * np.dstack([red, green, blue])
    return ReferenceScene(Scene(VideoFrame(format, tuple(planes))), _opaque(rgb))


def overlay_pattern() -> ReferenceScene:
    """Noise of every opacity, over the whole of a video pattern."""
    scene, video = video_pattern(8)
    noise = np.random.default_rng()
    alpha = noise.integers(0, 256, (SIDE, SIDE, 1))
    colour = (noise.random((SIDE, SIDE, 3)) * alpha).round()
    sprite = Sprite(Bitmap(np.dstack([colour, alpha]).astype(np.uint8)), 0, 0)
    below = np.frombuffer(video, np.uint8).reshape(SIDE, SIDE, 4)[..., :3]
    blended = colour + below * (1 - alpha / 255)
    return ReferenceScene(Scene(scene.frame, DrawList(1, (sprite,))), _opaque(blended))
