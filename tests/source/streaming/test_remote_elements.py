"""Periods and other elements that an MPD links to with xlink:href."""

import re

import pytest

from player.errors import InputError
from player.source import limits
from player.source.net.credentials import Credentials
from player.source.net.network import Network
from tests.support.reading import opened, play
from tests.support.scripted_server import scripted_server
from tests.support.stream_origin import on_air, tuned_in

ON_DEMAND = {"ends_at": 18, "period": 6}  # periods 0, 3 and 6, each named by its first segment
PERIOD = r'<Period id="{}" start="(\w+)">(.*?)</Period>'


def link(address, more='xlink:actuate="onLoad"', inside="", tag="Period"):
    namespace = 'xmlns:xlink="http://www.w3.org/1999/xlink"'
    return f'<{tag} {namespace} xlink:href="{address}" {more}>{inside}</{tag}>'


def with_advert(channel, linked, answers, number=3):
    """Put `linked` in one period's place. Any text may use {start} and {content} of that period.

    `answers` has a body, a status or a function that gives either, for each path.
    """
    period = {}

    def edit(text):
        if channel.form == "number" and f'<Period id="{number}"' not in text:
            future = channel._period(range(number, number + 3), channel.listed())
            text = text.replace("</MPD>", f"{future}</MPD>")
        if found := re.search(PERIOD.format(number), text):
            period.update(start=found[1], content=found[2], now=channel.clock.now())
            text = text.replace(found[0], linked.format(**period))
        return text

    def fault(request):
        if (answer := answers.get(request.path.partition("?")[0])) is None:
            return False
        answer = answer() if callable(answer) else answer
        if isinstance(answer, int):
            request.reply(status=answer)
        else:
            request.reply(answer.format(**period).encode())
        return True

    channel.edit, channel.fault = edit, fault


def in_sequence(channel):
    """State each period's length and not its start, so that an advert moves the later ones."""
    edit = channel.edit
    channel.edit = lambda text: re.sub(r'(<Period id="\d+") start="\w+"', rf"\1 {SIX}", edit(text))


def segments_asked(channel):
    return [int(n[1]) for _, path in channel.asked if (n := re.search(r"/hi(\d+)\.m4s", path))]


def times_asked(channel, start):
    return [time for time, path in channel.asked if path.startswith(start)]


SIX = 'duration="PT6S"'
ADVERT = f"<Period {SIX}>{{content}}</Period>"
TWO_ADVERTS = """<?xml version="1.0"?>
<Period start="PT0S">{content}</Period> <Period start="PT2S" duration="PT4S">{later}</Period>"""


@pytest.mark.parametrize(
    ("linked", "answers"),
    [
        (link("ad"), {"/ad": ADVERT}),
        (link("ad", 'xlink:actuate="onRequest"'), {"/ad": ADVERT}),
        (link("ad", SIX), {"/ad": "<Period>{content}</Period>"}),
        (link("ad"), {"/ad": f'\ufeff<Period start="PT0S" {SIX}>{{content}}</Period>'}),
        (link("ad", inside="<AdaptationSet/>"), {"/ad": ADVERT}),
        (link("a/x"), {"/a/x": link("b/x"), "/a/b/x": link("b/x"), "/a/b/b/x": ADVERT}),
    ],
)
def test_a_remote_period_plays_in_its_place(workshop, linked, answers):
    with on_air(workshop, **ON_DEMAND) as channel:
        with_advert(channel, linked, answers)
        in_sequence(channel)
        with tuned_in(channel) as viewer:
            viewer.watch()
    assert (len(viewer.frames), viewer.jumps, viewer.news) == (36, [], [])
    assert [len(times_asked(channel, path)) for path in answers] == [1] * len(answers)


def test_an_answer_may_hold_several_periods_that_count_from_zero(workshop):
    with on_air(workshop, **ON_DEMAND) as channel:
        content = re.search(PERIOD.format(3), channel._mpd())[2]
        later = content.replace("media=", 'presentationTimeOffset="2" media=')
        answer = TWO_ADVERTS.replace("{later}", later)
        with_advert(channel, link("ad", 'start="{start}"'), {"/ad": answer})
        with tuned_in(channel) as viewer:
            assert viewer.source.presentation.period_count == 4
            viewer.watch()
    assert (len(viewer.frames), viewer.jumps, viewer.news) == (36, [], [])


def test_an_adaptation_set_may_be_remote(workshop):
    audio = '<AdaptationSet mimeType="audio/mp4"><Representation id="a"/></AdaptationSet>'
    with on_air(workshop, **ON_DEMAND) as channel:
        with_advert(channel, "", {"/sound": audio})
        channel.edit = lambda text: text.replace(audio, link("sound", tag="AdaptationSet"))
        with tuned_in(channel) as viewer:
            assert viewer.watch().heard == pytest.approx(18, abs=0.1)


@pytest.mark.parametrize(
    ("address", "answer"),
    [("urn:mpeg:dash:resolve-to-zero:2013", 500), ("ad", ""), ("ad", 204), ("ad", "<Period/>")],
)
def test_a_period_that_resolves_to_nothing_is_removed_with_its_default(workshop, address, answer):
    with on_air(workshop, **ON_DEMAND) as channel:
        with_advert(channel, link(address, SIX, "{content}"), {"/ad": answer})
        in_sequence(channel)
        played = play(channel.url)
    assert (played.info.duration, len(played.frames), played.news) == (12, 24, [])
    assert segments_asked(channel) == [0, 1, 2, 6, 7, 8]


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ({"/ad": 404}, "the server answered 404"),
        ({"/ad": "<html></html>"}, "something other than Period"),
        ({"/ad": "<Period"}, "not well-formed"),
        ({"/ad": '<Period duration="long">{content}</Period>'}, "a duration that is not"),
        ({"/ad": '<!DOCTYPE a [<!ENTITY b "c">]><Period/>'}, "not well-formed"),
        ({"/ad": ADVERT.replace(">", "><BaseURL>file:///tmp/</BaseURL>", 1)}, "a local file"),
        ({"/ad": " " * 30_000}, "over the limit"),
    ],
)
def test_a_link_that_fails_is_named_and_costs_only_itself(workshop, monkeypatch, answers, cause):
    has_default = "answered" in cause or "duration" in cause
    monkeypatch.setattr(limits, "MANIFEST_BYTES", 20_000)
    with on_air(workshop, **ON_DEMAND) as channel:
        with_advert(channel, link("ad?token=hush", SIX, "{content}" * has_default), answers)
        in_sequence(channel)
        with opened(channel.url, news=(news := [])) as source:
            assert source.info.duration == 12 + 6 * has_default
    (notice,) = news
    assert cause in notice and "hush" not in notice
    assert notice.endswith("its default content is used" if has_default else "it is left out")


@pytest.mark.parametrize(
    ("answers", "cause", "requests"),
    [
        ({"/ad": link("ad")}, "form a loop", 1),
        ({"/ad": link("ad2"), "/ad2": link("./ad")}, "form a loop", 2),
        ({f"/ad{'x' * n}": link(f"adx{'x' * n}") for n in range(9)}, "nested over 4 deep", 4),
        ({"/ad": link("file:///tmp/period.xml")}, "a local file", 1),
        # Expanded in full, these three short answers would make 27 million periods.
        ({"/ad": link("ad2") * 300, "/ad2": link("ad3") * 300, "/ad3": ADVERT * 300}, "over", 3),
    ],
)
def test_links_inside_links_are_bounded(workshop, monkeypatch, answers, cause, requests):
    monkeypatch.setattr(limits, "MANIFEST_BYTES", 400_000)
    with on_air(workshop, **ON_DEMAND) as channel:
        with_advert(channel, link("ad"), answers)
        in_sequence(channel)
        opened(channel.url, news=(news := [])).close()
    assert cause in news[0] and len(news) <= 2
    assert len(times_asked(channel, "/ad")) == requests


def test_slow_links_share_one_time_limit(workshop):
    with on_air(workshop, **ON_DEMAND) as channel:
        links = "".join(link(f"ad?{number}") for number in range(100))
        with_advert(channel, links, {"/ad": lambda: channel.clock.sleep(8) or ""})
        in_sequence(channel)
        opened(channel.url, news=(news := []), clock=channel.clock).close()
    assert len(times_asked(channel, "/ad")) == 4
    assert ["taken too long" in notice for notice in news] == [True]


def test_a_manifest_whose_only_period_fails_is_refused(workshop):
    with on_air(workshop, ends_at=6) as channel:
        with_advert(channel, link("ad"), {"/ad": 404}, number=0)
        with pytest.raises(InputError, match=r"all remote, and none loads .*404"):
            opened(channel.url)


def test_a_servers_period_in_a_local_manifest_cannot_name_local_files(workshop, tmp_path):
    with on_air(workshop, ends_at=6) as channel:
        answers = {"/ad": ADVERT}
        with_advert(channel, link(f"{channel.server.url}/ad"), answers, number=0)
        (path := tmp_path / "m.mpd").write_bytes(channel.content("m.mpd"))
        assert len(play(path).frames) == 12  # its relative addresses lead to its own server
        answers["/ad"] = ADVERT.replace(">", f"><BaseURL>{tmp_path.as_uri()}/</BaseURL>", 1)
        with pytest.raises(InputError, match="a local file"):
            opened(path)


@pytest.mark.parametrize("is_local", [False, True])
def test_an_advert_server_gets_no_credentials(workshop, tmp_path, is_local):
    network = Network(Credentials({"Authorization": "hush", "Referer": "home"}, {}, False))
    with on_air(workshop, **ON_DEMAND) as channel, scripted_server(lambda r: r.reply()) as adverts:
        channel.lines = f"<BaseURL>{channel.server.url}/</BaseURL>"
        with_advert(channel, link(adverts.url), {})
        (path := tmp_path / "m.mpd").write_bytes(channel.content("m.mpd"))
        opened(path if is_local else channel.url, network=network).close()
    (request,) = adverts.requests
    assert (request.headers["Authorization"], request.headers["Referer"]) == (None, "home")
    assert {r.headers["Authorization"] for r in channel.server.requests} == {"hush"}


@pytest.mark.parametrize("reloads", [True, False])
@pytest.mark.parametrize(("actuate", "time"), [("onLoad", 100.5), ("onRequest", 106)])
def test_a_live_link_is_fetched_once_and_in_time(workshop, actuate, time, reloads):
    linked = link("ad?token={now}", f'start="{{start}}" xlink:actuate="{actuate}"')
    with on_air(workshop, form="number", period=126) as channel:
        with_advert(channel, linked, {"/ad": "<Period>{content}</Period>"}, number=63)
        if not reloads:
            edit = channel.edit
            channel.edit = lambda text: edit(text).replace('minimumUpdatePeriod="PT2S"', "")
        with tuned_in(channel) as viewer:
            viewer.watch(34)
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])
    assert times_asked(channel, "/ad") == [pytest.approx(time, abs=1)]
    assert viewer.source.presentation._tracker.periods[-1].start == 126 < viewer.frames[-1].time


@pytest.mark.parametrize(("until", "notices"), [(112, 0), (1000, 1)])
def test_a_live_link_is_tried_again_until_its_period_starts(workshop, until, notices):
    def answer():
        return 503 if channel.clock.now() < until else "<Period id='ad'>{content}</Period>"

    with on_air(workshop, form="number", period=126) as channel:
        linked = link("ad", 'id="default" start="{start}"', "{content}")
        with_advert(channel, linked, {"/ad": answer}, number=63)
        with tuned_in(channel) as viewer:
            viewer.watch(34)
    assert (viewer.jumps, viewer.stalls, len(viewer.news)) == ([], [], notices)
    assert viewer.source.presentation._tracker.periods[-1].id == ("default" if notices else "ad")
    assert 3 <= len(times_asked(channel, "/ad")) <= 4
