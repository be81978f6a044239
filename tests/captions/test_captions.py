from contextlib import ExitStack, closing

import numpy as np
import pytest

from player.captions.drawing.libass import AssRenderer
from player.captions.tracks import Captions
from player.model.drawlist import WHITE, Colour, Rect
from player.model.timedtext import TextCodec, TextSample, TextTrack
from tests.support.caption_samples import ASS, SAMPLES, SCC, SRT, VTT
from tests.support.captions import extent, intervals, paint
from tests.support.corpus import CAPTIONS, CORPUS

WINDOW, VIDEO = (640, 360), Rect(0, 0, 640, 360)


@pytest.fixture
def opened(tmp_path):
    with ExitStack() as stack:

        def open_captions(document, notify=pytest.fail):
            captions = stack.enter_context(closing(Captions(notify=notify)))
            (tmp_path / "a.txt").write_text(document, encoding="utf-8")
            captions.add_file(tmp_path / "a.txt")
            captions.select_default()
            return captions

        yield open_captions


def vtt(*cues):
    return "WEBVTT\n\n" + "".join(f"00:00.000 --> 00:09.000 {cue}\n\n" for cue in cues)


@pytest.mark.parametrize("window", [(640, 360), (3840, 2160)])
def test_the_default_look_is_sized_to_the_window(opened, window):
    width, height = window
    outline, fill = opened(vtt("\nHELLO THERE")).render(1, window, Rect(0, 0, *window))
    assert (outline.colour, fill.colour) == (Colour(0, 0, 0), WHITE)
    assert fill.x + fill.rect.width / 2 == pytest.approx(width / 2, abs=width / 300)
    assert fill.rect.height / height == pytest.approx(0.036, abs=0.005)
    assert fill.rect.bottom / height == pytest.approx(0.955, abs=0.01)
    for pixels in (outline.bitmap.pixels, fill.bitmap.pixels):
        assert all(edge.any() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]))


@pytest.mark.parametrize("suffix", SAMPLES)
def test_a_still_cue_is_drawn_once(opened, monkeypatch, suffix):
    captions = opened(SAMPLES[suffix])
    items = captions.render(1.5, WINDOW, VIDEO)
    monkeypatch.setattr(AssRenderer, "render", lambda *_: pytest.fail("libass was called"))
    assert items
    assert captions.render(2.4, WINDOW, VIDEO) is items
    raised = captions.render(2.4, WINDOW, VIDEO, clear_below=200)
    assert [sprite.bitmap for sprite in raised] == [sprite.bitmap for sprite in items]


def test_ass_animates_over_the_picture(opened):
    captions, video = opened(ASS), Rect(100, 50, 640, 360)
    for time, x, y in ((3.0, 100, 50), (3.5, 300, 150), (3.25, 200, 100)):
        ink = extent(captions.render(time, (840, 460), video))
        assert (ink.x, ink.y) == pytest.approx((x, y), abs=7)


def test_ass_styles_that_leave_out_the_size_still_show(opened):
    document = ASS.replace("Fontname, Fontsize, ", "").replace("sans-serif,24,", "")
    fill = opened(document).render(1, WINDOW, VIDEO)[-1]
    assert fill.colour == Colour(1, 1, 0)
    assert 12 < fill.rect.height < 24


def test_ass_layers_cover_the_picture_a_bounded_number_of_times(opened):
    line = r"Dialogue: 0,0:00:05.00,0:00:06.00,,,0,0,0,,{\an7\pos(0,0)\c&H%x&\p1}"
    layers = (line % blue + "m 0 0 l 640 0 640 360 0 360\n" for blue in range(40))
    notices = []
    sprites = opened(ASS + "".join(layers), notices.append).render(5, WINDOW, VIDEO)
    assert [line.endswith("not drawn: events past the size limit") for line in notices] == [True]
    assert 8 <= sum(sprite.bitmap.pixels.size for sprite in sprites) / (640 * 360) <= 16


def test_delay_scale_and_visibility(opened):
    captions = opened(SRT)
    width = extent(captions.render(1, WINDOW, VIDEO)).width
    captions.delay = 1.0
    assert captions.render(1.9, WINDOW, VIDEO) == ()
    captions.scale = 2.0
    assert extent(captions.render(2, WINDOW, VIDEO)).width == pytest.approx(2 * width, rel=0.03)
    captions.visible = False
    assert captions.render(2, WINDOW, VIDEO) == ()


@pytest.mark.parametrize("text", ["word " * 40, "字幕の折り返し" * 12, "x" * 200])
def test_long_lines_wrap_inside_the_window(opened, text):
    sprites = opened(vtt("\n" + text)).render(1, WINDOW, VIDEO)
    ink = extent(sprites)
    assert ink.x >= 5 and ink.right <= 635 and ink.height > 35
    assert len(sprites) <= 10


def test_overlapping_cues_stack_upward(opened):
    _, first, _, second = opened(vtt("\nfirst", "\nthe second")).render(1, WINDOW, VIDEO)
    assert second.rect.width > first.rect.width
    assert 0 < first.y - second.rect.bottom < 20


def test_positions_refer_to_the_picture_and_the_default_to_the_window(opened):
    captions = opened(vtt("line:50% position:25% align:left\nH", "\nH"))
    _, placed, _, usual = captions.render(1, (640, 600), Rect(0, 120, 640, 360))
    assert placed.x == pytest.approx(160, abs=6)
    assert 300 < placed.y < 315
    assert usual.y > 480


@pytest.mark.parametrize("document", [SRT, ASS, SCC], ids=["srt", "ass", "scc"])
def test_captions_move_clear_of_the_controls_and_back(opened, document):
    captions = opened(document)
    usual = captions.render(1.5, WINDOW, VIDEO)
    raised = extent(captions.render(1.5, WINDOW, VIDEO, clear_below=300))
    assert 285 < raised.bottom <= 300 < extent(usual).bottom
    assert raised.height == extent(usual).height
    assert captions.render(1.5, WINDOW, VIDEO) == usual


def test_the_controls_push_a_stack_but_not_a_cue_at_the_top(opened):
    captions = opened(vtt("\na", "\nb", "line:0\nc"))
    before, after = (captions.render(1, WINDOW, VIDEO, y)[1::2] for y in (None, 300))
    rises = [old.y - new.y for old, new in zip(before, after, strict=True)]
    assert rises[0] == rises[1] > 0 == rises[2]


def test_a_translucent_background_is_even_across_spans(opened):
    style = "WEBVTT\n\nSTYLE\n::cue { background: rgba(0,0,0,0.5) }"
    sprites = opened(vtt("\na <b>b</b> c").replace("WEBVTT", style)).render(1, WINDOW, VIDEO)
    background = sprites[0].rect
    row = paint(sprites, *WINDOW, (1, 1, 1))[
        background.y + 2, background.x + 2 : background.right - 2
    ]
    assert np.allclose(row, 0.5, atol=0.01)


def test_an_override_in_plain_captions_is_drawn_as_text(opened):
    fill = opened(vtt("\n" + r"{\an8\c&HFF&}a\Nb")).render(1, WINDOW, VIDEO)[-1]
    assert (fill.colour, fill.y > 300, fill.rect.width > 130) == (WHITE, True, True)


def test_files_beside_the_video_are_found_and_a_bad_one_is_a_notice(tmp_path):
    files = {"a [1].EN.SRT": SRT, "A [1].vtt": VTT, "a [1].de.srt": "junk", "a [1]2.srt": SRT}
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    (tmp_path / "a [1].ass").mkdir()
    notices = []
    captions = Captions(notify=notices.append)
    for _ in range(2):
        captions.add_beside(tmp_path / "a [1].mp4")
    assert [track.label for track in captions.tracks] == ["A [1].vtt", "a [1].EN.SRT"]
    assert notices and all("a [1].de.srt: no cues" in line for line in notices)


def test_selection_and_cycling(tmp_path):
    captions = Captions(notify=pytest.fail)
    captions.add_track(TextTrack(5, TextCodec.SUBRIP, "eng"))
    captions.add_track(TextTrack(6, TextCodec.SUBRIP, "fra", "Forced", default=True))
    captions.select_default()
    assert captions.selected.label == "Forced (fra)"
    (tmp_path / "a.srt").write_text(SRT, encoding="utf-8")
    captions.add_file(tmp_path / "a.srt")
    visited = []
    for step in (0, 1, 1, -1, -1):
        captions.cycle(step)
        visited.append(captions.selected and captions.selected.sid)
    assert visited == [3, None, 1, None, 3]


def test_a_track_asked_for_early_is_selected_when_it_appears():
    notices = []
    captions = Captions(notify=notices.append)
    captions.select(1)
    assert "no caption track 1" in notices[0]
    captions.feed(TextSample(TextTrack(9, TextCodec.SUBRIP), 0, 1, b"Hi"))
    assert captions.selected.sid == 1


@pytest.mark.parametrize("entry", CAPTIONS, ids=lambda entry: entry["path"])
def test_every_cue_of_the_corpus_is_drawn(entry):
    notices = []
    with closing(Captions(notify=notices.append)) as captions:
        captions.add_file(CORPUS / entry["path"])
        captions.select_default()
        times = [active.start / 1000 for active in intervals(captions.selected.timeline)]
        assert times
        assert all(captions.render(time, WINDOW, VIDEO) for time in times[:15])
    assert not [line for line in notices if "skipped" in line]
