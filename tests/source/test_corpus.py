"""The optional corpus: files from many packagers, with checksums from elsewhere."""

import json

import pytest

from player.cli.main import main
from tests.support.corpus import CORPUS, VIDEOS, key_flags


@pytest.mark.parametrize("entry", VIDEOS, ids=lambda entry: entry["path"])
def test_checksums(entry, capsys):
    assert (
        main(["probe", "--json", "--checksum", str(CORPUS / entry["path"]), *key_flags(entry)]) == 0
    )
    output = capsys.readouterr()
    document = json.loads(output.out)
    assert document["video"] == {"frames": entry["frames"], "md5": entry["md5"]}
    assert (document["damaged"], output.err) == (0, "")
    if "audio_packets_md5" in entry:
        assert document["audio"]["packets_md5"] == entry["audio_packets_md5"]
