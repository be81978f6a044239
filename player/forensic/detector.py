"""From a sighting to a session, and the chance that it is the wrong one.

The bytes' waves suggest an ID, and the check's waves then test it. Every ID has check phases of
its own, which the search never uses. So for any ID that is not in the picture, they are fair coins
that are independent of all that led to the test, however wide the search was.
"""

import itertools
import math
from operator import getitem
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.forensic.pattern import CHECK, ID_BYTES, Carriers

MAX_FALSE_MATCH_CHANCE = 1e-9
_GUESSES = 3  # at each byte
_TESTS_PER_TILE = 16


class SessionMatch(NamedTuple):
    session: int
    chance: float


class SessionDetector:
    """One for a whole file, since it must count every test."""

    def __init__(self, carriers: Carriers) -> None:
        self.tests = 0
        self._carriers = carriers
        self._codebooks = [
            np.array([carriers.phases(part, value) for value in range(256)]).conj()
            for part in range(ID_BYTES)
        ]

    def match(self, amplitudes: NDArray[np.complex64]) -> SessionMatch | None:
        for session in self._suggestions(amplitudes):
            if (chance := self.chance(amplitudes, session)) <= MAX_FALSE_MATCH_CHANCE:
                return SessionMatch(session, chance)
        return None

    def chance(self, amplitudes: NDArray[np.complex64], session: int) -> float:
        """A bound on the chance that any test of a wrong ID, in the whole file, does this well."""
        self.tests += 1
        seen = amplitudes[self._carriers.parts == CHECK].astype(complex)
        agreement = max(np.vdot(self._carriers.phases(CHECK, session), seen).real, 0.0)
        energy = np.vdot(seen, seen).real
        # Hoeffding's inequality: one of four phases is two coins, on a sum and a difference.
        alone = math.exp(-(agreement**2) / energy) if energy else 1.0
        # Test n is allowed 1 / (n (n + 1)) of the chance, and these shares add up to 1.
        return min(alone * self.tests * (self.tests + 1), 1.0)

    def _suggestions(self, amplitudes: NDArray[np.complex64]) -> list[int]:
        """The likeliest IDs first."""
        scores = [
            (codebook * amplitudes[self._carriers.parts == part]).real.sum(1).tolist()
            for part, codebook in enumerate(self._codebooks)
        ]
        guesses = itertools.product(*(np.argsort(each)[-_GUESSES:].tolist() for each in scores))
        ranked = sorted(guesses, key=lambda guess: -sum(map(getitem, scores, guess)))
        return [int.from_bytes(bytes(guess), "big") for guess in ranked[:_TESTS_PER_TILE]]
