"""Finds the tile's size, angle and place by its pilot. It never uses the check's phases."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.forensic.grain import STEP, Grey
from player.forensic.pattern import HIGHEST, PILOT, WAVES, Pattern
from player.forensic.spectrum import Lattices, Spectrum, bins_of

_TILE = 72  # pixels: each size of the picture is searched from here to STEP times as much
_PROMISING = 5.0  # the pilot's score, in standard deviations
_ROUGHLY, _FINELY = 80, 256  # places tried along each side of the tile
_MOST_NUDGES = 12
_NUDGES = np.concatenate([np.eye(4), -np.eye(4)]).reshape(8, 2, 2).astype(np.float32)
_MIRRORS = [np.diag([x, y]) for x in (1, -1) for y in (1, -1)]
_MIRRORS_AND_TURNS = np.array([*_MIRRORS, *(each[::-1] for each in _MIRRORS)], np.float32)


class Sweep(NamedTuple):
    """One family of distortions to try. Small regions forgive those that are not in it."""

    region: tuple[int, int]  # width and height
    pixels: tuple[float, float] = (0, math.inf)  # other sizes of the picture are left out
    smallest_tile: int = _TILE  # at the picture's own size
    degrees: float = 0  # either way
    stretch: float = 1  # of the width, either way
    shortlist: int = 12  # lattices in each region on which the pilot is tried

    @property
    def step(self) -> float:
        """A change of scale or angle that moves the shortest wave a third of a turn at the edge."""
        return _TILE / HIGHEST / 3 / (self.region[0] / 2)


UPRIGHT = Sweep((640, 448), smallest_tile=40)
TILTED = Sweep((288, 256), (0, 0.6e6), degrees=8)
STRETCHED = Sweep((288, 256), (0, 0.3e6), stretch=1.36)
# In a large region, a busy desktop drowns a small window. This takes the sizes that TILTED leaves.
SMALL_WINDOW = Sweep((288, 256), (0.6e6, math.inf), shortlist=4)


def sightings(
    grains: list[Grey], pattern: Pattern, sweep: Sweep
) -> Iterator[NDArray[np.complex64]]:
    """Wherever the pilot shows: every wave's amplitude, as if the tile lay at the origin."""
    least, most = sweep.pixels
    for grain in reversed(grains):
        if not least < grain.size <= most:
            continue
        smallest = sweep.smallest_tile if grain is grains[0] else _TILE
        for region in _regions(grain, *sweep.region):
            spectrum = Spectrum(region, sweep.region)
            lattices, bins = _candidates(sweep._replace(smallest_tile=smallest), spectrum.shape)
            # Power alone is cheap to sum, and the same wherever the tile lies and in a mirror.
            shortlist = lattices[np.argsort(-spectrum.excess_power(bins))[: sweep.shortlist]]
            lattices = (shortlist[:, None] @ _MIRRORS_AND_TURNS).reshape(-1, 2, 2)
            score, lattice = _best(spectrum, pattern, lattices)
            if score >= _PROMISING:
                yield _aligned(spectrum, pattern, _refined(spectrum, pattern, lattice, sweep.step))


def _regions(grain: Grey, width: int, height: int) -> Iterator[Grey]:
    for top in _starts(grain.shape[0], height):
        for left in _starts(grain.shape[1], width):
            if (region := grain[top : top + height, left : left + width]).any():
                yield region


def _starts(length: int, side: int) -> list[int]:
    """Of regions that overlap by about a third, and leave out no more than a sliver."""
    spare = max(length - side, 0)
    gaps = int(spare / (0.7 * side) + 0.8)
    return [spare * index // gaps for index in range(gaps + 1)] if gaps else [spare // 2]


@cache
def _candidates(sweep: Sweep, shape: tuple[int, ...]) -> tuple[Lattices, NDArray[np.int32]]:
    """A sweep's lattices, and the bins that each one's waves fall in."""

    def either_way(extent: float) -> NDArray[np.floating]:
        return sweep.step * np.arange(-int(extent / sweep.step), int(extent / sweep.step) + 1)

    tiles = np.arange(np.log(sweep.smallest_tile), np.log(_TILE * STEP) + sweep.step, sweep.step)
    tile, angle, stretch = np.meshgrid(
        tiles, either_way(np.radians(sweep.degrees)), either_way(np.log(sweep.stretch) / 2)
    )
    across, down = np.exp(-tile - stretch), np.exp(-tile + stretch)
    cos, sin = np.cos(angle), np.sin(angle)
    entries = np.stack([cos * across, -sin * down, sin * across, cos * down], -1)
    lattices = entries.reshape(-1, 2, 2).astype(np.float32)
    return lattices, bins_of(shape, lattices, np.array(WAVES))[0]


def _refined(spectrum: Spectrum, pattern: Pattern, lattice: Lattices, step: float) -> Lattices:
    """Climbs to the best of all linear distortions nearby."""
    nudges = _NUDGES * (step / 2 * float(np.abs(lattice).max()))
    for _ in range(_MOST_NUDGES):
        _, better = _best(spectrum, pattern, np.concatenate([[lattice], lattice + nudges]))
        if np.array_equal(better, lattice):
            break
        lattice = better
    return lattice


def _best(spectrum: Spectrum, pattern: Pattern, lattices: Lattices) -> tuple[float, Lattices]:
    scores = _pilot_scores(spectrum, pattern, lattices, _ROUGHLY).max((1, 2))
    return float(scores.max()), lattices[scores.argmax()]


def _aligned(spectrum: Spectrum, pattern: Pattern, lattice: Lattices) -> NDArray[np.complex64]:
    (scores,) = _pilot_scores(spectrum, pattern, lattice[None], _FINELY)
    down, across = divmod(int(scores.argmax()), _FINELY)
    turns = pattern.waves @ np.array([across, down]) / _FINELY
    amplitudes = spectrum.amplitudes(lattice, pattern.waves)
    amplitudes *= np.exp(2j * np.pi * turns)
    return amplitudes


def _pilot_scores(
    spectrum: Spectrum, pattern: Pattern, lattices: Lattices, side: int
) -> NDArray[np.floating]:
    """For each lattice, with the tile at each of `side` by `side` places."""
    waves = pattern.waves[pattern.parts == PILOT]
    found = spectrum.amplitudes(lattices, waves) * pattern.phases(PILOT).conj()
    found /= np.sqrt(2 * (np.abs(found) ** 2).sum(-1, keepdims=True) + 1e-12)
    grid = np.zeros((len(lattices), side, side // 2 + 1), np.complex64)
    grid[:, waves[:, 1], waves[:, 0]] = found * side
    return np.fft.irfft2(grid, (side, side), norm="ortho")
