"""The file that `--timeline` writes."""

import json
import tracemalloc
from collections import Counter, defaultdict
from contextlib import closing
from itertools import pairwise

from player.model.events import Event, EventKind
from player.playback.report.trace_events import TimelineFile
from tests.support.display_record import events_of
from tests.support.playing import play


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
