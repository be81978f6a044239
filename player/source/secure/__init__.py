"""Keys, decryption and decoding.

`keyring` and `licences` are the near side: they talk to servers and run in the player's process.
`decoder.SecureDecoder` and the modules that it uses are the far side, which alone holds the
user's keys. Only plain data crosses between the two, so the far side can run in another process.
"""
