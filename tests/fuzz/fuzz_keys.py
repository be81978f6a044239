"""Fuzzes key files and licences. Not part of the suite; it needs `pip install atheris`.

python tests/fuzz/fuzz_keys.py -max_total_time=300
"""

import sys

import atheris

with atheris.instrument_imports(include=["player"]):
    from player.drm.key_formats import KeySyntaxError
    from player.host.text_files import decode_text
    from player.source.secure.keys import parse_any_key_file

SECRET = "9e1b7c04ffe3a85d60c2b7194fd08e35"
# Mutation alone seldom gets as far as a whole key, so these bytes stand for whole tokens.
TOKENS = {
    1: SECRET,
    2: "fbff2f1e-d21a-521b-a1f1-bc49e9d429ac",
    3: '{"keys":[',
    4: '{"kty":"oct","kid":',
    5: '"nht8BP_jqF1gwrcZT9CONQ"',
    6: ',"k":',
    7: "}]}",
    8: '<CPIX><ContentKeyList><ContentKey kid="',
    11: '"><Data><Secret><PlainValue>nht8BP/jqF1gwrcZT9CONQ==',
    12: "</PlainValue></Secret></Data></ContentKey></ContentKeyList></CPIX>",
}


def read_key_file(data):
    try:
        entries = parse_any_key_file(decode_text(data).translate(TOKENS))
    except KeySyntaxError as error:
        assert not any(part in str(error) for part in ("\n", SECRET[:8], "nht8BP"))
    else:
        assert all(len(entry.key) == 16 and entry.key_id != b"" for entry in entries)


if __name__ == "__main__":
    atheris.Setup(sys.argv, read_key_file)
    atheris.Fuzz()
