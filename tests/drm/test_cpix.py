import pytest

from player.errors import DecryptionError
from player.source.secure.keys import load_keys

KID, KEY = "fbff2f1e-d21a-521b-a1f1-bc49e9d429ac", "//8bfAT/46hdYMK3GU/Qjg=="
PLAIN = f"<pskc:PlainValue>\n  {KEY}\n</pskc:PlainValue>"
SEALED = "<pskc:EncryptedValue><CipherValue>AAAA</CipherValue></pskc:EncryptedValue>"


def content_key(value=PLAIN, kid=KID):
    data = f"<c:Data><pskc:Secret>{value}</pskc:Secret></c:Data>" if value else ""
    return f'<c:ContentKey kid="{kid}" commonEncryptionScheme="cbcs">{data}</c:ContentKey>'


def cpix(*keys):
    spaces = 'xmlns:c="urn:dashif:org:cpix" xmlns:pskc="urn:ietf:params:xml:ns:keyprov:pskc"'
    return f"<c:CPIX {spaces}><c:ContentKeyList>{''.join(keys)}</c:ContentKeyList></c:CPIX>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_plain_keys_are_read(tmp_path, encoding):
    document = cpix(content_key("", "0" * 32), content_key(), content_key(kid="1" * 32))
    head = '\r\n<?xml version="1.0" encoding="utf-16"?><!-- clé -->'
    (tmp_path / "k").write_bytes((head + document).encode(encoding))
    keys = load_keys(key_files=[tmp_path / "k"])
    found = [keys.find(bytes.fromhex(kid)) for kid in (KID.replace("-", ""), "1" * 32, "0" * 32)]
    assert found == [bytes.fromhex("ffff1b7c04ffe3a85d60c2b7194fd08e")] * 2 + [None]


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (cpix(content_key(), content_key(SEALED)), "ContentKey 2 of this CPIX .* is encrypted"),
        (cpix(content_key("")), "holds no key values"),
        (cpix(content_key(kid="video")), "ContentKey 1: bad kid"),
        (cpix(content_key(PLAIN.replace("==", "AAAA"))), "ContentKey 1: bad PlainValue"),
        ("\n" + cpix(content_key())[:-3], "line 4, column 76: not valid XML"),
        (f"<MPD>{KEY}</MPD>", "is XML, but not CPIX"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + cpix(content_key()), "entities"),
    ],
)
def test_other_documents_are_refused_by_name(tmp_path, document, cause):
    (tmp_path / "k").write_text(document)
    with pytest.raises(DecryptionError, match=cause) as caught:
        load_keys(key_files=[tmp_path / "k"])
    assert KEY[:10] not in str(caught.value)
