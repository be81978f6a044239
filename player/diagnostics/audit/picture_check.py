"""Whether the renderer's protected work makes the right picture."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from player.diagnostics.audit import patterns
from player.diagnostics.audit.timing_vote import read_answer
from player.errors import DeviceError
from player.gpu.binding import DeviceLostError
from player.gpu.experiments.timed_comparison import TimedComparison
from player.gpu.objects.device import Device
from player.gpu.output.targets import OffscreenTarget
from player.gpu.settings import GpuOptions
from player.gpu.startup.selection import DeviceSelection
from player.gpu.startup.validation import ValidationLog
from player.model.frames import PictureFormat
from player.render.renderer import Renderer
from player.render.video.paths import video_path

_SIZE = (patterns.SIDE, patterns.SIDE)


class StageCheck(NamedTuple):
    stage: str
    picture: str | None  # right, wrong or unknown; None if left out
    left_out_because: str | None = None


def check_pictures(options: GpuOptions, log: ValidationLog) -> Iterator[StageCheck]:
    """Checks each video path, starting with the one that playback takes, then the overlay blend."""
    with (
        closing(_selection(options, log, "auto")) as selection,
        closing(Device(selection)) as device,
    ):
        usual = video_path(device, PictureFormat(*_SIZE))
        yield from _video_checks(usual, device)
        blend = _check("overlay blend", device, patterns.overlay_pattern())
    for path in ("planes", "ycbcr"):
        if path == usual:
            continue
        with closing(_selection(options, log, path)) as selection:
            try:
                device = Device(selection)
            except DeviceError as refusal:
                yield StageCheck(f"{path} video path", None, _reason(refusal))
                continue
            with closing(device):
                yield from _video_checks(path, device)
    yield blend


def _selection(options: GpuOptions, log: ValidationLog, path: str) -> DeviceSelection:
    return DeviceSelection(
        replace(options, techniques=replace(options.techniques, video_path=path)), log
    )


def _reason(refusal: DeviceError) -> str:
    if isinstance(refusal, DeviceLostError):
        raise refusal
    return str(refusal).partition(";")[0]  # the remedy is for playback


def _video_checks(path: str, device: Device) -> Iterator[StageCheck]:
    for bits in (8, 10):
        stage = f"{path} video path, {bits}-bit"
        try:
            yield _check(stage, device, patterns.video_pattern(bits))
        except DeviceError as refusal:
            yield StageCheck(stage, None, _reason(refusal))


def _check(stage: str, device: Device, pattern: patterns.ReferenceScene) -> StageCheck:
    comparison = TimedComparison(device)
    with (
        closing(OffscreenTarget(device, _SIZE)) as target,
        closing(Renderer(device, target)) as renderer,
    ):
        image = renderer.draw(pattern.scene)
        assert image is not None  # an offscreen target always has one
        comparison.expect(image, pattern.rgba, patterns.TOLERANCE)
    return StageCheck(stage, read_answer(comparison.seconds))
