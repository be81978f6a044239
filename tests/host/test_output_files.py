import subprocess
import sys
from pathlib import Path

import pytest

from player.errors import OutputError
from player.host.output_files import check_output


def test_an_output_that_cannot_be_made_is_refused_before_the_work(tmp_path):
    with pytest.raises(OutputError, match="choose a shorter name"):
        check_output(tmp_path / ("n" * 300))
    with pytest.raises(OutputError, match="cannot write it"):
        check_output(Path("/proc/report.json"))  # not even root can make a file there
    check_output(tmp_path / "fine.json")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_standard_stream_that_goes_to_a_log_is_added_to(tmp_path, stream):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    code = f"from player.host.output_files import *; write_file(Path('/dev/{stream}'), b'report')"
    with log.open("a") as appended:
        subprocess.run([sys.executable, "-c", code], check=True, **{stream: appended})
    assert log.read_text() == "earlier\nreport"
