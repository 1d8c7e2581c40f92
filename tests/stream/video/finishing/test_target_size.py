"""--target-size."""

import os
import re
import subprocess
from collections import Counter

import av
import pytest

import tonestream
from tests.support.clips import TONESTREAM, converted_by, decode, ffmpeg, make_clip
from tests.support.segmented import threads_cluster  # noqa: F401
from tonestream.stream.jobs import convert as conversion

_MATERIAL = {
    "easy": "gblur=sigma=1",
    "hard": "noise=alls=70:allf=t",
    "changing": "noise=alls=80:allf=t:enable='gt(t,15)'",
}
_HAS_STATS = hasattr(av.VideoCodecContext, "stats_in")


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """20 s of SDR with audio."""
    folder, how = (
        tmp_path_factory.mktemp("material"),
        {"seconds": 20, "rate": 10, "audio": True, "hdr": False},
    )
    return {
        name: make_clip(folder / f"{name}.mkv", "-c:a", "aac", "-b:a", "16k", filters=filters, **how)
        for name, filters in _MATERIAL.items()
    }


class _Listener(tonestream.Observer):
    def __init__(self):
        self.totals, self.frames, self.said = [], [], []
        self.warn = self.note = self.detail = self.said.append

    def begin(self, total_frames):
        self.totals.append(total_frames)
        self.frames.append(0)

    def advance(self, frames=1):
        self.frames[-1] += frames


def _share(source, output, size_bytes, **options):
    """Of the size asked for. Nothing but the output may be left."""
    before = set(output.parent.iterdir())
    tonestream.convert(source, output, target_size=size_bytes, **{"preset": "veryfast", **options})
    assert set(output.parent.iterdir()) == before | {output}
    return output.stat().st_size / size_bytes


@pytest.mark.parametrize("material", _MATERIAL)
@pytest.mark.parametrize("codec", ["h264", "hevc", "av1"])
def test_a_file_lands_just_under_its_size(clips, tmp_path, codec, material):
    assert 0.95 <= _share(clips[material], tmp_path / "b.mp4", 180_000, codec=codec) <= 1
    written = decode(tmp_path / "b.mp4")
    assert (len(written.times), written.audio_s) == (200, pytest.approx(20, abs=0.1))


@pytest.mark.parametrize(
    ("name", "size_bytes", "options"),
    [
        ("b.ts", 330_000, {}),
        ("b.264", 150_000, {}),
        ("b.mkv", 120_000, {"start": 4, "duration": 12, "max_fps": 5}),
        ("b.webm", 150_000, {"audio_bitrate": "24k", "duration": 8}),
    ],
)
def test_so_it_does_with_other_containers_and_a_trim(clips, tmp_path, name, size_bytes, options):
    assert 0.95 <= _share(clips["hard"], tmp_path / name, size_bytes, **options) <= 1


def test_so_does_hdr_in_a_folder_of_any_name(tmp_path):
    source = make_clip(tmp_path / "a.mkv", seconds=20, rate=4, filters=_MATERIAL["hard"])
    folder = tmp_path / ("it's a=b" + ': "c" \\' * (os.name != "nt"))
    folder.mkdir()
    assert 0.95 <= _share(source, folder / "b.mp4", 120_000, to="hdr10") <= 1
    assert "HDR10" in tonestream.probe(folder / "b.mp4")["hdr_formats"]


def test_so_does_a_sequence(tmp_path):
    ffmpeg("-f", "lavfi", "-i", f"testsrc2=s=96x64:d=2,{_MATERIAL['hard']}", tmp_path / "%02d.png")
    assert 0.95 <= _share(tmp_path / "%02d.png", tmp_path / "b.mp4", 100_000, fps=2.5) <= 1


def test_progress_counts_both_passes_and_all_is_said_once(rip, tmp_path):
    listener = _Listener()
    report = tonestream.convert(rip, tmp_path / "b.mp4", target_size="60k", audio="kor,3", observer=listener)
    assert listener.frames == [16, *[8] * (len(listener.frames) - 1)]
    assert listener.totals == pytest.approx(listener.frames, abs=1)
    assert report.frames == 8 and len(report.warnings) >= 4
    assert {Counter(listener.said)[warning] for warning in report.warnings} == {1}


def _least_bytes(source, output, **options):
    listener = _Listener()
    with pytest.raises(tonestream.UsageError, match="too small") as refusal:
        tonestream.convert(source, output, target_size="2k", observer=listener, **options)
    assert listener.totals == [] and not list(output.parent.glob(f"*{output.name}*"))
    return round(1000 * float(re.search(r"The least is ([\d.]+)k", str(refusal.value))[1]))


@pytest.mark.parametrize(("codec", "suffix"), [("h264", "ts"), ("hevc", "mkv")])
def test_too_small_a_size_is_refused_before_the_work_and_the_least_is_met(tmp_path, codec, suffix):
    (tmp_path / "font.ttf").write_bytes(os.urandom(50_000))
    font = ("-attach", tmp_path / "font.ttf", "-metadata:s:t", "mimetype=font/ttf")
    snow = "geq=random(1)*255:128:128"
    source = make_clip(
        tmp_path / "a.mkv", *font, size="128x96", seconds=2, audio=True, hdr=False, filters=snow
    )
    output, options = tmp_path / f"b.{suffix}", {"codec": codec, "preset": "veryfast"}
    least_bytes = _least_bytes(source, output, **options)
    with pytest.raises(tonestream.UsageError, match="too small"):
        tonestream.convert(source, output, target_size=least_bytes * 98 // 100, **options)
    assert 0.9 <= _share(source, output, least_bytes, **options) <= 1


def _spoiled(monkeypatch, spoil):
    """Each conversion's options pass through `spoil`."""
    real = conversion._to_video
    monkeypatch.setattr(
        conversion, "_to_video", lambda path, pipe, options, *rest: real(path, pipe, spoil(options), *rest)
    )


def test_a_pass_that_misses_is_corrected(clips, tmp_path, monkeypatch):
    _spoiled(
        monkeypatch, lambda options: options.having(bitrate=(rate := options.output.bitrate) and rate * 2)
    )
    listener = _Listener()
    assert 0.95 <= _share(clips["hard"], tmp_path / "b.mp4", 180_000, observer=listener) <= 1
    assert listener.totals[1] == 200 and any("encoded again" in message for message in listener.said)


def test_an_encoder_that_heeds_no_rate_gets_its_coarsest_quality_or_fails(clips, tmp_path):
    deaf = {"encoder_options": {"x264-params": "qpmax=10"}, "duration": 3}
    with pytest.raises(tonestream.UsageError, match="too small"):
        _share(clips["hard"], tmp_path / "b.mp4", 40_000, **deaf)
    assert not list(tmp_path.iterdir())


def test_a_picture_that_cannot_use_the_bits_is_not_padded(pq_clip, tmp_path):
    listener = _Listener()
    assert _share(pq_clip, tmp_path / "b.mp4", 10**7, observer=listener) < 0.1
    assert len(listener.totals) <= 3 and "takes only" in listener.said[-1]


def test_an_encoder_without_a_first_pass_is_corrected_and_says_so(clips, tmp_path):
    """Hardware encoders take this way too."""
    listener = _Listener()
    options = {"codec": "mpeg4", "preset": None, "observer": listener}
    assert 0.95 <= _share(clips["hard"], tmp_path / "b.mkv", 300_000, **options) <= 1
    assert listener.totals[0] == 200 and any("mpeg4 has no first pass" in said for said in listener.said)


def test_a_hardware_encoder_that_cannot_start_says_so_and_leaves_nothing(pq_clip, tmp_path):
    try:
        _share(pq_clip, tmp_path / "b.mp4", 10**5, codec="h264_nvenc")
    except tonestream.TonestreamError as error:
        assert "h264_nvenc" in str(error) and not list(tmp_path.iterdir())
    else:
        assert (tmp_path / "b.mp4").stat().st_size <= 10**5  # This machine has the device.


def test_av1_has_a_first_pass_where_pyav_allows(pq_clip, tmp_path):
    report = tonestream.convert(
        pq_clip, tmp_path / "b.mkv", codec="av1", target_size="24k", preset="ultrafast"
    )
    assert any("no first pass" in warning for warning in report.warnings) != _HAS_STATS


@pytest.mark.parametrize(("codec", "frames"), [("h264", 50), ("hevc", 50), ("h264", 250)])
def test_an_interruption_in_either_pass_leaves_nothing_and_keeps_the_old_file(clips, tmp_path, codec, frames):
    class Interrupter(_Listener):
        def advance(self, count=1):
            super().advance(count)
            if self.frames[0] == frames:
                assert list(tmp_path.glob(".*/pass.log*"))
                raise KeyboardInterrupt

    (tmp_path / "b.mp4").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        _share(
            clips["easy"], tmp_path / "b.mp4", 180_000, codec=codec, overwrite=True, observer=Interrupter()
        )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_batch_gives_each_video_the_size(clips, tmp_path):
    converted_by("batch", clips["hard"], tmp_path / "b.mp4", target_size="180k", preset="veryfast")
    assert 171_000 <= (tmp_path / "b.mp4").stat().st_size <= 180_000


def test_on_a_cluster_each_of_its_videos_goes_whole_to_one_worker(cli, clips, tmp_path, threads_cluster):  # noqa: F811
    flags = ("--target-size", "180k", "--preset", "veryfast", "--cluster", threads_cluster)
    assert cli("batch", clips["hard"], "--out-dir", tmp_path, *flags)[0] == 0
    assert 171_000 <= (tmp_path / "hard.mp4").stat().st_size <= 180_000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("b.mp4 --crf 20", "takes the place of --crf"),
        ("b.mp4 --bitrate 1M", "takes the place of --bitrate"),
        ("b.mp4 --encoder-option qp=20", "takes the place of qp"),
        ("b.mov --codec prores", "Leave out --target-size"),
        ("b.mp4 --resume", "Use --bitrate with those"),
        ("b.mp4 --cluster local", "Use --bitrate with those"),
        ("b.mp4 --format null --codec h264", "writes none"),
        ("-", "Name a file"),
        ("b.mp4 --target-size 700", "like 700M"),
        ("b.mp4 --target-size 700MiB", "decimal units"),
    ],
)
def test_what_cannot_go_with_a_size_is_refused(cli, pq_clip, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, output, errors = cli("convert", "--target-size", "1M", pq_clip, *words.split())
    assert (status, output, message in errors, list(tmp_path.iterdir())) == (2, "", True, [])


def test_so_is_a_piped_input(rip, tmp_path):
    command = [*TONESTREAM, "convert", "-", tmp_path / "b.mp4", "--target-size", "1M"]
    result = subprocess.run(command, input=rip.read_bytes(), capture_output=True)
    assert (result.returncode, b"Save it to a file first" in result.stderr) == (2, True)


def test_a_picture_takes_no_size(pq_clip, tmp_path):
    report = tonestream.convert(pq_clip, tmp_path / "b.png", target_size="1k")
    assert any("--target-size was ignored" in warning for warning in report.warnings)
