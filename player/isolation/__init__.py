"""`--isolate`: `source.secure`'s far side, run in a sandboxed process of its own.

In the player's process, `remote_decoder` stands in for the far side, `supervisor` keeps the
decoder process running, and `importer` takes its protected images. In the decoder's process,
`server` answers calls, `exporter` fills those images, and `sandbox` shuts everything else off.
`messages` and `channel` are all that the two share.
"""
