"""Files, DASH and HLS, demuxed, decrypted and decoded into frames.
The only package that imports `av`.
"""

from player.source.source import Source, SourceInfo, open_source

__all__ = ["Source", "SourceInfo", "open_source"]
