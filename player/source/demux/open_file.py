"""Choosing the demuxer for a whole file."""

from contextlib import ExitStack, closing

from player.model.events import Emit
from player.source.demux.ffmpeg_container import Container
from player.source.demux.mp4.boxes import looks_like_mp4
from player.source.demux.mp4.whole_file import Mp4File
from player.source.net.byte_access import Data
from player.source.samples import Demuxer


def open_file(data: Data, emit: Emit, resources: ExitStack) -> Demuxer:
    """Our own reader for MP4, and FFmpeg's for the rest. Closing `resources` releases it."""
    if looks_like_mp4(data.head(8)):
        demuxer = Mp4File(data, emit)
        # QuickTime lists uncompressed audio sample by sample, which FFmpeg knows how to regroup.
        uncompressed = any(track.codec_name.startswith("pcm_") for track in demuxer.tracks)
        if not uncompressed or any(track.scheme for track in demuxer.tracks):
            return demuxer
    container = resources.enter_context(closing(Container(data, emit)))
    container.mend_clock()
    return container
