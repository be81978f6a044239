"""Text that no installed font can draw is named once, wherever it comes from."""

import subprocess

import pytest

from tests.support.command import pplay
from tests.support.display_record import steady_clip

ASS = """[Script Info]
ScriptType: v4.00+
[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:00.00,0:00:01.00,Default,,0,0,0,,%s
"""
SRT = "1\n00:00:00,000 --> 00:00:01,000\n%s\n"


@pytest.mark.parametrize(("name", "form"), [("a.srt", SRT), ("a.ass", ASS)], ids=["srt", "ass"])
def test_a_missing_font_is_named(tmp_path, name, form):
    font = subprocess.check_output(["fc-match", "-f", "%{file}", "DejaVu Sans"], text=True)
    (tmp_path / "font.ttf").symlink_to(font)
    only_that = f"<fontconfig><dir>{tmp_path}</dir><cachedir>{tmp_path}</cachedir></fontconfig>"
    (tmp_path / "fonts.conf").write_text(only_that)
    (tmp_path / name).write_text(form % "Привет\u200d\ufe0f 日本語")
    words = [steady_clip(tmp_path, 10, 1), "--sub-file", name, "--watermark=한국어", "-o", "a.png"]
    env = {"FONTCONFIG_FILE": tmp_path / "fonts.conf"}
    result = pplay("snapshot", *words, "--protection=off", env=env, cwd=tmp_path)
    assert result.stderr.splitlines()[:-1] == [
        f"pplay: {name}: not drawn: CJK characters (install a font that has them)",
        "pplay: on-screen text: not drawn: Hangul characters (install a font that has them)",
    ]
