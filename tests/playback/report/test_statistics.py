import numpy as np
import pytest

from player.playback.report.distribution import Distribution


def test_summaries_match_numpy_in_bounded_memory():
    samples = np.random.default_rng(3).lognormal(-5, 1, 50_000)
    distribution = Distribution()
    for seconds in samples.tolist():
        distribution.add(seconds)
    summary = distribution.summary()
    assert summary["count"] == len(samples)
    assert summary["mean_ms"] == pytest.approx(samples.mean() * 1000, abs=0.001)
    assert summary["max_ms"] == pytest.approx(samples.max() * 1000, abs=0.001)
    assert summary["median_ms"] == pytest.approx(np.median(samples) * 1000, rel=0.01)
    assert summary["p99_ms"] == pytest.approx(np.quantile(samples, 0.99) * 1000, rel=0.01)
    assert len(distribution.buckets) < 1000


def test_nothing_and_no_time_at_all():
    distribution = Distribution()
    assert distribution.summary() is None
    distribution.add(0.0)
    assert distribution.summary()["median_ms"] == 0
