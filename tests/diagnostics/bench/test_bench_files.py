"""The stored format, `--compare` and the page."""

import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.diagnostics.bench.results.answer import answer
from player.diagnostics.bench.results.compare import StoredRun
from player.diagnostics.bench.results.document import (
    ResultKey,
    Series,
    Timing,
    key_of,
    results_of,
    to_json,
)
from player.diagnostics.bench.results.page import render_page
from player.errors import InputError, PlayerError, UsageError

SAMPLE = Path(__file__).with_name("bench_format_1.json")  # never to be regenerated
WITH_GPU_TIME = Path(__file__).with_name("bench_format_1_gpu_time.json")  # nor this


def stored():
    return json.loads(SAMPLE.read_text())


def run_with(busy=0.0, **factors):
    """The sample, with steady times: a millisecond times each variant's factor."""
    document = stored() | {"busy": busy}
    document["results"] = results_of(
        {
            key_of(result): Series(
                [
                    Timing((1 + n / 1000) * factors.get(result["variant"], 1) / 1000)
                    for n in range(16)
                ],
                [ratio["baseline"] for ratio in result["ratios"]],
            )
            for result in document["results"]
        }
    )
    return document


@pytest.fixture
def earlier(tmp_path):
    def load(document):
        (path := tmp_path / "old.json").write_text(json.dumps(document))
        return StoredRun(path)

    return load


def test_a_stored_file_still_opens_and_gives_its_own_figures():
    old = StoredRun(SAMPLE)
    assert list(old.results.values()) == stored()["results"]
    comparison = old.compare(stored())
    assert (comparison.compared, comparison.regressions, comparison.improvements) == (5, [], [])


def test_gpu_and_host_times_are_stored_and_compared():
    old, document = StoredRun(WITH_GPU_TIME), json.loads(WITH_GPU_TIME.read_text())
    assert list(old.results.values()) == document["results"]
    assert old.compare(document).regressions == []
    (flagged,) = (each for each in document["results"] if each["variant"] == "flagged")
    flagged["gpu"]["ratios"][0] |= {"value": 1.2, "low": 1.19, "high": 1.21}
    (line,) = old.compare(document).regressions
    assert line.startswith("upload 64x64 8-bit flagged, GPU time: its ratio to off went from 1.05")
    assert StoredRun(SAMPLE).compare(document).compared == 5


def test_the_answer_gives_each_measures_range_over_its_workloads():
    gpu_ratios = {
        ("upload", "720p"): [1.05],
        ("upload", "1080p"): [1.3],
        ("upload", "2160p"): [1],
        ("composite", "720p"): [1],
        ("composite", "1080p"): [0.99, 1.035],
        ("playback", "720p"): [1],
        ("playback", "1080p"): [0.5, 2],
    }
    series = {}
    for case, factors in gpu_ratios.items():
        series[ResultKey(*case, "off")] = Series([Timing(2, None, 1)] * 16, ())
        times = [Timing(2, None, factor) for factor in (factors * 16)[:16]]
        series[ResultKey(*case, "flagged")] = Series(times, ("off",))
    found = dict(answer({"results": results_of(series)}))
    assert found["GPU time"] == (
        "Slower: upload +5.0% to +30% in 2 of 3 cases. The same: composite within 4%. "
        "Inconclusive: playback in 1 of 2 cases."
    )
    assert list(found) == ["GPU time", "Total time", "To know more"]
    assert "compared no protected work" in answer({"results": []})[0][1]


def test_json_keeps_any_text():
    document = stored() | {"notices": ['"samples": [\n 1,   2]', "\udc80"]}
    assert json.loads(to_json(document)) == document


def test_a_worse_ratio_is_a_regression_and_a_better_one_is_not(earlier):
    worse = earlier(run_with()).compare(run_with(flagged=1.1))
    assert [line.split(" went")[0] for line in worse.regressions] == [
        "upload 64x64 8-bit flagged: its ratio to off",
        "upload 64x64 8-bit flagged: its ratio to unflagged",
    ]
    better = earlier(run_with(flagged=1.1)).compare(run_with())
    assert (len(better.improvements), better.regressions) == (2, [])
    assert not earlier(run_with()).compare(run_with(flagged=1.04)).regressions


def test_everything_slowing_alike_counts_only_on_a_quiet_machine(earlier):
    doubled = dict.fromkeys(stored()["variants"], 2)
    assert len(earlier(run_with()).compare(run_with(**doubled)).regressions) == 4
    busy = earlier(run_with()).compare(run_with(busy=0.6, **doubled))
    assert not busy.regressions
    assert "only ratios are judged" in busy.warnings[0]


def test_a_variant_that_no_longer_runs_is_a_regression(earlier):
    new = run_with()
    new["left_out"] = [key_of(new["results"].pop())._asdict() | {"reason": "no memory"}]
    (line,) = earlier(run_with()).compare(new).regressions
    assert line.endswith("flagged: no longer runs: no memory")


def test_a_new_driver_is_compared_with_a_warning(earlier):
    old, new = run_with(), run_with()
    old["device"] |= {"name": "Radeon (navi21, LLVM 15.0.6, 6.1.0-9-amd64)", "driver": "Mesa 22"}
    new["device"] |= {"name": "Radeon (navi21, LLVM 19.1.7, 6.12.3)", "driver": "Mesa 25"}
    assert "driver was Mesa 22, and is Mesa 25" in earlier(old).compare(new).warnings


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"protection": "hardware"}, "at level hardware, not on"),
        ({"device": {"name": "Radeon"}}, "measured on Radeon"),
        ({"results": []}, "no result in common"),
    ],
)
def test_unlike_runs_are_refused(earlier, change, complaint):
    with pytest.raises(UsageError, match=complaint):
        earlier(stored() | change).compare(stored())


def _with_samples(samples):
    document = stored()
    document["results"][0]["samples"] = samples
    return json.dumps(document)


MALFORMED = {
    "empty": "",
    "list": "[]",
    "deep": "[" * 100_000,
    "report": '{"format": 1, "protection": "off"}',
    "newer": json.dumps(stored() | {"format": 2}),
    "cut": SAMPLE.read_text()[:900],
    "unpaired": _with_samples([1] * 17),
    "none": _with_samples([]),
    "gpu": WITH_GPU_TIME.read_text().replace('"samples": [0.0002, ', '"samples": [1, 0.0002, '),
    "zero": _with_samples([0] * 16),
    "nan": _with_samples([float("nan")] * 16),
    "huge": _with_samples([10**400] * 16),
}


@pytest.mark.parametrize("kind", MALFORMED)
def test_a_malformed_file_gets_one_line(tmp_path, kind):
    (path := tmp_path / "old.json").write_text(MALFORMED[kind])
    with pytest.raises(InputError, match=r"\A.*cannot compare with it: .*pplay bench --json`\Z"):
        StoredRun(path)


@given(st.data())
def test_no_changed_field_crashes_a_comparison(tmp_path_factory, data):
    holder = document = stored()
    while True:
        names = list(holder) if isinstance(holder, dict) else range(len(holder))
        name = data.draw(st.sampled_from(names))
        if not (holder[name] and isinstance(holder[name], dict | list)):
            break
        if data.draw(st.integers(0, 3)) == 3:
            break
        holder = holder[name]
    holder[name] = data.draw(st.sampled_from([None, True, -1, 1e308, "x", [], [[]], {}]))
    (path := tmp_path_factory.getbasetemp() / "changed.json").write_text(json.dumps(document))
    try:
        assert StoredRun(path).compare(stored()).compared
    except PlayerError as error:
        assert str(error).startswith(str(path))


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.attributes, self.text = [], set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, text):
        self.text += text


def test_the_page_has_charts_and_fetches_nothing():
    page = render_page(stored())
    tags = Tags(page)
    assert tags.names.count("circle") == 5  # one for each ratio
    assert not {"script", "link", "img"} & set(tags.names)
    assert not {"src", "href"} & tags.attributes
    assert not re.search(r"url\(|@import", page)
    assert tags.text.index("not protected hardware") < tags.text.index("Total time")
    assert tags.text.index("upload") < tags.text.index("driver") < tags.text.index("Median")


def test_outside_text_stays_text_on_the_page(earlier):
    markup = '</title><b id="x">&amp;'
    document = stored()
    document["device"] |= {"name": markup, "driver": markup}
    document["run"]["profile"] = markup
    document["notices"].append(markup)
    document["left_out"].append(
        {"measure": "upload", "workload": "720p", "variant": None, "reason": markup}
    )
    comparison = earlier(document | {"run": {markup: markup}}).compare(document)
    tags = Tags(render_page(document, comparison))
    assert "b" not in tags.names
    assert tags.text.count(markup) == 9
