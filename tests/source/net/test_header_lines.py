import pytest

from player.errors import UsageError
from player.source.net.credentials import read_headers


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_however_it_was_saved(tmp_path, encoding, newline):
    lines = ["# für den Test", "Authorization:Bearer a:b#c ", "", "  Cookie : a=1", "cookie: b=2"]
    (tmp_path / "h").write_bytes(newline.join(lines).encode(encoding))
    assert read_headers([f"@{tmp_path}/h", "A: 1", "A: 2"], "--header") == {
        "Authorization": "Bearer a:b#c",
        "cookie": "a=1; b=2",
        "A": "1, 2",
    }


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["Bearer hush"], "--header is not a header"),
        (["A: 1", "https://hush"], "--header number 2 is not a header"),
        ([": hush"], "is not a header"),
        (["A: hush\r\nB: hush"], "line break"),
        (["A: hush\0"], "control character"),
        (["A: hush\ud800"], "not valid text"),
        (["Range: hush"], "sets Range"),
        (["Authorization: hush", "authorization: hush2"], "a second authorization"),
        (["@Authorization: hush"], "no file's name"),
        (["@absent"], "absent: no such header file"),
        (["token"], "put @ before"),
        (["@token"], "token: line 2 is not a header"),
        (["@empty"], "holds no headers"),
    ],
)
def test_a_mistake_is_named_without_the_value(tmp_path, monkeypatch, texts, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "token").write_text("\nhush\n")
    (tmp_path / "empty").touch()
    with pytest.raises(UsageError, match=cause) as caught:
        read_headers(texts, "--header")
    assert "hush" not in str(caught.value)
