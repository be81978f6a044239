"""The rows of the statistics panel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from player.model.frames import VideoFrame
from player.playback.report.meter import Report

if TYPE_CHECKING:
    from player.playback.decode_thread import DecodeThread
    from player.playback.time.transport import Transport
    from player.source.presentation import StreamStatus

_Row = tuple[str, str]
_SUBSAMPLING = {(0, 0): "4:4:4", (1, 0): "4:2:2", (1, 1): "4:2:0"}
_ROUNDED_DURATION = 0.0011  # Matroska counts in milliseconds


def statistics_rows(decoder: DecodeThread, transport: Transport, report: Report) -> list[_Row]:
    source, frames, stalls = decoder.source, report["frames"], report["stalls"]
    rows = [*_picture_rows(transport.frame, source.info.frame_rate)] if transport.frame else []
    audio = decoder.audio_codec or source.info.audio_codec
    language = source.audio.language if audio and source.audio else None
    rows.append(("Sound", ", ".join(filter(None, [audio or "none", language]))))
    if delivery := source.presentation.status(transport.position):
        rows += _delivery_rows(delivery)
    if (window := source.presentation.live_window()) and not window.has_ended:
        latency = window.end - transport.position
        rows.append(("Latency", f"{latency:.1f} s, target {window.target:.1f} s"))
    rows.append(("Device", report["device"].get("device", "")))
    rows.append(("Frames", f"{frames['presented']} shown, {frames['dropped']} dropped"))
    if delivery or stalls["count"]:
        rows.append(("Stalls", f"{stalls['count']}, for {stalls['seconds']:.1f} s"))
    for name, times in report["stages"].items():
        figures = f"{times['median_ms']:.2f} ms, p99 {times['p99_ms']:.2f}"
        rows.append((name.capitalize(), figures))
    return rows


def _picture_rows(frame: VideoFrame, rate: float | None) -> Iterator[_Row]:
    """`rate` is the one that the source began with."""
    picture = frame.format
    if rate and frame.duration and abs(frame.duration - 1 / rate) > _ROUNDED_DURATION:
        rate = 1 / frame.duration
    pace = f", {rate:.4g} fps" if rate else ""
    yield "Video", f"{frame.provenance.codec} {picture.width}x{picture.height}{pace}"
    layout = "grey" if picture.grey else _SUBSAMPLING.get(picture.chroma_shift, "")
    colour = f"{picture.matrix.value} {picture.transfer.value}"
    yield "Pixels", f"{picture.bit_depth}-bit {layout} {colour}"


def _delivery_rows(delivery: StreamStatus) -> Iterator[_Row]:
    if rendition := delivery.rendition:
        chooser = ", auto" if delivery.requested == "auto" else ""
        yield "Rendition", f"{rendition.label}, {bit_rate(rendition.bandwidth)}{chooser}"
    yield "Buffer", f"{delivery.buffer:.1f} s"
    yield "Bandwidth", bit_rate(delivery.bandwidth) if delivery.bandwidth else "not measured"


def bit_rate(rate: float) -> str:
    return f"{rate / 1e6:.1f} Mbit/s" if rate >= 1e6 else f"{rate / 1e3:.0f} kbit/s"
