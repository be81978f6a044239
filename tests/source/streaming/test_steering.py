"""Content steering. The pathways are the folders `one` and `two` of one origin."""

import json
import re
import threading
from itertools import groupby, pairwise
from urllib.parse import parse_qs, urlsplit

import pytest

from player.model.events import EventKind
from player.source.net.credentials import Credentials
from player.source.net.network import Network
from tests.support.reading import opened
from tests.support.scripted_server import scripted_server
from tests.support.stream_origin import on_air, redundant, tuned_in

FORMS = ["timeline", "hls"]


def steering(*priority, **more):
    fields = {name.replace("_", "-"): value for name, value in more.items()}
    return {"VERSION": 1, "TTL": 4, "PATHWAY-PRIORITY": priority, **fields}


def clone(**replacement):
    fields = {name.replace("_", "-"): value for name, value in replacement.items()}
    return [{"BASE-ID": "one", "ID": "new", "URI-REPLACEMENT": fields}]


def steered(channel, answer, default="one", server="steer?token=hush", more="", broken="/none"):
    """`answer()` gives JSON, bytes or a status. Paths that begin with `broken` fail from 106 s."""

    def edit(text):
        if "STREAM-INF" not in text:
            return text
        names = r',PATHWAY-ID="\2",STABLE-VARIANT-ID="\3"'
        text = re.sub(
            r"(INF:.*)\n(\w+)/(\w+)\.m3u8", rf"\1{names}\n\2/\3.m3u8?v=1", redundant(text)
        )
        return f'{text}\n#EXT-X-CONTENT-STEERING:SERVER-URI="{server}",PATHWAY-ID="{default}"'

    def fault(request):
        if request.path.startswith(broken) and channel.clock.now() > 106:
            request.reply(status=404)
        elif not request.path.startswith("/steer"):
            return False
        elif isinstance(body := answer(), int):
            request.reply(status=body, headers={"Retry-After": 7} if body == 429 else {})
        else:
            request.reply(body if isinstance(body, bytes) else json.dumps(body).encode())
        return True

    channel.edit, channel.fault = edit, fault
    if channel.form != "hls":
        bases = (f'<BaseURL serviceLocation="{n}">{n}/</BaseURL>' for n in ("one", "two"))
        element = f'<ContentSteering defaultServiceLocation="{default}" {more}>{server}'
        channel.lines = f"{''.join(bases)}{element}</ContentSteering>"


def pathways_used(channel, track):
    found = (re.match(rf"/(\w+)/{track}\d+\.m4s", path) for _, path in channel.asked)
    return [name for name, _ in groupby(match[1] for match in found if match)]


def polls(channel):
    return [(time, path) for time, path in channel.asked if path.startswith("/steer")]


def watch(channel, seconds=20, **options):
    with tuned_in(channel, **options) as viewer:
        viewer.watch(seconds)
    assert (viewer.jumps, viewer.stalls) == ([], [])
    assert viewer.heard == pytest.approx(seconds, abs=2)
    return viewer


@pytest.mark.parametrize("form", FORMS)
def test_every_track_follows_the_priority(workshop, form):
    def answer():
        order = ("one", "two") if 106 < channel.clock.now() < 114 else ("two", "one")
        return steering(*order, RELOAD_URI="steer2?_HLS_pathway=old&_DASH_pathway=old")

    with on_air(workshop, form=form) as channel:
        steered(channel, answer, default="two")
        viewer = watch(channel, 24, events=(events := []))
    assert viewer.news == []
    assert [pathways_used(channel, t) for t in ("hi", "a", "t")] == [["two", "one", "two"]] * 3
    assert [b - a for (a, _), (b, _) in pairwise(polls(channel))][:5] == [4] * 5
    paths = [urlsplit(path) for _, path in polls(channel)]
    assert [path.path for path in paths[:3]] == ["/steer", "/steer2", "/steer2"]
    report, prefix = parse_qs(paths[3].query), "_HLS" if form == "hls" else "_DASH"
    assert report[f"{prefix}_pathway"] == ["one" if form == "hls" else '"one"']
    assert int(report[f"{prefix}_throughput"][0]) > 0
    orders = [event.details["pathways"] for event in events if event.kind is EventKind.STEERING]
    assert orders == [["two", "one"], ["one", "two"], ["two", "one"]]


@pytest.mark.parametrize("holder", ["{}", "<ServiceDescription>{}</ServiceDescription>"])
def test_query_before_start(workshop, holder):
    with on_air(workshop) as channel:
        answer = steering("two", "one")
        steered(channel, lambda: channel.clock.sleep(1) or answer, more='queryBeforeStart="true"')
        channel.lines = re.sub("<ContentSteering.*", holder.format(r"\g<0>"), channel.lines)
        watch(channel, 4)
    assert pathways_used(channel, "hi") == ["two"]
    assert polls(channel)[0][1] == "/steer?token=hush"


@pytest.mark.parametrize("form", FORMS)
def test_a_failing_pathway_gives_way_to_the_next(workshop, form):
    with on_air(workshop, form=form) as channel:
        steered(channel, lambda: steering("one", "two"), broken="/one/")
        viewer = watch(channel)
    assert pathways_used(channel, "hi") == pathways_used(channel, "a") == ["one", "two"]
    assert all("going on with" in notice for notice in viewer.news) and viewer.news


def test_hls_pathways_need_not_state_the_same_bit_rates(workshop):
    with on_air(workshop, form="hls") as channel:
        steered(channel, lambda: steering("two" if channel.clock.now() > 106 else "one"))
        edit = channel.edit
        channel.edit = lambda text: edit(text).replace("240000", "250000", 1)
        watch(channel)
    assert pathways_used(channel, "hi") == pathways_used(channel, "a") == ["one", "two"]


@pytest.mark.parametrize("form", FORMS)
def test_a_clone_has_its_own_host_and_parameters_but_no_credentials(workshop, form):
    network = Network(Credentials({"Authorization": "hush", "Referer": "home"}, {}, False))
    with on_air(workshop, form=form) as channel, scripted_server(channel.answer) as other:
        clones = clone(HOST=urlsplit(other.url).netloc, PARAMS={"v": "2", "a": "b c&d"})
        # Entries of unknown types are ignored.
        answer = steering("new", 7, "one", PATHWAY_CLONES=[True, *clones])
        steered(channel, lambda: answer if channel.clock.now() > 104 else steering("one"))
        assert watch(channel, network=network).news == []
    ending = ".m3u8" if form == "hls" else ".m4s"
    asked = [urlsplit(request.path) for request in other.requests]
    assert {url.query for url in asked if url.path.endswith(ending)} == {"a=b%20c%26d&v=2"}
    assert {"/one/hi57.m4s", "/one/a57.m4s", "/one/t57.m4s"} <= {url.path for url in asked}
    sent = {(r.headers["Authorization"], r.headers["Referer"]) for r in other.requests}
    assert sent == {(None, "home")}


def test_a_clone_may_give_a_variant_an_address_of_its_own(workshop):
    with on_air(workshop, form="hls") as channel:
        clones = clone(PER_VARIANT_URIS={"hi": "/three/hi.m3u8"})
        steered(channel, lambda: steering("new", PATHWAY_CLONES=clones))
        watch(channel, 10)
    assert (pathways_used(channel, "hi")[-1], pathways_used(channel, "a")) == ("three", ["one"])


@pytest.mark.parametrize(
    ("answer", "cause", "waits"),
    [
        (500, "500", [4, 4, 4]),
        (410, "410", [4]),
        (429, "429", [4, 7]),
        (b"[" * 5000, "not a steering manifest", [4, 4, 4]),
        (b" " * (2 << 20), "over the limit", [4, 4, 4]),
        (steering("one", VERSION=2), "version 1", [4, 4, 4]),
        (steering("one", TTL="soon"), "not a steering manifest", [4, 4, 4]),
        (steering("new", PATHWAY_CLONES=clone(HOST="a@b/c")), "not a steering", [4, 4, 4]),
        (steering("one", RELOAD_URI="file:///tmp/steering.json"), "a local file", [4, 4, 4]),
        (
            steering("new", PATHWAY_CLONES=clone(PER_VARIANT_URIS={"hi": "file:///tmp/a.m3u8"})),
            "a local file",
            [4, 4, 4],
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_answer_is_named_and_changes_nothing(workshop, answer, cause, waits):
    with on_air(workshop, form="hls") as channel:
        steered(channel, lambda: answer if polls(channel)[1:] else steering("two"), default="two")
        viewer = watch(channel, 13, events=(events := []))
    (notice,) = viewer.news
    assert cause in notice and "hush" not in repr(events)
    assert pathways_used(channel, "hi") == ["two"]
    assert [b - a for (a, _), (b, _) in pairwise(polls(channel))] == waits


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("answers", [True, False])
def test_polling_holds_nothing_up_and_ends_with_the_source(workshop, form, answers):
    """By the real clock, with a server that answers at once or never."""
    asked, released, before = threading.Event(), threading.Event(), set(threading.enumerate())

    def answer():
        asked.set()
        released.wait(0 if answers else 30)
        return steering("one", TTL=300)

    with on_air(workshop, form=form, ends_at=8) as channel:
        steered(channel, answer)
        with opened(channel.url):
            assert asked.wait(10)
            (thread,) = (t for t in set(threading.enumerate()) - before if "steering" in t.name)
        thread.join(5)
        is_alive = thread.is_alive()
        released.set()
    assert not is_alive
