"""Generates short H.264 clips for the benchmark."""

from pathlib import Path

import av
import numpy as np

_RATE = 30
_BITS_PER_PIXEL = 0.1  # 6 Mbit/s at 1080p30
_PAN = 4  # pixels a frame


def write_clip(path: Path, size: tuple[int, int], bits: int, frames: int) -> None:
    """Write a grainy pattern that pans, in 4:2:0. The same arguments give the same pictures."""
    width, height = size
    layout, sample = ("yuv420p", np.uint8) if bits == 8 else ("yuv420p10le", np.uint16)
    rows, columns = np.ogrid[:height, : width + _PAN * frames]
    waves = np.sin(columns / 37, dtype=np.float32) * np.cos(rows / 23, dtype=np.float32)
    grain = np.random.default_rng(0).integers(0, 24, waves.shape, dtype=np.uint8)
    pattern = ((112 + 80 * waves + grain) * 2 ** (bits - 8)).astype(sample)
    with av.open(f"file:{path}", "w", format="mp4") as clip:
        # The quickest preset that keeps CABAC, B-frames and deblocking, as real streams do.
        options = {"preset": "superfast"}
        stream = clip.add_stream("libx264", _RATE, options, width=width, height=height)
        assert isinstance(stream, av.VideoStream)
        stream.pix_fmt = layout
        stream.bit_rate = max(round(width * height * _RATE * _BITS_PER_PIXEL), 100_000)
        for index in range(frames):
            luma = pattern[:, _PAN * index :][:, :width]
            frame = av.VideoFrame(width, height, layout)
            for plane, samples in zip(
                frame.planes, (luma, luma[::2, ::2], luma[::-2, ::2]), strict=True
            ):
                padding = plane.line_size // samples.itemsize - plane.width
                plane.update(np.pad(samples, ((0, 0), (0, padding))).tobytes())
            frame.pts = index
            clip.mux(stream.encode(frame))
        clip.mux(stream.encode())
