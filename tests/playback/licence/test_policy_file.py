"""Reading a policy file, and the status that it gives at each time."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from player.errors import InputError
from player.model.frames import Provenance
from player.model.key_status import KeyStatus, StatusChange
from player.model.protection import Protection
from player.playback.licence.policy import LicencePolicy, load_policy

A, B = bytes(range(16)), bytes(range(1, 17))
EVENT = '[[event]]\nat = 1\nstatus = "expired"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_in_any_usual_encoding(tmp_path, encoding):
    text = (
        "format = 1\nmax_height = { emulated = 480 }\n\n[[event]]\nat = '1:05'\n"
        f'status = "Output_Restricted"\nkey_id = "{A.hex()}"\nmessage = "Écran\\n{{\\\\b1}}<i>"\n'
        + EVENT
    )
    (path := tmp_path / "p.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    policy = load_policy(path, (notices := []).append)
    assert policy.max_heights == {Protection.EMULATED: 480}
    assert policy.events == [
        StatusChange(KeyStatus.EXPIRED, at=1),
        StatusChange(KeyStatus.OUTPUT_RESTRICTED, A, r"Écran {\b1}<i>", 65),
    ]
    assert len(notices) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "sets no policy"),
        ("format = 2\n" + EVENT, "write format = 1"),
        (EVENT + "at = = 2", "not valid TOML.*line 4"),
        (
            EVENT + "\n[[event]]\nat = 2\nstatus = 'revoked'",
            "line 7: event 2: .*choose from usable",
        ),
        (EVENT + "[[event]]\nat = 2", "line 4: event 2: needs a time and a status"),
        (EVENT + "mesage = 'x'", "line 4: event 1: 'mesage'.*did you mean message"),
        (EVENT + f"key_id = '{A.hex()}:{B.hex()}'", "line 4: event 1: that is no key ID"),
        (EVENT + f"message = '{'x' * 201}'", "line 4: .*up to 200"),
        (EVENT + "max_height = { off = 1 }", "line 4: event 1: 'max_height' is not a setting"),
        *((EVENT.replace("1", at), "line 2: .*not a time") for at in ("-1", "nan", "true", "'x'")),
        ("\nmax_height = 480", "line 2: max_height is set by level"),
        ("max_height = { software = 480 }", "line 1: 'software' is not a setting"),
        ("max_height = { off = 0 }", "line 1: .*whole numbers"),
        ("event = 3", "line 1: begin each event"),
        ("\n[[events]]", "line 2: .*did you mean event"),
        pytest.param(EVENT * 1001, "at most 1000", id="many"),
        pytest.param("#" * 300_000, "limit", id="large"),
    ],
)
def test_a_bad_file_gets_one_line_with_the_place(tmp_path, text, words):
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=words) as raised:
        load_policy(path, print)
    assert str(raised.value).startswith(f"{path}: ") and B.hex() not in str(raised.value)


changes = st.builds(
    StatusChange,
    st.sampled_from(KeyStatus),
    st.sampled_from([A, B, None]),
    st.none(),
    st.integers(0, 6),
)


@given(st.lists(changes, max_size=8))
def test_the_status_is_that_of_playing_through_the_events(events):
    policy, status, muted = LicencePolicy(events), KeyStatus.USABLE, set()
    for second in range(8):
        for event in events:
            if event.at == second and event.key_id in (A, None):
                status = event.status
        assert (
            policy.status_at(A, second).status is policy.status_at(A, second + 0.9).status is status
        )
        muted |= set() if status.allows_playback else {second}
    spans = policy.muted_spans(Provenance("aac", "cenc", A), 0, 8)
    assert {second for start, end in spans for second in range(start, end)} == muted


def test_a_status_set_by_hand_holds_until_the_next_event():
    policy = LicencePolicy([StatusChange(KeyStatus.EXPIRED, at=at) for at in (2, 6)])
    policy.override(StatusChange(KeyStatus.USABLE, A, at=3))
    assert [policy.status_at(A, at).status for at in (2, 5, 6)] == ["usable", "usable", "expired"]
    assert policy.status_at(B, 5).status == "expired"
    policy.override(StatusChange(KeyStatus.RELEASED, at=4))
    assert [policy.status_at(key, 0).status for key in (A, B, None)] == ["released"] * 3
