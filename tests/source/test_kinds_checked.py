"""`pplay check` finds no error in packagers' output. It is here to share the packaged streams."""

import pytest

import player
from tests.support.clips import RATE, SECONDS
from tests.support.ladder import found, key_list
from tests.support.packaged import KEY_PAIRS, KINDS, package

TRUE_FAULTS = {
    # With +bitexact, FFmpeg counts every track's IVs up from zero.
    "progressive": {"counter-reuse"},
    "progressive-hevc": {"counter-reuse"},
    "fragmented-cenc": {"counter-reuse"},
    # FFmpeg marks AC-3 as encrypted, and then does not encrypt it.
    "progressive-ac3-left-clear": {"not-encrypted"},
    # Shaka Packager starts both tracks at the one --iv, and writes no EXT-X-KEY for raw-key cenc.
    "hls-ctr-byte-ranges": {"counter-reuse", "scheme-mismatch"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_only_true_faults_are_found(workshop, kind):
    document = player.check(package(workshop, kind), player.Options(keys=key_list(KEY_PAIRS)))
    assert {each[0] for each in found(document, "error")} == TRUE_FAULTS.get(kind, set())
    assert (document["tracks"][0]["frames"], document["not_checked"]) == (RATE * SECONDS, [])
