"""The rows of the statistics panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

from player.model.frames import PictureFormat
from player.playback.report.meter import Report

if TYPE_CHECKING:
    from player.source.source import SourceInfo

_SUBSAMPLING = {(0, 0): "4:4:4", (1, 0): "4:2:2", (1, 1): "4:2:0"}


def statistics_rows(
    info: SourceInfo, picture: PictureFormat, report: Report
) -> list[tuple[str, str]]:
    frames = report["frames"]
    rate = f", {info.frame_rate:.4g} fps" if info.frame_rate else ""
    layout = "grey" if picture.grey else _SUBSAMPLING.get(picture.chroma_shift, "")
    colour = f"{picture.matrix.value} {picture.transfer.value}"
    rows = [
        ("Video", f"{info.video_codec} {picture.width}x{picture.height}{rate}"),
        ("Pixels", f"{picture.bit_depth}-bit {layout} {colour}"),
        ("Sound", info.audio_codec or "none"),
        ("Device", report["device"].get("device", "")),
        ("Frames", f"{frames['presented']} shown, {frames['dropped']} dropped"),
    ]
    for name, times in report["stages"].items():
        figures = f"{times['median_ms']:.2f} ms, p99 {times['p99_ms']:.2f}"
        rows.append((name.capitalize(), figures))
    return rows
