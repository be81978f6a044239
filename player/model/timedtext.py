"""Caption data as containers carry it, on its way from `source` to `captions`."""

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
    CEA608 = "cea608"  # one picture's cc_data triplets; arrives in presentation order
    CEA608_BOXES = "c608"  # one QuickTime sample: cdat and cdt2 boxes of byte pairs


@dataclass(frozen=True)
class TextTrack:
    id: int  # from 1, unique in its source
    codec: TextCodec
    language: str | None = None
    title: str | None = None
    default: bool = False
    header: bytes = b""


@dataclass(frozen=True)
class TextSample:
    """After a seek or a loop the same sample arrives again."""

    track: TextTrack
    time: float
    duration: float
    data: bytes
