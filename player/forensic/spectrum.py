"""Measures the mark's waves in one region of a picture's residual."""

import numpy as np
from numpy.typing import NDArray

from player.forensic.residual import Grey, box_mean

Lattices = NDArray[np.float32]
"""2x2 matrices that map cycles per tile to cycles per pixel. Each is one guess at the tile's
scale, rotation and stretch."""

_BLOCK = 16  # bins along each side of the squares over which noise is measured
_POWER_CAP = 4.0  # a multiple of the noise power; it keeps a test pattern's peaks from dominating


def bins_of(
    shape: tuple[int, ...], lattices: Lattices, waves: NDArray[np.int_]
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Return each wave's bin in a spectrum of this shape, and whether that holds its conjugate."""
    rows, columns = shape
    per_cycle = np.array([[2 * (columns - 1)], [rows - 2]], np.float32)
    places = np.rint((lattices * per_cycle) @ waves.T.astype(np.float32)).astype(np.int32)
    across, down = places[..., 0, :], places[..., 1, :]
    opposite = across < 0
    down = np.clip(np.where(opposite, -down, down) + rows // 2, 0, rows - 1)
    return down * columns + np.minimum(np.abs(across), columns - 1), opposite


class Spectrum:
    """The whitened Fourier transform of a region.

    It is oversampled by two, so the nearest bin is close enough to any frequency.
    """

    def __init__(self, region: Grey, largest: tuple[int, int]) -> None:
        """`largest` is the pass's region size, in multiples of 16. It alone sets the shape."""
        height, width = region.shape
        columns, rows = 2 * largest[0], 2 * largest[1]
        # With the region's centre as the origin, phase changes least from bin to bin.
        centred = np.roll(np.pad(region, ((0, 0), (0, columns - width))), -(width // 2), 1)
        half = np.zeros((rows, columns // 2), np.complex64)
        half[np.arange(height) - height // 2] = np.fft.rfft(centred, norm="ortho")[:, :-1]
        half = np.fft.fftshift(np.fft.fft(half, axis=0, norm="ortho"), 0)
        blocks = half.reshape(rows // _BLOCK, _BLOCK, -1, _BLOCK)
        noise = box_mean(_power(blocks[:, ::2, :, ::2]).sum(1).sum(2) / (_BLOCK / 2) ** 2, 1)
        blocks *= (noise[:, None, :, None] + 1e-12) ** -0.5
        self._bins = np.pad(half, ((1, 1), (0, 1)))  # zeros, for waves too short to be seen
        self.shape = self._bins.shape

    def amplitudes(self, lattices: Lattices, waves: NDArray[np.int_]) -> NDArray[np.complex64]:
        bins, opposite = bins_of(self.shape, lattices, waves)
        found = self._bins.take(bins)
        np.conjugate(found, out=found, where=opposite)
        found *= (1 + _power(found) / _POWER_CAP) ** -0.5
        return found

    def excess_power(self, bins: NDArray[np.int32]) -> NDArray[np.float32]:
        """Return the power above the noise level, summed along each row of `bins`."""
        excess = np.minimum(_power(self._bins), _POWER_CAP)
        excess[1:-1, :-1] -= excess.mean()
        return np.asarray(excess.take(bins).sum(-1))


def _power(amplitudes: NDArray[np.complex64]) -> NDArray[np.float32]:
    return np.square(np.abs(amplitudes))
