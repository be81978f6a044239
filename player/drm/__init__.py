"""Keys, encryption boxes and ciphers.
Bytes in, bytes out.
"""
