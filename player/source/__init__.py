"""Files, DASH and HLS to frames: fetch, manifest, keys, demux, streaming, decrypt, decode."""
