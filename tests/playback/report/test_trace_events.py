"""The file that `--timeline` writes."""

import json
import math
import threading
import tracemalloc
from collections import Counter, defaultdict
from contextlib import closing
from itertools import pairwise

from player.model.events import Event, EventKind
from player.playback.report.trace_events import TimelineFile
from tests.support import scripted_viewer
from tests.support.display_record import events_of
from tests.support.file_server import file_server
from tests.support.playing import play
from tests.support.programmes import choice_of_tracks


def test_it_agrees_with_the_report(tmp_path):
    timeline = tmp_path / "timeline.json"
    words = ("demo", "--headless", "--untimed", "--geometry=96x54", "--frames=12")
    result, report = play(tmp_path, *words, "--timeline", timeline)
    assert result.returncode == 0, result.stderr
    threads, milliseconds = defaultdict(list), Counter()
    for event in json.loads(timeline.read_text())["traceEvents"]:
        if event["ph"] == "X":
            threads[event["tid"]].append((event["ts"], event["ts"] + event["dur"]))
            milliseconds[event["name"]] += event["dur"] / 1000
    assert milliseconds.keys() == report["stages"].keys()
    for name, summary in report["stages"].items():
        assert milliseconds[name] > summary["mean_ms"] * summary["count"] - 0.1, name
    for stages in threads.values():  # Perfetto drops a stage that half overlaps another
        assert all(a[1] <= b[0] for a, b in pairwise(sorted(stages)))
    assert threads.keys() <= {event["tid"] for event in events_of(timeline, "thread_name")}
    assert len(events_of(timeline, "shown")) == 12


def test_memory_does_not_grow_with_the_run(tmp_path):
    timeline, text = tmp_path / "timeline.json", '"]}\n\udcff'
    with closing(TimelineFile(timeline, ())) as file:
        tracemalloc.start()
        for second in range(2000):
            file.on_stage("upload", second, second + 0.5)
            file.on_event(
                Event(EventKind.REQUEST, details={"url": text}, since=second, at=second + 2)
            )
            file.on_event(Event(EventKind.FRAME_SHOWN, time=second, at=second))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < timeline.stat().st_size / 10
    assert events_of(timeline, "download")[0]["args"] == {"url": text}


def test_every_kind_of_event_reaches_it_with_its_fields(tmp_path):
    with closing(TimelineFile(tmp_path / "t.json", ())) as file:
        for kind in EventKind:
            file.on_event(Event(kind, track="audio", time=1.5, duration=math.inf, cause=kind))
    written = json.loads((tmp_path / "t.json").read_text())["traceEvents"][2:]
    assert len({event["name"] for event in written}) == len(EventKind)
    for kind, event in zip(EventKind, written, strict=True):
        assert event["args"].items() >= {"track": "audio", "time": 1.5, "cause": kind}.items()


def test_players_side_by_side_each_write_only_their_own(workshop, tmp_path):
    together, reports = threading.Barrier(2, timeout=60), {}

    def watch(url, frames):
        def script(_, count):
            return count in (1, frames) and together.wait()

        fields = {"untimed": True, "frames": frames, "timeline": tmp_path / f"{frames}.json"}
        reports[frames], _, _ = scripted_viewer.play(url, script, **fields)

    folder = choice_of_tracks(workshop)
    with file_server(folder) as first, file_server(folder) as second:
        urls = {3: f"{first.url}/both.mp4", 5: f"{second.url}/both.mp4"}
        other = threading.Thread(target=watch, args=(urls[3], 3))
        other.start()
        watch(urls[5], 5)
        other.join()
    for frames, url in urls.items():
        timeline = tmp_path / f"{frames}.json"
        assert len(events_of(timeline, "shown")) == len(events_of(timeline, "composite")) == frames
        began = [event for event in events_of(timeline, "download") if event["ph"] == "b"]
        assert [event["args"]["url"] for event in began] == [url] * reports[frames]["requests"]
