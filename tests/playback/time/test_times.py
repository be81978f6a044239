import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.errors import UsageError
from player.playback.time.notation import format_time, resolve_time


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        ("90", 90),
        ("+56", 56),
        (".5", 0.5),
        ("1:30", 90),
        ("1:00:01.25", 3601.25),
        ("90:00", 5400),
        ("-3:20", 7000),
        ("-1:00:00:", None),
        ("25%", 1800),
        (-200, 7000),
        (-1e6, 0),
        *[(wrong, None) for wrong in ("", "1h", "1:", "nan", "1e3", "9" * 400, float("inf"))],
    ],
)
def test_times_are_read_as_mpv_reads_them(written, seconds):
    if seconds is None:
        with pytest.raises(UsageError, match="is not a time"):
            resolve_time(written, 7200)
    else:
        assert resolve_time(written, 7200) == seconds


@pytest.mark.parametrize("written", ["-5", "50%"])
def test_some_times_need_a_length(written):
    with pytest.raises(UsageError, match="no stated length"):
        resolve_time(written, None)


@given(st.floats(0, 1e6))
def test_a_printed_time_reads_back(seconds):
    assert resolve_time(format_time(seconds), None) == pytest.approx(seconds, abs=0.00051)
