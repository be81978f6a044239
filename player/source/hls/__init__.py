"""HTTP Live Streaming (RFC 8216), on demand.
`playlists` parses; `opening` picks the streams and lines up their clocks.
"""
