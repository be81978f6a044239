"""Files, DASH and HLS, demuxed, decrypted and decoded into frames.
The only package that imports `av`.
"""
