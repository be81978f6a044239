"""Chooses the video path for a picture. docs/architecture.md compares the three."""

from player.gpu.objects.device import Device
from player.gpu.objects.image import Image
from player.model.frames import PictureFormat
from player.render.video.fragment_pass import PlanesPass
from player.render.video.packed_pass import PackedPass, suits_packing, takes_packed_pixels
from player.render.video.video_pass import VideoPass
from player.render.video.ycbcr_pass import YcbcrPass


def video_path(device: Device, format: PictureFormat, target: Image | None = None) -> str:
    """`planes`, `ycbcr`, or `packed`, which only `auto` chooses."""
    if device.techniques.video_path != "auto":
        return device.techniques.video_path
    packs = suits_packing(device, format) and (target is None or takes_packed_pixels(target))
    return "packed" if packs else "planes"


def create_video_pass(
    device: Device, format: PictureFormat, target: Image | None = None
) -> VideoPass:
    path = video_path(device, format, target)
    if path == "packed":
        return PackedPass(device, format)
    return (YcbcrPass if path == "ycbcr" else PlanesPass)(device, format)
