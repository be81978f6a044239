"""Caption tracks and samples as containers carry them, which `source` hands to `captions`."""

from dataclasses import dataclass
from enum import Enum


class TextCodec(Enum):
    """What `TextSample.data` holds."""

    SUBRIP = "subrip"  # one cue's UTF-8 text, with SRT tags
    ASS = "ass"  # one Matroska ASS block; the track's header is the script header
    MOV_TEXT = "mov_text"  # one tx3g sample
    WEBVTT_CUE = "webvtt"  # cue settings, a newline, then the cue's text (Matroska)
    WEBVTT_BOXES = "wvtt"  # one ISO 14496-30 sample: vttc or vtte boxes
    WEBVTT_FILE = "vtt"  # a whole WebVTT document or segment; `time` is added to its cues
    TTML_FILE = "ttml"  # a whole TTML document or stpp sample; `time` is added to its cues
    CEA608 = "cea608"  # one picture's cc_data triplets, with any CEA-708, in presentation order
    CEA608_BOXES = "c608"  # one QuickTime sample: cdat and cdt2 boxes of byte pairs


@dataclass(frozen=True)
class TextTrack:
    """Describes one caption track. `header` is its codec's set-up data, such as ASS styles."""

    id: int  # counts from 1, and is unique in its source
    codec: TextCodec
    language: str | None = None
    title: str | None = None
    default: bool = False
    header: bytes = b""


@dataclass(frozen=True)
class TextSample:
    """One sample of a text track. After a seek or a loop, the same sample arrives again.

    Times are seconds of presentation time. If `clip` is set, the sample's cues show only from its
    start to its end, which may be infinite. A DASH period's bounds are such a clip. `time` is not
    added to it. Closed captions are decoded afresh wherever the start of the clip changes.
    """

    track: TextTrack
    time: float
    duration: float
    data: bytes
    clip: tuple[float, float] | None = None
