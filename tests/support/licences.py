"""A ClearKey licence server's answer."""

import base64
import json

from tests.support.packaged import KEY_PAIRS


def _encoded(digits):
    return base64.urlsafe_b64encode(bytes.fromhex(digits)).rstrip(b"=").decode()


def licence_for(request, pairs=KEY_PAIRS):
    """Those of the keys asked for that `pairs` holds."""
    held = {_encoded(key_id): _encoded(key) for key_id, key in pairs.items()}
    asked = [name for name in json.loads(request.body)["kids"] if name in held]
    return json.dumps({"keys": [{"kty": "oct", "kid": n, "k": held[n]} for n in asked]}).encode()
