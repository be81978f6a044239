"""Keys, encryption boxes and ciphers.
Bytes in, bytes out, except for reading key files and asking for licences.
"""
