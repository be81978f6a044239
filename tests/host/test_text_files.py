import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.errors import InputError
from player.host.text_files import decode_text, read_small_file, unicode_encoding

ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
LINE = st.text(st.characters(categories=["L", "N", "P", "So", "Zs"]), max_size=12)


@given(
    LINE,
    st.sampled_from(ENCODINGS),
    st.sampled_from(["", "\ufeff"]),
    st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
)
def test_every_way_of_saving_reads_the_same(line, encoding, mark, newline):
    text = f"00:01.000 --> 00:02.000\n{line}\n\nend\n"
    assert decode_text((mark + text.replace("\n", newline)).encode(encoding)) == text


def test_what_is_not_unicode_is_a_legacy_code_page():
    assert unicode_encoding(b"caf\xe9 \x80") is None
    assert decode_text(b"caf\xe9 \x80") == "café €"
    assert decode_text("да".encode("cp1251"), "cp1251") == "да"


def test_padding_is_not_taken_for_utf16():
    assert decode_text(b"text\x1a" + bytes(500)) == "text"


def test_files_that_cannot_be_used_say_why(tmp_path):
    (tmp_path / "full").write_bytes(bytes(2048))
    assert read_small_file(tmp_path / "full", 2048, "key file") == bytes(2048)
    causes = {"full": "over the limit of 1 KiB", "absent": "no such key file", "": "is a directory"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_small_file(tmp_path / name, 1024, "key file")
