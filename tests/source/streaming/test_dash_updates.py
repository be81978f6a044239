"""How a live MPD changes: patches, expiry, older copies, later periods and the end."""

import re
import struct
from xml.etree.ElementTree import tostring

import pytest

from player.drm.fields import Malformed
from player.errors import InputError
from player.model.events import EventKind
from player.source.manifest.dash_xml import parse_mpd_xml, patched
from tests.support.reading import opened
from tests.support.stream_origin import STEP, date, on_air, tuned_in


def asked_for(channel, part):
    return [time for time, path in channel.asked if part in path]


def patch(operations, old=0, new=1, name="channel"):
    times = f'originalPublishTime="{date(old)}" publishTime="{date(new)}"'
    namespace = 'xmlns="urn:mpeg:dash:schema:mpd-patch:2020"'
    return f'<Patch {namespace} mpdId="{name}" {times}>{operations}</Patch>'


def small_mpd(inside, time=0, more=' type="dynamic"'):
    return parse_mpd_xml(
        f'<MPD id="channel" publishTime="{date(time)}"{more}>{inside}</MPD>'.encode()
    )


FIRST, SECOND, NEW = '<S t="10" d="2" r="1"/>', '<S d="3"/>', '<S d="9"/>'
LIST = "/MPD/Period[@id='a/b']/SegmentTimeline"


@pytest.mark.parametrize(
    ("operation", "expected"),
    [
        (f'<add sel="{LIST}">{NEW}</add>', FIRST + SECOND + NEW),
        (f'<add sel="{LIST}" pos="prepend">{NEW}</add>', NEW + FIRST + SECOND),
        (f'<add sel="{LIST}/S[1]" pos="after">{NEW}{NEW}</add>', FIRST + NEW * 2 + SECOND),
        (f'<add sel="{LIST}/S[@t=10]" pos="before">{NEW}</add>', NEW + FIRST + SECOND),
        (f"<replace sel=\"{LIST}/S[@t='14']\">{NEW}</replace>", FIRST + NEW),
        (f'<remove sel="{LIST}/S[1]"/><remove sel="{LIST}/S[1]/@d"/>', "<S/>"),
        (f'<add sel="{LIST}/S[2]" type="@r">4</add>', FIRST + '<S d="3" r="4"/>'),
        (f'<replace sel="{LIST}/S[2]/@d">\n  9\n</replace>', FIRST + NEW),
        ('<remove sel="/d:MPD/d:Period[2]/d:SegmentTimeline/d:S[2]"/>', FIRST),
    ],
)
def test_patch_operations(operation, expected):
    form = '<Period/><Period id="a/b"><SegmentTimeline>{}</SegmentTimeline></Period>'
    root = small_mpd(form.format(FIRST + SECOND))
    before = tostring(root)
    result = patched(root, patch(operation).encode())
    assert tostring(result) == tostring(small_mpd(form.format(expected), 1))
    assert tostring(root) == before


def test_a_patch_cannot_take_unbounded_work():
    operations = '<replace sel="/MPD/S[1]/@d">2</replace>' * 2000
    with pytest.raises(Malformed, match="too many operations"):
        patched(small_mpd("<S/>" * 5000), patch(operations).encode())


def with_patches(channel, spoil=str, ttl=60):
    """Each patch replaces the timeline, and ends the presentation when the channel ends."""

    def location():
        return f'<PatchLocation ttl="{ttl}">m.mpp?{channel.listed().stop * STEP}</PatchLocation>'

    def edit(text):
        names = f'<MPD id="channel" publishTime="{date(channel.listed().stop * STEP)}"'
        return text.replace("<MPD", names).replace("<Period", f"{location()}<Period")

    def fault(request):
        path, _, since = request.path.partition("?")
        if path != "/m.mpp":
            return False
        template = re.search("<SegmentTemplate.*?</SegmentTemplate>", channel._mpd())[0]
        operations = f'<replace sel="/MPD/PatchLocation[1]">{location()}</replace>'
        operations += f'<replace sel="/MPD/Period/SegmentTemplate">{template}</replace>'
        if channel.clock.now() >= channel.ends_at:
            operations += '<replace sel="/MPD/@type">static</replace><add sel="/MPD" '
            operations += f'type="@mediaPresentationDuration">PT{channel.ends_at}S</add>'
        if (now := channel.listed().stop * STEP) == int(since):
            answer = 425
        else:
            answer = spoil(patch(operations, int(since), now))
        request.reply(status=answer) if isinstance(answer, int) else request.reply(answer.encode())
        return True

    channel.edit, channel.fault = edit, fault


def test_patches_carry_a_stream_to_its_end(workshop):
    with on_air(workshop, ends_at=120) as channel:
        with_patches(channel)
        with tuned_in(channel) as viewer:
            viewer.watch()
    assert (viewer.frames[-1].time, viewer.jumps, viewer.stalls, viewer.news) == (119.5, [], [], [])
    assert len(asked_for(channel, ".mpd")) == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace('"channel"', '"other"'), "for another manifest"),
        (lambda text: text.replace('originalPublishTime="202', 'originalPublishTime="201'), "vers"),
        (lambda text: text.replace("/Period/", "/Period[7]/"), "does not have"),
        (lambda text: text.replace("/MPD/Period/", "//"), "not supported"),
        (lambda text: text.replace(f'd="{STEP}"', 'd="x"'), "S@d is not a whole number"),
        (lambda text: text.replace("m.mpp?", "file:///tmp/"), "a local file"),
        (lambda text: text[:20], "not well-formed"),
        (lambda _: 410, "410"),
    ],
)
def test_a_bad_patch_is_named_and_the_manifest_is_reloaded_whole(workshop, spoil, cause):
    with on_air(workshop) as channel:
        with_patches(channel, spoil)
        with tuned_in(channel) as viewer:
            viewer.watch(8)
    assert (viewer.jumps, viewer.stalls) == ([], [])
    (notice,) = viewer.news
    assert cause in notice and notice.endswith("so the manifest is reloaded whole")


def test_a_patch_location_is_not_used_after_its_ttl(workshop):
    with on_air(workshop) as channel:
        with_patches(channel, ttl=0.1)
        with tuned_in(channel) as viewer:
            viewer.watch(10)
    assert (asked_for(channel, ".mpp"), viewer.stalls, viewer.news) == ([], [], [])


@pytest.mark.parametrize(
    ("track", "version", "expires"), [("hi", 0, 0), ("a", 1, 0), ("hi", 1, -50)]
)
def test_an_emsg_box_expires_the_manifest(workshop, track, version, expires):
    """The new manifest moves the segments to another folder from 112 s on."""
    names, message = b"urn:mpeg:dash:event:2012\0001\0", date(expires).encode()
    body = b"\0\0\0\0" + names + struct.pack(">IIII", 1, 4, 0xFFFF, 1) + message
    if version:
        body = b"\1\0\0\0" + struct.pack(">IQII", 1, 112, 0xFFFF, 1) + names + message

    def fault(request):
        box = (len(body) + 8).to_bytes(4) + b"emsg" + body
        is_marked = request.path == f"/{track}54.m4s"
        return is_marked and not request.reply(box + channel.content(request.path[1:]))

    def edit(text):
        is_new = channel.clock.now() > 109
        later = channel._period(range(56, 99), channel.listed())
        later = later.replace('media="', 'presentationTimeOffset="112" media="new/')
        text = text.replace('Period="PT2S"', f'Period="PT600S" publishTime="{date(109 * is_new)}"')
        return text.replace("</MPD>", later * is_new + "</MPD>")

    with (
        on_air(workshop, form="number", edit=edit, fault=fault) as channel,
        tuned_in(channel) as viewer,
    ):
        viewer.watch(24)
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])
    applies = expires == 0  # otherwise the box is about a manifest older than ours
    assert len(asked_for(channel, ".mpd")) == 1 + applies
    assert bool(asked_for(channel, "/new/hi56.m4s")) == applies


@pytest.mark.parametrize("form", ["timeline", "number"])
def test_an_older_publish_time_is_ignored(workshop, form):
    copies = []

    def edit(text):
        copies.append(text.replace("<MPD", f'<MPD publishTime="{date(channel.clock.now())}"'))
        return copies[0] if len(copies) in (5, 8) else copies[-1]

    with (
        on_air(workshop, form=form, period=6, edit=edit) as channel,
        tuned_in(channel, events=(events := [])) as viewer,
    ):
        viewer.watch(24)
    assert (viewer.jumps, viewer.stalls, viewer.news, viewer.rejoins) == ([], [], [], 0)
    assert [event.kind for event in events].count(EventKind.STALE_MANIFEST) == 2


def test_a_publish_time_that_stays_older_is_a_clock_put_back(workshop):
    def edit(text):
        now = channel.clock.now()
        return text.replace("<MPD", f'<MPD publishTime="{date(now - 3600 * (now > 105))}"')

    with on_air(workshop, edit=edit) as channel, tuned_in(channel) as viewer:
        viewer.watch(30)
    assert (viewer.jumps, viewer.frames[-1].time > 118) == ([], True)


@pytest.mark.parametrize("style", ["live times", "offset", "from zero"])
def test_a_closing_manifest_plays_to_its_last_segment(workshop, style):
    """It lists four segments that the live one never did, and states only the length it lists."""

    def edit(text):
        if "static" not in text:
            return re.sub(r'<S t="11[2-8]" d="2"/>', "", text)
        text = text.replace('Duration="PT120S"', 'Duration="PT20S"')
        if style == "offset":
            text = text.replace('start="PT0S"', 'start="PT100S"').replace('"PT20S"', '"PT120S"', 1)
        if style != "live times":
            text = text.replace("media=", 'presentationTimeOffset="100" media=')
        return text

    with on_air(workshop, ends_at=120, edit=edit) as channel, tuned_in(channel) as viewer:
        viewer.watch()
    assert (viewer.frames[-1].time, viewer.jumps, viewer.news) == (119.5, [], [])
    assert viewer.heard == pytest.approx(120 - viewer.frames[0].time, abs=0.6)


@pytest.mark.parametrize(
    ("form", "is_live"), [("timeline", True), ("number", True), ("number", False)]
)
def test_an_announced_later_period_is_waited_for(workshop, form, is_live):
    """The 24 s between the periods are more than an origin may otherwise be silent for."""

    def edit(text):
        first, second = (channel._period(r, channel.listed()) for r in (range(54), range(66, 99)))
        first = first.replace('start="PT0S"', 'start="PT0S" duration="PT108S"')
        second = second.replace("media=", 'presentationTimeOffset="132" media=')
        second = re.sub(r'S t="(\d+)"', lambda at: f'S t="{int(at[1]) + 132}"', second)
        return re.sub("<Period.*</Period>", first + second, text)

    settings = {"form": form, "ends_at": 140, "depth": 140, "edit": edit}
    with (
        on_air(workshop, 100.5 if is_live else 150, **settings) as channel,
        tuned_in(channel) as viewer,
    ):
        viewer.seek(100)
        viewer.watch()
    assert (viewer.jumps, viewer.frames[-1].time) == ([(107.5, 132)], 139.5)
    assert all("announces a gap" in notice for notice in viewer.news) and viewer.news


@pytest.mark.parametrize("updates", ['minimumUpdatePeriod="PT2S"', ""])
def test_listed_segments_are_not_asked_for_before_they_are_available(workshop, updates):
    def edit(text):
        future = 'startNumber="0"><SegmentTimeline><S t="0" d="2" r="59"/></SegmentTimeline>'
        text = re.sub("startNumber=.*</SegmentTimeline>", future, text)
        return text.replace('minimumUpdatePeriod="PT2S"', updates)

    with on_air(workshop, edit=edit) as channel, tuned_in(channel) as viewer:
        viewer.watch(20)
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])
    assert viewer.frames[0].behind == pytest.approx(3 * STEP, abs=0.6)
    asked = [(time, re.search(r"(\d+)\.m4s", path)) for time, path in channel.asked]
    assert min(time - (int(n[1]) + 1) * STEP for time, n in asked if n) >= 0


@pytest.mark.parametrize("form", ["timeline", "number"])
def test_availability_end_time_ends_the_stream(workshop, form):
    settings = {"form": form, "freezes_at": 112, "attributes": f'availabilityEndTime="{date(112)}"'}
    with on_air(workshop, **settings) as channel:
        with tuned_in(channel) as viewer:
            viewer.watch()
        assert (viewer.frames[-1].time, viewer.jumps, viewer.news) == (111.5, [], [])
        assert not asked_for(channel, "hi56")
        channel.clock.sleep(200 - channel.clock.now())
        with pytest.raises(InputError, match="stopped being available 88 s ago"):
            opened(channel.url, clock=channel.clock)


@pytest.mark.parametrize("form", ["timeline", "hls"])
@pytest.mark.parametrize("session_seconds", [1000, 7])
def test_reloads_go_where_the_redirect_led_until_that_fails(workshop, form, session_seconds):
    name = "m.mpd" if form == "timeline" else "hi.m3u8"

    def fault(request):
        now = channel.clock.now()
        if request.path == f"/{name}":
            return not request.reply(status=302, headers={"Location": f"/{now}/{name}"})
        opened_at = re.fullmatch(rf"/(.+)/{name}", request.path)
        is_over = opened_at and now > float(opened_at[1]) + session_seconds
        return is_over and not request.reply(status=403)

    with on_air(workshop, form=form, fault=fault) as channel, tuned_in(channel) as viewer:
        viewer.watch(20)
    assert (viewer.jumps, viewer.stalls, viewer.news) == ([], [], [])
    sessions = [path for _, path in channel.asked].count(f"/{name}")
    assert sessions == (1 if session_seconds > 20 else 3)
