"""Seeded damage to each family of files: it plays or is refused, and nothing else."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import fuzz_media

AWKWARD = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\0\0\0\1", b"-1", b"9" * 30]
patches = st.lists(
    st.tuples(
        st.integers(0, 9999).map(lambda place: place * 0.618 % 1),
        st.sampled_from(AWKWARD) | st.binary(min_size=1, max_size=4),
    ),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeds")
    return folder, fuzz_media.make_seeds(folder)


@pytest.mark.parametrize("family", fuzz_media.FAMILIES)
def test_mutated_files(seeds, family):
    folder, originals = seeds
    with_pictures = [data for data in originals[family] if not data.startswith(b"ID3")]
    assert all(fuzz_media.try_mutant(folder, family, data) for data in with_pictures)
    played = []

    @settings(max_examples=120)
    @given(st.integers(0, 99), patches, st.booleans())
    def try_one(choice, patches, truncate):
        data = bytearray(originals[family][choice % len(originals[family])])
        for share, patch in patches:
            place = int(share * len(data))
            data[place : place + len(patch)] = patch
        mutant = bytes(data[:place] if truncate else data)
        played.append(fuzz_media.try_mutant(folder, family, mutant) > 0)

    try_one()
    # A reader that refused everything would never crash either.
    assert 0.05 < sum(played) / len(played) < 0.95


@given(st.sampled_from([b"\1", b"\3", b"\0\0\1\x65", b"\x0b\x77"]), st.binary(max_size=300))
def test_arbitrary_samples(start, rest):
    fuzz_media.webm_block(start + rest)
    fuzz_media.sample_aes_frame(start + rest)
