"""What playback reports of the layer's imitated display, against that display's own record.

The display is slow, so that a refresh outlasts any wait for a busy processor. Cadence at real
rates is in test_frame_pacing.py, on an injected clock, and in benchmarks/display_cadence.py.
"""

import statistics

import pytest

from tests.support import drivers
from tests.support.display_record import imitated_display, play_on_display, steady_clip


@pytest.mark.parametrize(("feedback_source", "hertz"), [("present-wait", 24), ("acquire", 10)])
def test_lateness_is_taken_when_the_frame_is_shown(tmp_path, display, feedback_source, hertz):
    """The video is faster than the display. Left alone, its frames would queue."""
    env = imitated_display(tmp_path, hertz, present_wait=int(feedback_source == "present-wait"))
    words = (steady_clip(tmp_path, 60, 2), "--no-audio", "--loop", "--frames", hertz + 5)
    report, frames = play_on_display(tmp_path, *words, "--validate", env=env | display.env)
    pacing = report["pacing"]
    assert (pacing["measured_by"], report["validation_errors"]) == (feedback_source, 0)
    assert pacing["lateness"]["count"] == len(frames) >= 5
    assert statistics.median(abs(each.error_ms) for each in frames) < 1000 / hertz
    mean = statistics.mean(max(each.late_ms, 0) for each in frames)
    assert pacing["lateness"]["mean_ms"] == pytest.approx(mean, abs=0.01)
    if feedback_source == "present-wait":
        assert min(each.error_ms for each in frames) > -0.01  # never before it was shown


def test_feedback_outlasts_swapchains_and_devices(tmp_path, display):
    env = imitated_display(tmp_path, 60) | display.env | drivers.swiftshader()
    env["PPLAY_LAYER_FAULTS"] = "out-of-date:21:2,device-lost:90:1"
    words = (steady_clip(tmp_path, 60, 2), "--no-audio", "--loop", "--frames=60", "--validate")
    report, frames = play_on_display(tmp_path, *words, env=env)
    assert (report["device_losses"], report["validation_errors"]) == (1, 0)
    assert len(frames) > 30
    assert min(each.error_ms for each in frames) > -0.01


def test_untimed_playback_does_not_wait_for_the_display(tmp_path, display):
    env = imitated_display(tmp_path, 0.01) | display.env
    report, frames = play_on_display(tmp_path, steady_clip(tmp_path, 10, 1), "--untimed", env=env)
    assert (report["frames"]["presented"], report["redraws"], frames) == (10, 0, [])
