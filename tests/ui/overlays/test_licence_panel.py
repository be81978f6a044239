"""The licence panel's list of keys, and its buttons."""

from uuid import UUID

from player.model.key_status import KeyStatus, StatusChange
from player.model.user_commands import Action, Command
from tests.support.interface import Bench

IDS = [bytes([number]) * 16 for number in range(12)]
NAMES = [str(UUID(bytes=key_id)) for key_id in IDS]


def opened(count, **facts):
    statuses = [KeyStatus.OUTPUT_DOWNSCALED, *[KeyStatus.USABLE] * (count - 1)]
    bench = Bench(scheme="cenc", keys=tuple(zip(IDS, statuses, strict=False)), **facts)
    bench.press("k")
    return bench


def test_a_button_sets_the_status_of_the_selected_key_or_of_every_key():
    bench = opened(2)
    assert {*NAMES[:2], "output-downscaled", "usable"} <= {*bench.texts()}
    (expire,) = bench.click(*bench.find("Expire"))
    assert expire.value == StatusChange(KeyStatus.EXPIRED)
    assert bench.click(*bench.find(NAMES[1])) == [Command(Action.SELECT_KEY, value=IDS[1])]
    bench.status.selected_key = IDS[1]
    (restrict,) = bench.click(*bench.find("Restrict"))
    assert restrict.value == StatusChange(KeyStatus.OUTPUT_RESTRICTED, IDS[1])


def test_every_key_of_a_long_list_can_be_reached():
    bench, seen = opened(12), []
    for _ in range(3):
        seen += [text for text in bench.texts() if text in NAMES]
        more = next(text for text in bench.texts() if " more" in text)
        bench.status.selected_key = bench.click(*bench.find(more))[0].value
    assert (seen, bench.status.selected_key) == (NAMES, IDS[0])


def test_it_gives_the_policys_expiry():
    assert "at 1:05 of the video" in opened(1, expires_at=65.0).texts()
