"""MPEG-DASH (ISO/IEC 23009-1), on demand.
`manifest` parses; `addressing` lists the segments; `opening` picks the streams.
"""
