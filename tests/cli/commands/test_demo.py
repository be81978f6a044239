import numpy as np
import pytest

from player.model.user_commands import Action
from player.playback.tour import DEMO_TOUR, Tour
from tests.support.command import pplay
from tests.support.display import wait_for
from tests.support.playing import complaint, play, playing


def test_the_demo_presents_every_frame_protected(tmp_path):
    flags = ["--headless", "--untimed", "--validate"]
    result, report = play(tmp_path, "demo", *flags)
    assert result.returncode == 0, result.stderr
    assert report["protection"] == "emulated"
    assert (report["frames"]["presented"], report["frames"]["dropped"]) == (24 * 30, 0)
    assert report["policy"] == {"frames_withheld": 75, "frames_downscaled": 0}
    assert (report["switches"], report["rendition"]) == (2, "hd")
    assert report["position"] == pytest.approx(24, abs=0.1)


def test_the_demo_is_really_encrypted(tmp_path):
    result, _ = play(tmp_path, "demo", f"--key={'0' * 32}")
    assert "probably the wrong key" in complaint(result, 4)


def test_capture_view_has_the_picture_on_the_left_only(display):
    def halves_differ():
        coloured = np.ptp(np.asarray(display.grab())[:360], axis=2) > 40
        return coloured[:, :640].mean() > 0.3 and coloured[:, 640:].mean() < 0.03

    with playing("demo", "--start=17", "--pause", "--geometry=1280x360+0+0", env=display.env):
        wait_for(halves_differ, "the capture view")


def test_the_tour_follows_seeks_and_acts_only_at_its_edges():
    tour, panel, capture = Tour(DEMO_TOUR), Action.TOGGLE_LICENCE_PANEL, Action.TOGGLE_CAPTURE_VIEW
    assert [dict(tour.changes(time)) for time in (0, 12, 13, 16, 3, 20, 21)] == [
        {},
        {panel: True},
        {},
        {panel: False, capture: True},
        {capture: False},
        {capture: True},
        {capture: False, Action.TOGGLE_AMPLIFIED_MARK: True},
    ]


def test_a_recording_of_the_demo_traces_to_its_session(tmp_path):
    flags = ["--headless", "--untimed", "--protection=off", "--frames=3", "--geometry=640x360"]
    result, report = play(tmp_path, "demo", *flags, "--record", tmp_path / "demo.mp4")
    assert result.returncode == 0, result.stderr
    assert f"session {report['session']}" in pplay("trace", tmp_path / "demo.mp4").stdout
