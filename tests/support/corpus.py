"""The optional corpus beside the checkout. The suite is whole without it."""

import json
from pathlib import Path

CORPUS = Path(__file__).resolve().parents[3] / "shared" / "corpus"


def _entries():
    index = CORPUS / "index.json"
    return json.loads(index.read_text()) if index.exists() else []


VIDEOS = [entry for entry in _entries() if "md5" in entry]
CAPTIONS = [entry for entry in _entries() if "md5" not in entry]


def key_flags(entry):
    return [f"--key={key_id}:{key}" for key_id, key in entry["keys"].items()]
