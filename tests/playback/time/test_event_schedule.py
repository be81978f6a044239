"""A stream's metadata reaches the timeline when its time is on screen."""

import json

import pytest

from player.model.events import Event, EventKind
from player.playback.time.event_schedule import EventSchedule
from tests.support.clips import ffmpeg
from tests.support.command import pplay


def test_events_wait_for_their_time_and_a_seek_skips_those_that_are_over():
    schedule = EventSchedule((emitted := []).append)

    def read(*spans):
        for time, duration in spans:
            schedule.emit(
                Event(EventKind.METADATA, time=time, duration=duration, details={"id": duration})
            )

    def reach(position, seeks):
        emitted.clear()
        schedule.advance(position, seeks)
        return [event.time for event in emitted]

    read((-0.08, 0), (2, 0), (1, 0), (3, 0), (4, 9))
    assert (reach(0, 0), reach(0.9, 0), reach(2.5, 0)) == ([-0.08], [], [1, 2])
    read((4, 9), (7, 0), (8, 0))  # the seek reads from an earlier keyframe
    assert (reach(8, 1), reach(20, 1)) == ([4, 8], [])


@pytest.mark.parametrize("start", [0, 1])
def test_each_event_is_in_the_timeline_beside_its_frame(workshop, tmp_path, start):
    ffmpeg(f"-i {workshop.clear()} -t 2 -c copy -f dash -seg_duration 1 m.mpd", tmp_path)
    events = "".join(f'<Event id="{n}" presentationTime="{n}"/>' for n in (0, 5, 15))
    stream = f'<EventStream schemeIdUri="urn:test" timescale="10">{events}</EventStream>'
    manifest, timeline = tmp_path / "m.mpd", tmp_path / "timeline.json"
    manifest.write_text(manifest.read_text().replace("</Period>", f"{stream}</Period>"))
    done = pplay(manifest, "--headless", "--untimed", "--start", start, "--timeline", timeline)
    assert done.returncode == 0, done.stderr
    entries = json.loads(timeline.read_text())["traceEvents"]
    entries = [each for each in entries if each["name"] in ("shown", "metadata")]
    found = {
        each["args"]["id"]: next(e["args"]["time"] for e in entries[n:] if e["name"] == "shown")
        for n, each in enumerate(entries)
        if each["name"] == "metadata"
    }
    expected = {"15": 1.5} if start else {"0": 0, "5": 0.5, "15": 1.5}
    assert found == pytest.approx(expected, abs=0.045)
