"""A low-latency channel: 4 s segments, released in 0.2 s chunks, as DASH and as HLS.

Shaka Packager encrypts one 8 s clip, which then repeats. Media time is the channel's clock.
"""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import parse_qs

from tests.support.clips import ffmpeg, packager
from tests.support.in_process import Refusal
from tests.support.packaged import ONE_KEY

SEGMENT, CHUNK, LOOP = 4, 0.2, 8  # seconds
COUNTER_BITS, COUNTER_CELL = 16, 8  # each picture's number is drawn along its top, in squares
_WINDOW = 8  # segments


def counted_picture(size, rate, seconds):
    """FFmpeg's arguments for a test pattern that shows the number of each frame."""
    bits = f"color=s={COUNTER_BITS}x2:r={rate},geq=lum='16+219*mod(floor(N/pow(2,X)),2)':cb=128"
    strip = f"scale={COUNTER_BITS * COUNTER_CELL}:{COUNTER_CELL}:flags=neighbor"
    graph = f"testsrc2=s={size}:r={rate}:d={seconds}[v];{bits},{strip}[n];[v][n]overlay=shortest=1"
    coding = f"-c:v libx264 -preset veryfast -bf 0 -g {rate * SEGMENT} -sc_threshold 0"
    return f'-filter_complex "{graph}" {coding}'


def make_clips(folder, sizes, rate):
    """`sizes` are by the names of the renditions."""
    ffmpeg(f"-f lavfi -i sine=r=32000:d={LOOP + 1} -frames:a {LOOP * 32000 // 1024} a.aac", folder)
    ffmpeg("-i a.aac -c copy clear-a.mp4", folder)
    for name, size in sizes.items():
        ffmpeg(f"{counted_picture(size, rate, LOOP)} clear-{name}.mp4", folder)
    streams = " ".join(
        f"in=clear-{name}.mp4,stream=0,init_segment={name}.mp4,segment_template={name}$Number$.m4s"
        for name in (*sizes, "a")
    )
    cuts = f"--segment_duration {SEGMENT} --fragment_duration {CHUNK} --nofragment_sap_aligned"
    packager(f"{streams} {ONE_KEY} --clear_lead 0 {cuts}", folder)


def read_clips(folder):
    """By name: the initialization segment, the timescale, and the chunks of each segment."""
    clips = {}
    for path in sorted(folder.glob("clear-*.mp4")):
        name = path.stem.removeprefix("clear-")
        init, segments = (folder / f"{name}.mp4").read_bytes(), []
        place = init.index(b"mdhd") + 16
        timescale = int.from_bytes(init[place : place + 4])
        for number in range(LOOP // SEGMENT):
            content = (folder / f"{name}{number + 1}.m4s").read_bytes()
            cuts = [found.start() - 4 for found in re.finditer(b"moof\0\0\0\x10mfhd", content)]
            chunks = [_with_long_time(content[a:b]) for a, b in pairwise([*cuts, len(content)])]
            ticks = [int.from_bytes(chunk[_time_at(chunk) :][:8]) for chunk in chunks]
            ends = [*ticks[1:], (number + 1) * SEGMENT * timescale]
            segments.append(list(zip(chunks, ticks, ends, strict=True)))
        clips[name] = SimpleNamespace(init=init, timescale=timescale, segments=segments)
    return clips


def _time_at(chunk):
    return chunk.index(b"tfdt") + 8


def _with_long_time(chunk):
    """Widen the tfdt box to 64 bits, which moves all that comes after it by four bytes."""
    chunk, place = bytearray(chunk), _time_at(chunk)
    if chunk[place - 4] == 0:
        chunk[place - 4], chunk[place:place] = 1, bytes(4)
        for box, offset in (
            (b"moof", -4),
            (b"traf", -4),
            (b"tfdt", -4),
            (b"trun", 12),
            (b"saio", 12),
        ):
            at = chunk.index(box) + offset
            chunk[at : at + 4] = (int.from_bytes(chunk[at : at + 4]) + 4).to_bytes(4)
    return bytes(chunk)


@dataclass
class LowLatencyChannel:
    clips: dict
    now: object  # gives the channel's time
    unix_time_at_zero: float
    form: str = "dash"  # or hls, for parts by address; or ranges, for parts by byte range
    target: float = 1.5
    is_chunked: bool = True  # or else only whole segments are offered
    renditions: dict = field(default_factory=lambda: {"v": 100_000})  # their bit rates
    blocks: bool = True  # whether it holds a reload until there is something new
    hints: bool = True
    line_rate: object = None  # bits a second, by time; video is then padded to its stated rate
    fault: object = None  # takes a path and the index of a chunk, and may raise `Refusal`
    edit: object = str  # applied to each manifest
    asked: list = field(default_factory=list)

    def __post_init__(self):
        self._chunks = lru_cache(16)(self._chunks)

    @property
    def entry(self):
        return "m.mpd" if self.form == "dash" else "m.m3u8"

    def answer(self, path, byte_range, wait_until):
        self.asked.append(path)
        name, _, query = path[1:].partition("?")
        track, number, part, suffix = re.fullmatch(r"([a-z]+)(\d*)-?(\d*)\.(\w+)", name).groups()
        if suffix == "mpd":
            yield self.edit(self._mpd()).encode()
        elif suffix == "m3u8":
            directives = {key: value[0] for key, value in parse_qs(query).items()}
            text = self._variants() if track == "m" else self._media(track, directives, wait_until)
            yield self.edit(text).encode()
        elif not number:
            yield self.clips[track].init
        else:
            yield from self._segment(path, track, int(number), part, byte_range, wait_until)

    def _chunks(self, track, number):
        """Each has its bytes, its place in the segment, its length and the time that it ends."""
        clip, found, offset = self.clips[track], [], 0
        loops, place = divmod(number, len(clip.segments))
        base = loops * LOOP * clip.timescale
        for data, start, end in clip.segments[place]:
            seconds, at = (end - start) / clip.timescale, _time_at(data)
            data = data[:at] + (base + start).to_bytes(8) + data[at + 8 :]
            if self.line_rate and track in self.renditions:
                spare = max(round(self.renditions[track] * seconds / 8) - len(data), 8)
                data = spare.to_bytes(4) + b"free" + bytes(spare - 8) + data
            ends = (base + end) / clip.timescale
            found.append(SimpleNamespace(data=data, offset=offset, seconds=seconds, end=ends))
            offset += len(data)
        return found

    def _segment(self, path, track, number, part, byte_range, wait_until):
        chunks = list(enumerate(self._chunks(track, number)))
        if part:
            chunks = chunks[int(part) :][:1]
        if byte_range:
            start, end = byte_range[0], byte_range[1] or math.inf
            chunks = [(place, chunk) for place, chunk in chunks if start <= chunk.offset < end]
        available = chunks[0 if self.is_chunked else -1][1].end if chunks else math.inf
        if self.now() < available - (2 * CHUNK if self.form != "dash" else 0.05):
            raise Refusal(404)
        for place, chunk in chunks:
            wait_until(chunk.end)
            if self.fault:
                self.fault(path, place)
            size = 1400 if self.line_rate and track in self.renditions else len(chunk.data)
            for start in range(0, len(chunk.data), size):
                piece = chunk.data[start : start + size]
                if size == 1400:
                    wait_until(self.now() + 8 * len(piece) / self.line_rate(self.now()))
                yield piece

    def _date(self, time):
        return datetime.fromtimestamp(self.unix_time_at_zero + time, UTC).isoformat()

    def _mpd(self):
        early = f'availabilityTimeOffset="{SEGMENT - CHUNK}" availabilityTimeComplete="false"'
        service = f'<ServiceDescription><Latency target="{self.target * 1000:.0f}"/>'
        service += '<PlaybackRate min="0.96" max="1.1"/></ServiceDescription>'
        videos = "".join(
            f'<Representation id="{name}" bandwidth="{rate}"/>'
            for name, rate in self.renditions.items()
        )
        return (
            f'<MPD type="dynamic" availabilityStartTime="{self._date(0)}" '
            f'minimumUpdatePeriod="PT30S" timeShiftBufferDepth="PT{_WINDOW * SEGMENT}S">'
            f"{service * self.is_chunked}"
            '<Period id="0" start="PT0S"><SegmentTemplate initialization="$RepresentationID$.mp4" '
            f'media="$RepresentationID$$Number$.m4s" startNumber="0" duration="{SEGMENT}" '
            f"{early * self.is_chunked}/>"
            f'<AdaptationSet mimeType="video/mp4">{videos}</AdaptationSet>'
            '<AdaptationSet mimeType="audio/mp4"><Representation id="a"/></AdaptationSet>'
            "</Period></MPD>"
        )

    def _variants(self):
        lines = ["#EXTM3U", '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Sound",URI="a.m3u8"']
        for name, rate in self.renditions.items():
            lines += [f'#EXT-X-STREAM-INF:BANDWIDTH={rate},AUDIO="a"', f"{name}.m3u8"]
        return "\n".join(lines)

    def _media(self, track, directives, wait_until):
        if "_HLS_msn" in directives and self.blocks:
            number, part = int(directives["_HLS_msn"]), int(directives.get("_HLS_part", -1))
            wait_until([*self._chunks(track, number), *self._chunks(track, number + 1)][part].end)
        now = self.now() + 1e-6
        current = int(now // SEGMENT)
        first = max(current - _WINDOW, 0)
        skipped = max(current - 6 - first, 0) * ("_HLS_skip" in directives)
        control = f"CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK={self.target},CAN-SKIP-UNTIL={6 * SEGMENT}"
        lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{SEGMENT}"]
        if self.is_chunked:
            lines += [f"#EXT-X-SERVER-CONTROL:{control}", "#EXT-X-PART-INF:PART-TARGET=0.224"]
        lines += [f"#EXT-X-MEDIA-SEQUENCE:{first}", f'#EXT-X-MAP:URI="{track}.mp4"']
        lines += [f"#EXT-X-SKIP:SKIPPED-SEGMENTS={skipped}"] * bool(skipped)
        lines += [f"#EXT-X-PROGRAM-DATE-TIME:{self._date((first + skipped) * SEGMENT)}"]
        for number in range(first + skipped, current + 1):
            if self.is_chunked and number >= current - 2:
                lines += self._parts(track, number, now)
            lines += [f"#EXTINF:{SEGMENT},", f"{track}{number}.m4s"] * (number < current)
        for other in self.renditions.keys() - {track} if self.is_chunked else ():
            last = divmod(int(now / CHUNK) - 1, round(SEGMENT / CHUNK))
            report = 'URI="{}.m3u8",LAST-MSN={},LAST-PART={}'.format(other, *last)
            lines += [f"#EXT-X-RENDITION-REPORT:{report}"]
        return "\n".join(lines)

    def _parts(self, track, number, now):
        for place, chunk in enumerate(self._chunks(track, number)):
            uri = f'URI="{track}{number}-{place}.m4s"'
            listed = hinted = uri
            if self.form == "ranges":
                uri = f'URI="{track}{number}.m4s"'
                listed = f'{uri},BYTERANGE="{len(chunk.data)}@{chunk.offset}"'
                hinted = f"{uri},BYTERANGE-START={chunk.offset}"
            if chunk.end > now:
                yield from [f"#EXT-X-PRELOAD-HINT:TYPE=PART,{hinted}"] * self.hints
                return
            independent = ",INDEPENDENT=YES" * (place == 0 or track == "a")
            yield f"#EXT-X-PART:DURATION={chunk.seconds:.5f},{listed}{independent}"
