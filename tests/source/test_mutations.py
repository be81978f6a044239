"""Seeded damage to each family of files: it plays or is refused, and nothing else."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import fuzz_media

AWKWARD = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\0\0\0\1", b"-1", b"9" * 30]
patches = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from(AWKWARD) | st.binary(min_size=1, max_size=4)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    return folder, fuzz_media.make_seeds(folder)


@pytest.mark.parametrize("family", fuzz_media.FAMILIES)
@settings(max_examples=120)
@given(st.integers(0, 99), patches, st.booleans())
def test_mutated_files(seeds, family, choice, patches, truncate):
    folder, originals = seeds
    data = bytearray(originals[family][choice % len(originals[family])])
    for share, patch in patches:
        place = int(share * len(data))
        data[place : place + len(patch)] = patch
    fuzz_media.try_mutant(folder, family, bytes(data[:place] if truncate else data))


@given(st.sampled_from([b"\1", b"\3", b"\0\0\1\x65", b"\x0b\x77"]), st.binary(max_size=300))
def test_arbitrary_samples(start, rest):
    fuzz_media.webm_block(start + rest)
    fuzz_media.sample_aes_frame(start + rest)
