"""The far side of the plain-data boundary: keys, decryption and decoding."""
