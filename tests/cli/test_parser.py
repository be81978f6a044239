import pytest

from player.cli.main import main
from player.cli.parser import without_keys

KID, KEY = "fbff2f1e-d21a-521b-a1f1-bc49e9d429ac", "9e1b7c04ffe3a85d60c2b7194fd08e35"
PAIR = f"{KID}:{KEY}"
BASE64_KEY = "nht8BP_jqF1gwrcZT9CONQ"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"a.mp4 --kye {PAIR}", "unknown option --kye (did you mean --key?)"),
        (f"--kye {PAIR} a.mp4", "unknown option --kye"),
        (f"a.mp4 --keys={PAIR}", "unknown option --keys"),
        (f"a.mp4 --key:{PAIR}", "unknown option --key"),
        (f"a.mp4 -k{KEY}", "write --key KID:KEY"),
        (f"a.mp4 --key {KID} {KEY}", "write --key KID:KEY"),
        (f"a.mp4 {BASE64_KEY}", "unexpected argument [hidden"),
        ("a.mp4 holiday_in_the_mountains_new.mp4", "argument holiday_in_the_mountains_new.mp4"),
        (PAIR, "write --key KID:KEY"),
        (f"{PAIR[:-1]}O", "write --key KID:KEY"),
        (f"a.mp4 --key-file {PAIR}", "use --key"),
        (f"a.mp4 --license-url {PAIR}", "not an address"),
        (f"a.mp4 --protection {PAIR}", "--protection"),
        (f"a.mp4 --start={KEY}", "not a time"),
        (f"a.mp4 --mute={PAIR}", "--mute"),
        (f"encrypt a.mp4 {PAIR}", "write --key KID:KEY"),
        (f"encrypt a.mp4 b.mp4 --key {PAIR}0", "33 hex digits"),
    ],
)
def test_a_misplaced_key_is_never_repeated(line, cause, capsys):
    assert main(line.split()) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not any(secret[2:10] in message for secret in (KID, KEY, BASE64_KEY))


def test_later_errors_hide_misplaced_keys_but_not_names():
    hidden = "[hidden: may be a key]: no such file"
    assert without_keys(f"{PAIR}: no such file", ["--sub-file", PAIR]) == hidden
    assert without_keys(f"{KEY}: no such file", [f"--overlay={KEY}"]) == hidden
    assert without_keys(f"{KEY}.mp4: no such file", [f"{KEY}.mp4"]) == f"{KEY}.mp4: no such file"
    assert without_keys(f"needs {KID}", ["--key", KID]) == f"needs {KID}"
