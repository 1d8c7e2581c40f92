"""Text subtitles: their encodings, fonts, layout and styles."""

from fractions import Fraction

import numpy as np
import pytest

import tonestream
from tests.stream.video.overlay.burning import box_of, burnt
from tests.support.subtitles.files import ass_script, block_font, with_tracks, write_srt
from tonestream.kernels.errors import InputError
from tonestream.stream.video.overlay.reading import open_file, read_file

FIRST_FRAME = {"duration": 0.1}
SPEECH = {
    "cp1252": "Où étiez-vous passé ? Ça fait déjà une éternité.|Je ne sais pas, peut-être à côté du théâtre.",
    "cp1250": "Příliš žluťoučký kůň? To přece není možné.|Řekl jsem ti, že přijdu zítra večer.",
    "cp1251": "Где ты был всё это время?|Я не знаю, может быть, возле театра.",
    "cp1253": "Πού ήσουν όλο αυτόν τον καιρό;|Δεν ξέρω, ίσως κοντά στο θέατρο.",
    "cp1256": "أين كنت طوال هذا الوقت؟|لا أعرف، ربما بالقرب من المسرح.",
    "cp932": "今までどこにいたのですか。|分かりません。たぶん劇場の近くです。",
    "gb18030": "你这段时间一直在哪里？|我不知道，也许在剧院附近。",
    **dict.fromkeys(("utf-8-sig", "utf-16", "utf-16-le", "utf-32"), "Déjà vu|Привет"),
}


def _first_frame(film, folder, text, **options):
    return burnt(film, folder, write_srt(folder / "a.srt", [(0, 1, text)]), **FIRST_FRAME, **options)


@pytest.mark.parametrize("encoding", SPEECH)
def test_encodings_are_read_and_a_guess_is_told(tmp_path, encoding):
    lines, warnings = SPEECH[encoding].split("|") * 5, []
    path = write_srt(tmp_path / "a.srt", [(at, at + 1, line) for at, line in enumerate(lines)], encoding)
    with open_file(path, Fraction(24), warnings.append)[0] as container:
        samples = read_file(container.streams[0], "", Fraction(0)).samples
    assert [sample.data.decode() for sample in samples] == lines
    assert len(warnings) == (not encoding.startswith("utf"))


def test_microdvd_counts_the_videos_frames(film, tmp_path):
    (tmp_path / "a.sub").write_text("{4}{6}One\n{8}{9}Two\n{16}{17}Three\n")
    assert burnt(film, tmp_path, tmp_path / "a.sub").times_s == [0.5, 0.625, 1, 2]


@pytest.mark.parametrize("text", ["many short words " * 2, "W" * 30])
def test_a_long_line_wraps_inside_the_crop_with_all_its_letters(film, tmp_path, painter, text):
    one = (_first_frame(film, tmp_path, "W" * 10, size="576x").luma[0] > 200).sum() / 10
    result = _first_frame(film, tmp_path, text, crop="64:80", size="324x")
    box = box_of(result.changed[0])
    assert 0 < box.x < box.x + box.width < 324
    assert 370 < box.y + box.height < 404
    assert (result.luma[0] > 200).sum() / one == pytest.approx(len(text.replace(" ", "")), rel=0.15)


def test_plain_text_keeps_its_place_colour_and_braces(film, tmp_path, painter):
    foot = _first_frame(film, tmp_path, "{ab}", size="768x")
    head = _first_frame(film, tmp_path, r'{\an8}<font color="#ff0000">abcd</font>', size="768x")
    below, above = box_of(foot.luma[0] > 100), box_of(head.changed[0] & (head.luma[0] > 50))
    assert (above.y < 30, below.y > 380, head.luma[0][:50].max()) == (True, True, 63)
    assert below.width == pytest.approx(above.width, abs=2)


def test_cues_that_overlap_share_the_screen(film, tmp_path, painter):
    cues = write_srt(tmp_path / "a.srt", [(0, 1, "One"), (0.1, 1, "Two")])
    first, second = (burnt(film, tmp_path, cues, duration=0.25, size="768x").luma > 200).sum(axis=(1, 2))
    assert second == pytest.approx(2 * first, rel=0.1)


def test_a_character_is_taken_from_any_font_that_has_it(film, tmp_path, painter, font_folder):
    (font_folder / "other.ttf").write_bytes(block_font("Other", "語", height=300))
    (font_folder / "broken.ttf").write_bytes(b"no font")
    heights = (_first_frame(film, tmp_path, "a語", size="768x").luma[0] > 130).sum(axis=0)
    assert [heights[378], heights[390]] == pytest.approx([14.5, 6.2], abs=1)


@pytest.mark.parametrize(
    ("height", "words"), [(None, "no font is installed"), (700, r"U\+8A9E"), (0, r"U\+0061")]
)
def test_a_missing_font_or_glyph_is_an_error(film, tmp_path, painter, font_folder, height, words):
    (font_folder / "blocks.ttf").write_bytes(b"" if height is None else block_font("Blocks", "a", height))
    with pytest.raises(InputError, match=words):
        tonestream.convert(
            film, tmp_path / "a.mp4", burn_subtitles=write_srt(tmp_path / "a.srt", [(2, 3, "a語")])
        )
    assert not list(tmp_path.glob("*.mp4*"))


def test_a_script_is_styled_by_libass_and_plain_without(film, tmp_path, painter):
    drawing = r"{\an7\pos(20,30)\p1}m 0 0 l 40 0 40 10 0 10"
    (tmp_path / "a.ass").write_text(ass_script(drawing, "Hello{a note}", font="Absent"))
    result = burnt(film, tmp_path, tmp_path / "a.ass", crop="192:80", **FIRST_FRAME)
    assert 20 < box_of(result.changed[0, 50:]).width < 34
    if painter == "libass":
        assert box_of(result.luma[0, :50] == 235) == (40, 10, 20, 16)
        assert "Absent, which is not here, so Blocks" in result.warnings
    else:
        assert not result.changed[0, :50].any()
        assert "plain text" in result.warnings


@pytest.mark.parametrize("painter", ["libass"], indirect=True)
def test_a_script_fades_in_its_attached_font(film, tmp_path, painter):
    (tmp_path / "own.ttf").write_bytes(block_font("Own", "H", height=300))
    (tmp_path / "a.ass").write_text(ass_script(r"{\fad(500,0)}HHH", font="Own"))
    attached = "-attach", tmp_path / "own.ttf", "-metadata:s:t", "mimetype=font/ttf"
    video = with_tracks(film, tmp_path / "a.mkv", tmp_path / "a.ass", arguments=attached)
    result = burnt(video, tmp_path, 1, duration=0.75)
    assert result.luma[:, 96:].max(axis=(1, 2)) == pytest.approx(
        16 + 219 * np.array([0, 1, 2, 3, 4, 4]) / 4, abs=2
    )
    assert (box_of(result.luma[5] > 130).height, result.warnings) == (3, "")
