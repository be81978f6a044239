"""A channel on a loopback server: one clip over and over, as DASH and HLS, by simulated time."""

import math
import os
import re
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import urlsplit

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from player.model.frames import AudioChunk, VideoFrame
from player.source.presentation import BehindLiveWindow
from tests.support.clips import ffmpeg, frame_digests
from tests.support.packaged import keys
from tests.support.reading import digest, opened
from tests.support.scripted_server import scripted_server
from tests.support.stream_clock import UNIX_TIME_AT_ZERO, SimulatedClock

STEP = int(os.environ.get("PPLAY_TEST_LIVE_STEP", 2))  # a segment's seconds; only for long runs
RATE, LOOP = 2, 4  # frames a second, and segments in the clip
TICKS = 8000
_INPUTS = {
    "hi": f"testsrc2=s=64x48:r={RATE}:d={STEP * LOOP} -g {STEP * RATE} -bf 0 -sc_threshold 0",
    "lo": f"testsrc2=s=32x24:r={RATE}:d={STEP * LOOP} -g {STEP * RATE} -bf 0 -sc_threshold 0",
    "a": f"sine=r={TICKS}:d={STEP * LOOP} -c:a flac -frame_size {TICKS}",
}
_SHAPES = {"hi": (64, 48, 240_000), "lo": (32, 24, 40_000)}


def encrypted(content, key, iv):
    padder = padding.PKCS7(128).padder()
    padded = padder.update(content) + padder.finalize()
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(padded)


def date(time):
    return datetime.fromtimestamp(UNIX_TIME_AT_ZERO + time, UTC).isoformat()


@cache
def clips(workshop):
    """By name: the initialization, the fragments and, of video, each frame's digest."""

    def make(folder):
        layout = f"-movflags empty_moov+default_base_moof+skip_trailer -frag_duration {STEP}000000"
        for name, given in _INPUTS.items():
            ffmpeg(
                f"-f lavfi -i {given} -video_track_timescale {TICKS} {layout} {name}.mp4", folder
            )

    found = {}
    for name in _INPUTS:
        content = (path := workshop.once("channel", make) / f"{name}.mp4").read_bytes()
        cuts = [0, *(at.start() - 4 for at in re.finditer(b"moof", content)), len(content)]
        init, *fragments = (content[start:end] for start, end in pairwise(cuts))
        found[name] = init, fragments, frame_digests(path) if name in _SHAPES else None
    return found


@dataclass
class Channel:
    """Segment `n` covers the time from `n * STEP`, and is published once that has passed."""

    clips: dict
    clock: SimulatedClock
    form: str = "timeline"  # or number, hls or event
    depth: float = 10 * STEP
    ends_at: float = math.inf
    freezes_at: float = math.inf
    period: float = math.inf  # the length of each; in HLS, between discontinuities
    key_period: int = 0  # segments under each AES-128 key
    renditions: tuple = ("hi",)
    attributes: str = ""  # of the MPD element
    lines: str = ""  # more elements, or more tags
    line_rate: object = None  # bits a second, by time; video is padded to its stated rate
    fault: object = None  # may answer in the server's place, and returns true if it did
    edit: object = str  # applied to each manifest
    began: float = 0  # when its encoder last started
    asked: list = field(default_factory=list)  # (time, path)

    @property
    def entry(self):
        return "m.mpd" if self.form in ("timeline", "number") else "m.m3u8"

    def digest_at(self, time, name="hi"):
        digests = self.clips[name][2]
        return digests[round(time * RATE) % len(digests)]

    def answer(self, request):
        name = urlsplit(request.path).path.rpartition("/")[2]
        self.asked.append((self.clock.now(), request.path))
        if not (self.fault and self.fault(request)):
            body = self.content(name)
            request.reply(status=404) if body is None else request.reply(body)

    def content(self, name):
        track, number, suffix = re.fullmatch(r"([a-z]+)(\d*)\.?(\w*)", name).groups()
        if suffix == "mpd":
            return self.edit(self._mpd()).encode()
        if suffix == "m3u8":
            return self.edit(
                self._multivariant() if track == "m" else self._playlist(track)
            ).encode()
        if track == "time":
            return date(self.clock.now()).encode()
        if track == "key":
            return _key(int(number))
        if not number:
            return self.clips[track][0]
        if int(number) not in range(self.listed().start - 2, self.listed().stop):
            return None
        return self._segment(track, int(number))

    def listed(self):
        stop = int(min(self.clock.now(), self.ends_at, self.freezes_at) / STEP - self.began / STEP)
        return range(0 if self.form == "event" else max(stop - int(self.depth / STEP), 0), stop)

    def _segment(self, track, number):
        time = number * STEP % self.period  # each period's timestamps start again
        if track == "t":
            at = f"{time // 3600:02.0f}:{time // 60 % 60:02.0f}:{time % 60:02.0f}"
            tie = "X-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000"
            content = f"WEBVTT\n{tie}\n\n{at}.250 --> {at}.750\nCue {number}\n".encode()
        else:
            content = self.clips[track][1][number % LOOP]
            place = content.index(b"tfdt") + 8
            content = content[:place] + round(time * TICKS).to_bytes(8) + content[place + 8 :]
        if self.line_rate and track in _SHAPES:
            spare = _SHAPES[track][2] * STEP // 8 - len(content)
            content += spare.to_bytes(4) + b"free" + bytes(spare - 8)
            left = 8 * len(content)
            while left > 0:
                left -= self.line_rate(self.clock.now()) * 0.1
                self.clock.sleep(0.1)
        if self.key_period:
            return encrypted(content, _key(number // self.key_period), number.to_bytes(16))
        return content

    def _mpd(self):
        listed, has_ended = self.listed(), self.clock.now() >= self.ends_at
        kind = f'type="dynamic" minimumUpdatePeriod="PT{STEP}S" '
        kind += f'availabilityStartTime="{date(self.began)}"'
        if has_ended:
            kind = f'type="static" mediaPresentationDuration="PT{self.ends_at}S"'
        each = int(min(self.period / STEP, 1e9))
        last = listed.stop - (has_ended or self.form == "timeline")
        periods = (
            self._period(range(first, first + each), listed)
            for first in range(listed.start // each * each, last + 1, each)
        )
        return (
            f'<MPD {kind} timeShiftBufferDepth="PT{self.depth}S" {self.attributes}>'
            f"{self.lines}{''.join(periods)}</MPD>"
        )

    def _period(self, numbers, listed):
        own = range(max(numbers.start, listed.start), min(numbers.stop, listed.stop))
        timing = f'startNumber="{numbers.start}" duration="{STEP}">'
        if self.form == "timeline":
            entries = "".join(f'<S t="{(n - numbers.start) * STEP}" d="{STEP}"/>' for n in own)
            timing = f'startNumber="{own.start}"><SegmentTimeline>{entries}</SegmentTimeline>'
        videos = "".join(
            '<Representation id="{}" width="{}" height="{}" bandwidth="{}"/>'.format(n, *_SHAPES[n])
            for n in self.renditions
        )
        return (
            f'<Period id="{numbers.start}" start="PT{numbers.start * STEP}S">'
            '<SegmentTemplate initialization="$RepresentationID$.mp4" '
            f'media="$RepresentationID$$Number$.m4s" {timing}</SegmentTemplate>'
            f'<AdaptationSet mimeType="video/mp4">{videos}</AdaptationSet>'
            '<AdaptationSet mimeType="audio/mp4"><Representation id="a"/></AdaptationSet>'
            '<AdaptationSet mimeType="text/vtt"><SegmentTemplate initialization=""/>'
            '<Representation id="t"/></AdaptationSet></Period>'
        )

    def _multivariant(self):
        lines = [
            "#EXTM3U",
            '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Sound",URI="a.m3u8"',
            '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="t",NAME="Text",URI="t.m3u8"',
        ]
        for name in self.renditions:
            shape = "RESOLUTION={}x{},BANDWIDTH={}".format(*_SHAPES[name])
            lines += [f'#EXT-X-STREAM-INF:{shape},AUDIO="a",SUBTITLES="t"', f"{name}.m3u8"]
        return "\n".join(lines)

    def _playlist(self, track):
        listed = self.listed()
        lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{STEP}", self.lines]
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{listed.start}"]
        lines += [f"#EXT-X-DISCONTINUITY-SEQUENCE:{int(listed.start * STEP // self.period)}"]
        lines += ["#EXT-X-PLAYLIST-TYPE:EVENT"] * (self.form == "event")
        lines += [f'#EXT-X-MAP:URI="{track}.mp4"'] * (track != "t")
        for number in listed:
            if number > listed.start and number * STEP % self.period == 0:
                lines += ["#EXT-X-DISCONTINUITY"]
            if self.key_period:
                lines += [f'#EXT-X-KEY:METHOD=AES-128,URI="key{number // self.key_period}"']
            lines += [f"#EXTINF:{STEP},", f"{track}{number}.m4s"]
        return "\n".join(lines + ["#EXT-X-ENDLIST"] * (self.clock.now() >= self.ends_at))


def redundant(text):
    """A multivariant playlist's streams, under `one/` and again under `two/`."""
    if "STREAM-INF" not in text:
        return text
    listed = text.removeprefix("#EXTM3U")
    return "#EXTM3U" + "".join(
        re.sub(r"\w+\.m3u8", rf"{cdn}/\g<0>", re.sub(r'="([at])"', rf'="\1-{cdn}"', listed))
        for cdn in ("one", "two")
    )


def _key(number):
    return b"key %12d" % number


@contextmanager
def on_air(workshop, now=100.5, **settings):
    channel = Channel(clips(workshop), SimulatedClock(now), **settings)
    with scripted_server(channel.answer) as server:
        channel.server, channel.url = server, f"{server.url}/{channel.entry}"
        try:
            yield channel
        finally:
            channel.clock.stop()


class Viewer:
    """Shows each frame when it is due, with captions. A frame that comes late is a stall.

    Its times are the channel's own, found from the first frame's place in the window.
    """

    def __init__(self, channel, source, news, first_listed):
        self.source, self.news, self._channel = source, news, channel
        self.frames, self.cues, self.stalls, self.rejoins = [], [], [], 0
        self.heard = 0.0
        self.zero = source.presentation.origin
        if channel.entry.endswith("m3u8"):  # a playlist counts from its first segment
            self.zero += first_listed * STEP
        self._feed = None
        self.seek(self.zero + source.presentation.entry)

    def seek(self, time):
        self._items, self._lag = self.source.read(time - self.zero), None
        if self._feed:
            self._feed.close()
        self._feed = self.source.captions(self.source.info.text_tracks[0], time - self.zero)

    def pause(self, seconds):
        self._channel.clock.sleep(seconds)
        self._lag = None

    def watch(self, seconds=math.inf):
        """For so long, or until the end."""
        clock = self._channel.clock
        until = clock.now() + seconds
        while clock.now() < until:
            try:
                item = next(self._items, None)
            except BehindLiveWindow:
                self.rejoins += 1
                self.seek(self.zero + self.source.presentation.live_window().live)
                continue
            if item is None:
                break
            if isinstance(item, AudioChunk):
                self.heard += len(item.samples) / item.RATE
            elif isinstance(item, VideoFrame):
                self._show(item, clock)
        return self

    def _show(self, frame, clock):
        time = frame.time + self.zero
        lag = clock.now() - time
        if self._lag is not None and lag > self._lag + 0.001:
            self.stalls.append(time)
        self._lag = lag if self._lag is None else max(lag, self._lag)
        clock.sleep(self._lag - lag)
        name = "hi" if frame.format.width == _SHAPES["hi"][0] else "lo"
        assert digest(frame) == self._channel.digest_at(time, name), f"the wrong frame at {time}"
        self.frames.append(SimpleNamespace(time=time, name=name, behind=self._lag))
        for text in self._feed.take(frame.time + 0.5):
            found = re.search(rb"(\d\d):(\d\d):(\d\d\.\d+) -->.*\nCue (\d+)", text.data)
            written = int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3])
            self.cues.append((int(found[4]), written + text.time + self.zero, time))

    @property
    def jumps(self):
        """Where the next frame was not the one that follows."""
        pairs = pairwise(frame.time for frame in self.frames)
        return [(one, other) for one, other in pairs if abs(other - one - 1 / RATE) > 0.001]


@contextmanager
def tuned_in(channel, **wishes):
    news, first_listed = [], channel.listed().start
    with opened(channel.url, keys({}), news, clock=channel.clock, **wishes) as source:
        yield Viewer(channel, source, news, first_listed)
