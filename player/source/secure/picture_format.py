"""Describes FFmpeg's frames as a `PictureFormat` and planes, with defaults for missing tags."""

import struct
from dataclasses import replace
from typing import cast

import av
from av.sidedata.sidedata import Type as SideData

from player.model.events import Emit, Event, EventKind
from player.model.frames import Matrix, Orientation, PictureFormat, Plane, Primaries, Transfer
from player.source.samples import CodecConfig, Kind
from player.source.secure.sei import OrientationChange

# The numbers are those of ITU-T H.273.
_MATRICES = {
    1: Matrix.BT709,
    4: Matrix.BT601,
    5: Matrix.BT601,
    6: Matrix.BT601,
    7: Matrix.BT709,
    9: Matrix.BT2020,
    10: Matrix.BT2020,
}
_UNCONVERTED_MATRICES = {
    **dict.fromkeys((8, 16, 17), "YCgCo"),
    11: "YDzDx",
    14: "ICtCp",
    15: "IPT-C2, as in Dolby Vision profile 5",
}
_PRIMARIES = {9: Primaries.BT2020, 11: Primaries.P3, 12: Primaries.P3}
_TRANSFERS = {16: Transfer.PQ, 18: Transfer.HLG}
_UNSPECIFIED = 2
_LIMITED_RANGE, _FULL_RANGE = 1, 2
_SUBSAMPLINGS = {(1, 1): "420", (1, 0): "422", (0, 0): "444"}
_DEPTHS = (8, 10, 12, 16)
_ALWAYS_SITED = ("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4", "mjpeg")
_UPRIGHT = Orientation()


class FrameDescriber:
    """Describes the frames of one decoder. It works a format out only when that may have changed.

    For each frame in output order, call `follow` and `orientation`; then `describe` if it is shown.
    """

    def __init__(self, decoder: av.VideoCodecContext, config: CodecConfig, emit: Emit) -> None:
        self._decoder, self._config, self._emit = decoder, config, emit
        self._tags: tuple[object, ...] = ()
        self._convert_to: str | None = None
        self._format = PictureFormat(0, 0)
        self._sei = OrientationChange(None)  # the message that applies to the current frame
        self._from_sei: set[Orientation | None] = set()

    def follow(self, change: OrientationChange | None) -> None:
        """Move on to the next picture, which may bring a display orientation message."""
        if change:
            self._sei = change
            self._from_sei.add(change.orientation)
        elif not self._sei.persists:
            self._sei = OrientationChange(None)

    def orientation(self, display_matrix: object) -> Orientation:
        """The container's orientation if it has one, and otherwise the bitstream's.

        FFmpeg puts either into a frame's matrix, but keeps the bitstream's for too few frames in
        H.264 and too many in HEVC.
        """
        if display_matrix is not None:
            stated = _orientation(bytes(cast(bytes, display_matrix)))
            if stated not in self._from_sei:
                return stated
        return self._sei.orientation or _UPRIGHT

    def describe(
        self, frame: av.VideoFrame, orientation: Orientation
    ) -> tuple[PictureFormat, tuple[Plane, ...]]:
        tags = (
            frame.width,
            frame.height,
            frame.format.name,
            frame.colorspace,
            frame.color_range,
            frame.color_trc,
            frame.color_primaries,
        )
        if tags != self._tags:
            self._tags = tags
            self._convert_to, described = _describe(frame, self._config.name)
            self._format = self._with_side_data(described, frame)
            self._warn_of_wrong_colours(frame)
        elif frame.key_frame and (now := self._with_side_data(self._format, frame)) != self._format:
            self._format = now
        if orientation != self._format.orientation:
            self._format = replace(self._format, orientation=orientation)
        planes = (frame.reformat(format=self._convert_to) if self._convert_to else frame).planes
        if planes[0].line_size < 0:  # stored bottom up, which a copy puts right
            planes = _upright(frame).planes
        views = (Plane(memoryview(cast(bytes, plane)), plane.line_size) for plane in planes)
        return self._format, tuple(views)[: 1 if self._format.grey else 3]

    def _with_side_data(self, described: PictureFormat, frame: av.VideoFrame) -> PictureFormat:
        side_data = {kind: bytes(cast(bytes, data)) for kind, data in frame.side_data.items()}
        aspect = self._config.container_aspect or float(self._decoder.sample_aspect_ratio or 1)
        return replace(
            described,
            pixel_aspect=aspect if 1 / 16 <= aspect <= 16 else 1.0,
            peak_nits=_peak_nits(side_data) or described.peak_nits,
        )

    def _warn_of_wrong_colours(self, frame: av.VideoFrame) -> None:
        coding = _UNCONVERTED_MATRICES.get(frame.colorspace)
        if self._config.needs_dolby_vision:
            coding = "Dolby Vision with no HDR10 or SDR base layer, such as profile 5"
        if coding:
            notice = f"its colours are shown wrong: it is {coding}; play an HDR10 or SDR version"
            self._emit(Event(EventKind.NOTICE, notice, Kind.VIDEO))


def _describe(frame: av.VideoFrame, codec: str) -> tuple[str | None, PictureFormat]:
    """Returns the planar format to convert the frame to, if it needs that, and its description."""
    pixels = frame.format
    colours = [component for component in pixels.components if not component.is_alpha]
    is_rgb = pixels.is_rgb or pixels.has_palette or pixels.name.startswith("xyz")
    grey = len(colours) == 1 and not is_rgb
    bits = max(component.bits for component in colours)
    depth = next((depth for depth in _DEPTHS if depth >= bits), 16)
    shift = (0, 0)
    if not grey and not is_rgb:
        shift = (int(pixels.chroma_width(16) < 16), int(pixels.chroma_height(16) < 16))
        shift = shift if shift in _SUBSAMPLINGS else (0, 0)
    planar = "gray" if grey else "gbrp" if is_rgb else f"yuv{_SUBSAMPLINGS[shift]}p"
    planar += f"{depth}le" if depth > 8 else ""
    native = pixels.name.replace("yuvj", "yuv").replace("yuva", "yuv").replace("gbrap", "gbrp")

    is_hd = frame.width >= 1280 or frame.height > 576
    guess = Matrix.BT709 if is_hd else Matrix.BT601
    transfer = _TRANSFERS.get(frame.color_trc, Transfer.SDR)
    if frame.color_primaries == 9 or transfer is not Transfer.SDR:
        guess = Matrix.BT2020
    matrix = Matrix.RGB if is_rgb else _MATRICES.get(frame.colorspace, guess)
    primaries = _PRIMARIES.get(frame.color_primaries, Primaries.BT709)
    if frame.color_primaries == _UNSPECIFIED and matrix is Matrix.BT2020:
        primaries = Primaries.BT2020
    full_range = frame.color_range == _FULL_RANGE or pixels.name.startswith("yuvj")
    if is_rgb or grey:
        full_range = frame.color_range != _LIMITED_RANGE
    described = PictureFormat(
        frame.width,
        frame.height,
        depth,
        grey,
        shift,
        _siting(frame, codec, full_range) if any(shift) else (0.0, 0.0),
        matrix,
        full_range,
        primaries,
        transfer,
    )
    return None if native == planar else planar, described


def _siting(frame: av.VideoFrame, codec: str, full_range: bool) -> tuple[float, float]:
    """Find where the chroma samples lie.

    PyAV does not expose the chroma location, but its scaler obeys it. So this upsamples a ramp that
    carries the frame's tags, and sees where the ramp lands.
    """
    default = (0.5, 0.5) if full_range else (0.0, 0.5)
    side = 16 if frame.width != 16 else 18  # any size but the frame's own gives a copy
    try:
        ramp = frame.reformat(side, side, "yuv420p", interpolation="POINT", threads=1)
        for axis, plane in enumerate(ramp.planes[1:]):
            places = ((x, y) for y in range(plane.height) for x in range(plane.line_size))
            plane.update(bytes(16 * place[axis] % 256 for place in places))
        full = ramp.reformat(format="yuv444p", interpolation="BILINEAR", threads=1)
    except av.FFmpegError:
        return default
    across, down = (
        min(max(round((64 - bytes(cast(bytes, plane))[8 * plane.line_size + 8]) / 4), 0), 2) / 2
        for plane in full.planes[1:]
    )
    # The scaler takes an untagged frame for a centred one.
    return (
        default if (across, down) == (0.5, 0.5) and codec not in _ALWAYS_SITED else (across, down)
    )


def _upright(frame: av.VideoFrame) -> av.VideoFrame:
    return frame.reformat(format="gbrp16le").reformat(format=frame.format.name)


def _orientation(matrix: bytes) -> Orientation:
    """Round a display matrix to right angles. It sends (x, y) to (ax + cy, bx + dy)."""
    a, b, _, c, d = struct.unpack_from("=5i", matrix)
    if abs(b) + abs(c) > abs(a) + abs(d):
        return Orientation(transpose=True, flip_x=c < 0, flip_y=b < 0)
    return Orientation(flip_x=a < 0, flip_y=d < 0)


def _peak_nits(side_data: dict[SideData, bytes]) -> float | None:
    """The content's peak brightness if that is plausible, or else its mastering display's."""
    peaks = []
    if light := side_data.get(SideData.CONTENT_LIGHT_LEVEL):
        peaks.append(float(struct.unpack_from("=I", light)[0]))
    if mastering := side_data.get(SideData.MASTERING_DISPLAY_METADATA):
        numerator, denominator, _, has_luminance = struct.unpack_from("=72x4i", mastering)
        if has_luminance and denominator:
            peaks.append(numerator / denominator)
    return next((peak for peak in peaks if 100 <= peak <= 10_000), None)
