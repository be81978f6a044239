"""The imitated GPU: late finishes, its timestamps, and dropped work."""

import pytest

from tests.layer.rig import SECRET

WAYS = ("fence-status", "fence-wait", "counter", "semaphore", "query", "queue", "device")
WRAP = 2**36


def test_every_way_of_waiting_ends_only_when_the_engine_has_finished(rig):
    outcomes = rig.run(
        *(f"finish-late+{way}" for way in WAYS),
        gpu_batch_us=40_000,
        gpu_protected_us=10_000,
        validation="below",
    )
    assert min(int(outcome["finished"][0]) for outcome in outcomes) >= 90
    assert min(int(outcome["submitted"][0]) for outcome in outcomes) < 40
    assert [outcome.text for outcome in outcomes if outcome.validation] == []
    # lavapipe's tick is a nanosecond.
    assert list(map(int, outcomes[0]["ticks"])) == [WRAP - 1, 40_000_000 - 1, 90_000_000 - 1]
    for outcome in outcomes[1:]:
        first, second, third = map(int, outcome["ticks"])
        assert (second - first, third - second) == (40_000_000, 50_000_000)


@pytest.mark.parametrize("scenario", ["submit", "submit+2"])
def test_only_protected_batches_are_dropped_and_their_fences_come(rig, scenario):
    outcomes = rig.run(f"{scenario}:PPP", f"{scenario}:PUU", faults="drop-protected-work:1")
    assert ["injected drop-protected-work" in each.text for each in outcomes] == [True, False]
    assert outcomes[1]["target"] == [SECRET]
    assert outcomes[0].violations == []
