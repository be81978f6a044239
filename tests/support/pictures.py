"""Frames made from arrays, and what the standards say they should look like."""

import numpy as np

from player.model.frames import Matrix, PictureFormat, Plane, VideoFrame

# White, yellow, cyan, green, magenta, red and blue at 75%, then black.
BARS = 0.75 * np.array(
    [(1, 1, 1), (1, 1, 0), (0, 1, 1), (0, 1, 0), (1, 0, 1), (1, 0, 0), (0, 0, 1), (0, 0, 0)]
)
LUMA_WEIGHTS = {
    Matrix.BT601: (0.299, 0.587, 0.114),
    Matrix.BT709: (0.2126, 0.7152, 0.0722),
    Matrix.BT2020: (0.2627, 0.6780, 0.0593),
}


def frame_of(format, *planes):
    """Rows get an awkward padding of loud values, which must never show."""
    kind = np.uint8 if format.bit_depth == 8 else np.dtype("<u2")
    padded = [
        np.pad(np.asarray(plane).astype(kind), ((0, 0), (0, 3)), constant_values=255)
        for plane in planes
    ]
    return VideoFrame(format, tuple(Plane(memoryview(p.tobytes()), p[0].nbytes) for p in padded))


def encode(rgb, format):
    """R'G'B' from 0 to 1 as a frame, by the forward equations of ITU-T H.273."""
    red, green, blue = np.moveaxis(np.asarray(rgb, float), -1, 0)
    scale, most = 2 ** (format.bit_depth - 8), 2**format.bit_depth - 1

    def luma(value):
        return np.round(value * most if format.full_range else (219 * value + 16) * scale)

    def chroma(value):
        across, down = format.chroma_shift
        span = most if format.full_range else 224 * scale
        return np.round(value * span + 128 * scale).clip(0, most)[:: 1 << down, :: 1 << across]

    if format.matrix is Matrix.RGB:
        return frame_of(format, luma(green), luma(blue), luma(red))
    kr, kg, kb = LUMA_WEIGHTS[format.matrix]
    y = kr * red + kg * green + kb * blue
    if format.grey:
        return frame_of(format, luma(y))
    return frame_of(
        format, luma(y), chroma((blue - y) / (2 - 2 * kb)), chroma((red - y) / (2 - 2 * kr))
    )


def stripes(colours, width, height):
    """Equal upright bars."""
    row = np.asarray(colours, float)[np.arange(width) * len(colours) // width]
    return np.broadcast_to(row, (height, width, 3))


def stripe_centres(picture, count):
    height, width = picture.shape[:2]
    return picture[height // 2, (2 * np.arange(count) + 1) * width // (2 * count)].astype(float)


def bars(width=128, height=72):
    return encode(stripes(BARS, width, height), PictureFormat(width, height))


def largest_error(actual, expected):
    return np.abs(np.asarray(actual, float) - expected).max()
