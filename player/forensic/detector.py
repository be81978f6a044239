"""Reads the session ID from a tile that was found, and bounds the chance that it is wrong.

The waves of the ID's bytes give candidate IDs, and the check waves then test each candidate. Every
ID has its own check phases, which the search never uses. For an ID that is not in the picture,
those phases are therefore random and independent of everything that led to the test, however wide
the search was.
"""

import itertools
import math
from operator import getitem
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from player.forensic.pattern import CHECK, ID_BYTES, Carriers

MAX_FALSE_MATCH_CHANCE = 1e-9
_CANDIDATES = 3  # the best values that are tried for each byte of the ID
_TESTS_PER_TILE = 16


class SessionMatch(NamedTuple):
    """A session ID, and a bound on the chance that it is a false match."""

    session: int
    chance: float


class SessionDetector:
    """Tests candidate IDs. Use one detector for a whole file, since it must count every test."""

    def __init__(self, carriers: Carriers) -> None:
        self.tests = 0
        self._carriers = carriers
        self._codebooks = [
            np.array([carriers.phases(part, value) for value in range(256)]).conj()
            for part in range(ID_BYTES)
        ]

    def match(self, amplitudes: NDArray[np.complex64]) -> SessionMatch | None:
        for session in self._candidates(amplitudes):
            if (chance := self.chance(amplitudes, session)) <= MAX_FALSE_MATCH_CHANCE:
                return SessionMatch(session, chance)
        return None

    def chance(self, amplitudes: NDArray[np.complex64], session: int) -> float:
        """Test one ID, and bound the chance that any wrong ID in the file scores this well."""
        self.tests += 1
        seen = amplitudes[self._carriers.parts == CHECK].astype(complex)
        agreement = max(np.vdot(self._carriers.phases(CHECK, session), seen).real, 0.0)
        energy = np.vdot(seen, seen).real
        # This is Hoeffding's inequality. A choice among four phases is two independent signs: one
        # on the sum of an amplitude's real and imaginary parts, and one on their difference.
        alone = math.exp(-(agreement**2) / energy) if energy else 1.0
        # Test n is allowed 1 / (n (n + 1)) of the chance, and these shares add up to 1.
        return min(alone * self.tests * (self.tests + 1), 1.0)

    def _candidates(self, amplitudes: NDArray[np.complex64]) -> list[int]:
        """Return the IDs that are worth testing, with the likeliest first."""
        scores = [
            (codebook * amplitudes[self._carriers.parts == part]).real.sum(1).tolist()
            for part, codebook in enumerate(self._codebooks)
        ]
        candidates = itertools.product(
            *(np.argsort(each)[-_CANDIDATES:].tolist() for each in scores)
        )
        ranked = sorted(candidates, key=lambda each: -sum(map(getitem, scores, each)))
        return [int.from_bytes(bytes(each), "big") for each in ranked[:_TESTS_PER_TILE]]
