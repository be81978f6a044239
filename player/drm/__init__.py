"""Key formats, encryption boxes and ciphers. Nothing here reads a file or asks a server."""
