"""Which subtitles are burnt in, and what is said of those that are absent or damaged."""

import pytest

import tonestream
from tests.stream.jobs.test_resume import AtFrame, interrupt
from tests.stream.video.overlay.burning import burnt
from tests.support.clips import converted_by, ffmpeg
from tests.support.subtitles.files import block, with_tracks, write_idx, write_srt, write_sup
from tonestream.kernels.errors import InputError, TonestreamError, UsageError
from tonestream.kernels.notices import Kind


def _disc(path, *cues):
    """Each cue is its start and whether it is forced, and is on one frame."""
    objects = [(at, at + 0.1, [(block(60, 10), 66, 96, is_forced)]) for at, is_forced in cues]
    return write_sup(path, (192, 108), objects)


@pytest.fixture(scope="module")
def rip(film, tmp_path_factory):
    """Audio in English, German, French and Italian, and subtitles from stream 5 on."""
    folder = tmp_path_factory.mktemp("rip")
    tracks = [
        ("ger", "forced", "", write_srt(folder / "5.srt", [(0.25, 0.35, "Erzwungen")])),
        ("ger", "0", "Non-forced", write_srt(folder / "6.srt", [(0.5, 0.6, "Alles")])),
        ("eng", "hearing_impaired", "", _disc(folder / "7.sup", (0.75, False))),
        ("eng", "0", "", _disc(folder / "8.sup", (1, False), (1.25, True))),
        ("fre", "0", "Français (Forced)", _disc(folder / "9.sup", (1.5, False))),
    ]
    ffmpeg(
        "-i",
        film,
        "-f",
        "lavfi",
        "-i",
        "sine=d=3:r=8000",
        "-map",
        0,
        *("-map", 1) * 4,
        "-c",
        "copy",
        folder / "a.mkv",
    )
    labels = []
    for number, language in enumerate(("eng", "deu", "fre", "ita")):
        labels += [f"-metadata:s:a:{number}", f"language={language}"]
    for number, (language, flag, title, _) in enumerate(tracks):
        labels += [
            f"-metadata:s:s:{number}",
            f"language={language}",
            f"-metadata:s:s:{number}",
            f"title={title}",
        ]
        labels += [f"-disposition:s:{number}", flag]
    return with_tracks(folder / "a.mkv", folder / "rip.mkv", *(each[-1] for each in tracks), arguments=labels)


@pytest.mark.parametrize(
    ("choice", "audio", "times_s", "copied"),
    [
        ("forced", "all", [1.25], 5),
        ("forced", "ger,eng", [0.25], 4),
        ("forced", "fre", [1.5], 4),
        ("forced", "none", [1.25], 5),
        ("deu", "all", [0.5], 4),
        ("ENG", "all", [1, 1.25], 4),
        (7, "all", [0.75], 4),
    ],
)
def test_the_value_and_the_audio_choose_the_cues(rip, tmp_path, choice, audio, times_s, copied):
    result = burnt(rip, tmp_path, choice, audio=audio)
    assert (result.times_s, [kind for kind, _ in result.streams].count("subtitle")) == (times_s, copied)


def test_a_dvds_forced_cues_are_found(film, tmp_path):
    video = with_tracks(
        film, tmp_path / "a.mkv", _disc(tmp_path / "a.sup", (1, False), (2, True)), codec="dvdsub"
    )
    assert burnt(video, tmp_path, "forced").times_s == [2]


def test_a_batch_converts_a_film_that_has_no_forced_subtitles(rip, tmp_path):
    report = converted_by("batch", rip, tmp_path / "a.mkv", burn_subtitles="forced", audio="ita")
    assert [(each.kind, each.facts) for each in report.warnings] == [(Kind.IGNORED, {"language": "ita"})]
    assert report.frames == 24


@pytest.mark.parametrize(
    ("choice", "error", "words"),
    [
        ("spa", UsageError, "5 .ger subrip"),
        (1, UsageError, "no subtitle stream"),
        ("no.srt", InputError, "no such file"),
    ],
)
def test_what_is_not_there_is_refused(rip, tmp_path, choice, error, words):
    with pytest.raises(error, match=words):
        tonestream.convert(rip, tmp_path / "a.mp4", burn_subtitles=choice)
    assert not list(tmp_path.glob("*.mp4*"))


@pytest.mark.parametrize("suffix", ["srt", "ass", "sup", "idx", "vtt"])
@pytest.mark.parametrize(
    "data", [b"", b"Not subtitles.\n", bytes(range(256)) * 9], ids=["empty", "text", "binary"]
)
def test_a_file_without_cues_is_refused(film, tmp_path, suffix, data):
    (path := tmp_path / f"a.{suffix}").write_bytes(data)
    with pytest.raises(InputError, match=f"a.{suffix}"):
        tonestream.convert(film, tmp_path / "a.mp4", burn_subtitles=path)


@pytest.mark.parametrize("fault", ["cut", "object", "time", "sub"])
def test_a_damaged_file_is_drawn_as_far_as_it_goes(film, tmp_path, fault):
    path = damaged = _disc(tmp_path / "a.sup", (1, False), (2, False))
    if fault == "time":
        path = damaged = write_srt(tmp_path / "a.srt", [(1, 1.1, "One"), (2, 2.1, "Two")])
    elif fault == "sub":
        path = write_idx(tmp_path / "a.idx", with_tracks(film, tmp_path / "a.mkv", path, codec="dvdsub"))
        damaged = path.with_suffix(".sub")
    data = damaged.read_bytes()
    if fault == "object":
        data = b"\xff\xff\0\x0a".join(data.rsplit(b"\0\x3c\0\x0a", 1))
    damaged.write_bytes(
        data[: len(data) * 3 // 4] if fault in ("cut", "sub") else data.replace(b"02,000", b"0?,000")
    )
    result = burnt(film, tmp_path, path)
    assert (result.times_s, "are damaged" in result.warnings) == ([1], True)


def test_a_job_is_not_resumed_with_other_subtitles(film, tmp_path):
    options = {"burn_subtitles": _disc(tmp_path / "a.sup", (1, False)), "segment": 0.5, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        tonestream.convert(film, tmp_path / "a.mkv", observer=AtFrame(16, interrupt), **options)
    _disc(tmp_path / "a.sup", (2, False))
    with pytest.raises(TonestreamError, match="subtitle file has changed"):
        tonestream.convert(film, tmp_path / "a.mkv", **options)
