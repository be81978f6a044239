"""Finds the tile's size, angle and position from its pilot waves.

The false-match bound depends on this module never using the phases of the check waves.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.forensic.pattern import HIGHEST, PILOT, WAVES, Carriers
from player.forensic.residual import STEP, Grey
from player.forensic.spectrum import Lattices, Spectrum, bins_of

_TILE = 72  # each pyramid level is searched for tiles from this many pixels to STEP times that
_PILOT_THRESHOLD = 5.0  # the pilot's score, in standard deviations
_COARSE_GRID, _FINE_GRID = 80, 256  # places tried along each side of the tile
_MOST_REFINEMENTS = 12
_PERTURBATIONS = np.concatenate([np.eye(4), -np.eye(4)]).reshape(8, 2, 2).astype(np.float32)
_MIRRORS = [np.diag([x, y]) for x in (1, -1) for y in (1, -1)]
_MIRRORS_AND_TURNS = np.array([*_MIRRORS, *(each[::-1] for each in _MIRRORS)], np.float32)


class SearchPass(NamedTuple):
    """One family of distortions to try.

    A pass searches the picture in regions. Smaller regions are more tolerant of distortions that
    the pass does not try.
    """

    region: tuple[int, int]  # width and height
    pixels: tuple[float, float] = (0, math.inf)  # the range of areas of the levels to search
    smallest_tile: int = _TILE  # in pixels, at the picture's own size
    degrees: float = 0  # the largest rotation, in either direction
    stretch: float = 1  # the largest factor by which the width is stretched or squeezed
    shortlist: int = 12  # how many lattices in each region are scored against the pilot

    @property
    def step(self) -> float:
        """The step in scale or angle. It shifts the shortest wave 120° at a region's edge."""
        return _TILE / HIGHEST / 3 / (self.region[0] / 2)


UPRIGHT = SearchPass((640, 448), smallest_tile=40)
TILTED = SearchPass((288, 256), (0, 0.6e6), degrees=8)
STRETCHED = SearchPass((288, 256), (0, 0.3e6), stretch=1.36)
# In a large region, a busy desktop hides a small window's mark. This pass therefore uses small
# regions, on the levels that TILTED skips.
SMALL_WINDOW = SearchPass((288, 256), (0.6e6, math.inf), shortlist=4)


def find_tiles(
    residuals: list[Grey], carriers: Carriers, search_pass: SearchPass
) -> Iterator[NDArray[np.complex64]]:
    """For each region where the pilot is found, yield the complex amplitude of every wave.

    The phases are corrected as if the tile began at the origin.
    """
    least, most = search_pass.pixels
    for residual in reversed(residuals):
        if not least < residual.size <= most:
            continue
        smallest = search_pass.smallest_tile if residual is residuals[0] else _TILE
        for region in _regions(residual, *search_pass.region):
            spectrum = Spectrum(region, search_pass.region)
            lattices, bins = _candidates(
                search_pass._replace(smallest_tile=smallest), spectrum.shape
            )
            # Power is cheap to sum, and does not depend on the tile's position or mirroring.
            shortlist = lattices[np.argsort(-spectrum.excess_power(bins))[: search_pass.shortlist]]
            lattices = (shortlist[:, None] @ _MIRRORS_AND_TURNS).reshape(-1, 2, 2)
            score, lattice = _best(spectrum, carriers, lattices)
            if score >= _PILOT_THRESHOLD:
                yield _aligned(
                    spectrum, carriers, _refined(spectrum, carriers, lattice, search_pass.step)
                )


def _regions(residual: Grey, width: int, height: int) -> Iterator[Grey]:
    for top in _starts(residual.shape[0], height):
        for left in _starts(residual.shape[1], width):
            if (region := residual[top : top + height, left : left + width]).any():
                yield region


def _starts(length: int, side: int) -> list[int]:
    """Return the offsets of regions that overlap by about a third and cover nearly everything."""
    spare = max(length - side, 0)
    gaps = int(spare / (0.7 * side) + 0.8)
    return [spare * index // gaps for index in range(gaps + 1)] if gaps else [spare // 2]


@cache
def _candidates(
    search_pass: SearchPass, shape: tuple[int, ...]
) -> tuple[Lattices, NDArray[np.int32]]:
    """Return the lattices that a pass tries, and the spectrum bins of each one's waves."""

    def either_way(extent: float) -> NDArray[np.floating]:
        return search_pass.step * np.arange(
            -int(extent / search_pass.step), int(extent / search_pass.step) + 1
        )

    tiles = np.arange(
        np.log(search_pass.smallest_tile), np.log(_TILE * STEP) + search_pass.step, search_pass.step
    )
    tile, angle, stretch = np.meshgrid(
        tiles,
        either_way(np.radians(search_pass.degrees)),
        either_way(np.log(search_pass.stretch) / 2),
    )
    across, down = np.exp(-tile - stretch), np.exp(-tile + stretch)
    cos, sin = np.cos(angle), np.sin(angle)
    entries = np.stack([cos * across, -sin * down, sin * across, cos * down], -1)
    lattices = entries.reshape(-1, 2, 2).astype(np.float32)
    return lattices, bins_of(shape, lattices, np.array(WAVES))[0]


def _refined(spectrum: Spectrum, carriers: Carriers, lattice: Lattices, step: float) -> Lattices:
    """Improve the lattice by hill climbing over small linear distortions."""
    perturbations = _PERTURBATIONS * (step / 2 * float(np.abs(lattice).max()))
    for _ in range(_MOST_REFINEMENTS):
        _, better = _best(spectrum, carriers, np.concatenate([[lattice], lattice + perturbations]))
        if np.array_equal(better, lattice):
            break
        lattice = better
    return lattice


def _best(spectrum: Spectrum, carriers: Carriers, lattices: Lattices) -> tuple[float, Lattices]:
    scores = _pilot_scores(spectrum, carriers, lattices, _COARSE_GRID).max((1, 2))
    return float(scores.max()), lattices[scores.argmax()]


def _aligned(spectrum: Spectrum, carriers: Carriers, lattice: Lattices) -> NDArray[np.complex64]:
    (scores,) = _pilot_scores(spectrum, carriers, lattice[None], _FINE_GRID)
    down, across = divmod(int(scores.argmax()), _FINE_GRID)
    turns = carriers.waves @ np.array([across, down]) / _FINE_GRID
    amplitudes = spectrum.amplitudes(lattice, carriers.waves)
    amplitudes *= np.exp(2j * np.pi * turns)
    return amplitudes


def _pilot_scores(
    spectrum: Spectrum, carriers: Carriers, lattices: Lattices, side: int
) -> NDArray[np.floating]:
    """Score the pilot for each lattice, at each of `side` by `side` positions of the tile."""
    waves = carriers.waves[carriers.parts == PILOT]
    found = spectrum.amplitudes(lattices, waves) * carriers.phases(PILOT).conj()
    found /= np.sqrt(2 * (np.abs(found) ** 2).sum(-1, keepdims=True) + 1e-12)
    grid = np.zeros((len(lattices), side, side // 2 + 1), np.complex64)
    grid[:, waves[:, 1], waves[:, 0]] = found * side
    return np.fft.irfft2(grid, (side, side), norm="ortho")
