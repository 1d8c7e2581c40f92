"""`tonestream batch`: which files, which names, and what a failure or an interruption leaves."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import psutil
import pytest
from PIL import Image

from tests.support import still_files as files
from tests.support.clips import BEEPS, beeps, decode, ffmpeg, make_clip
from tests.support.data import SAMPLES
from tests.support.photos import gain_map_files as gain_files
from tests.support.systems import SIGKILL, needs_linux, needs_posix, posix_only
from tonestream.cli import main
from tonestream.kernels.errors import InputError, OutputError, UsageError
from tonestream.stream.jobs.batch import schedule
from tonestream.stream.jobs.batch.journal import JOURNAL_NAME
from tonestream.stream.jobs.batch.memory import WORKER_BYTES, picture_bytes
from tonestream.stream.jobs.batch.run import run_batch
from tonestream.stream.jobs.batch.work import Outcome
from tonestream.stream.options import Options


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class ThreadPool(ThreadPoolExecutor):
    """In place of processes, which take seconds to start."""

    stop = ThreadPoolExecutor.shutdown

    def __init__(self, workers, _note):
        super().__init__(workers)


def make(name, width=20):
    """A picture that its width identifies."""
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    with open(name, "wb") as file:
        file.write(f"PF\n{width} 12\n-1.0\n".encode() + files.scene(12, width).tobytes())


def batch(*inputs, out="out", **options):
    with ThreadPoolExecutor(2) as executor:
        return run_batch(inputs, out, Options().having(**options), executor=executor)


def counts(summary):
    return tuple(summary.count(status) for status in ("converted", "skipped", "failed"))


def listing(folder="out"):
    names = (
        os.path.relpath(os.path.join(at, name), folder) for at, _, names in os.walk(folder) for name in names
    )
    return sorted(name.replace(os.sep, "/") for name in names if name != JOURNAL_NAME)


def widths(folder="out"):
    return {name: files.load(os.path.join(folder, name)).shape[1] for name in listing(folder)}


def command(*words, **settings):
    line = [sys.executable, "-m", "tonestream", "batch", *words]
    return subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True, **settings)


def test_folders_are_mirrored_and_other_files_ignored(tmp_path):
    for name in (
        "in/a.PFM",
        "in/sub/é 5%.v2.pfm",
        "in/no suffix",
        "in/.hidden/c.pfm",
        "in/._a.pfm",
        "-single.pfm",
    ):
        make(name)
    (tmp_path / "in/notes.txt").write_text("text")
    os.symlink("..", "in/sub/loop")
    summary = batch("in", "-single.pfm", "in/a.PFM", format="jpg")
    assert listing() == ["-single.jpg", "a.jpg", "no suffix.jpg", "sub/é 5%.v2.jpg"]
    assert summary.ignored == 1


@needs_linux  # Elsewhere, names that differ only in case are one file.
def test_shared_stems_get_names_of_their_own_in_any_order():
    inputs = [
        "x/a.pfm",
        "x/a.exr",
        "y/a.pfm",
        "x/B.pfm",
        "x/b.pfm",
        "x/a.pfm.hdr",
        "x/\u00e9.pfm",
        "x/e\u0301.exr",
    ]
    for index, name in enumerate(inputs):
        make(name, 10 + index)
    batch(*inputs)
    batch(*reversed(inputs), out="again")
    assert sorted(widths().values()) == list(range(10, 18)) and widths() == widths("again")
    assert widths()["a.exr.png"] == 11 and len({name.lower() for name in listing()}) == len(inputs)
    assert counts(batch(*inputs)) == (0, 8, 0)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_later_run_never_takes_another_inputs_output(overwrite):
    make("x/a.pfm", 10)
    batch("x")
    make("x/a.exr", 11)
    make("y/a.pfm", 12)
    for inputs in (["y"], ["x"], ["x", "y"]):
        batch(*inputs, overwrite=overwrite)
    assert widths() == {"a.png": 10, "a.exr.png": 11, "a.pfm.png": 12}


@pytest.mark.parametrize("out", ["in", "in/out"])
def test_outputs_among_the_inputs_are_not_converted_again(out):
    make("in/a.pfm", 10)
    make("in/b.png", 11)
    assert counts(batch("in", out=out)) == (2, 0, 0)
    before = listing("in")
    assert counts(batch("in", out=out)) == (0, 2, 0)
    assert counts(batch("in", out=out, overwrite=True)) == (2, 0, 0)
    with open("in/b.png", "rb") as source:
        assert listing("in") == before and source.read(2) == b"PF"


def test_a_rerun_converts_only_what_is_missing(tmp_path):
    for name in "abc":
        make(f"in/{name}.pfm")
    batch("in")
    os.remove("out/a.png")
    (tmp_path / "out/b.png").write_bytes(b"")
    untouched = os.stat("out/c.png").st_mtime_ns
    os.rename("in", "moved")
    summary = batch("moved")
    assert counts(summary) == (2, 1, 0) and not summary.warnings
    assert (
        widths() == {"a.png": 20, "b.png": 20, "c.png": 20} and os.stat("out/c.png").st_mtime_ns == untouched
    )


def test_outdated_outputs_are_kept_with_a_warning():
    make("a.pfm")
    batch("a.pfm")
    assert "--overwrite" in batch("a.pfm", exposure=1).warnings[0]
    assert counts(batch("a.pfm", exposure=1)) == (0, 1, 0)


def test_a_damaged_or_edited_journal_does_no_harm(tmp_path):
    make("a.pfm")
    batch("a.pfm")
    journal = tmp_path / "out" / JOURNAL_NAME
    edited = journal.read_bytes().replace(b'"a.png"', b'"../elsewhere.png"')
    journal.write_bytes(edited + b'\n[]\n\xff\n{"version": "x"}\n{"version": 1, "outp')
    assert counts(batch("a.pfm")) == (0, 1, 0) and counts(batch("a.pfm", overwrite=True)) == (1, 0, 0)
    assert not os.path.exists("elsewhere.png")
    journal.write_text('{"version": 3}')
    with pytest.raises(OutputError, match="newer"):
        batch("a.pfm")


def test_wrong_calls_fail_once_before_any_work():
    make("in/a.pfm")
    os.mkdir("empty")
    for options in ({"format": "gif"}, {"format": "jpg", "bit_depth": 16}):
        with pytest.raises(UsageError):
            batch("in", **options)
    with pytest.raises(InputError, match="no picture"):
        batch("empty")
    with pytest.raises(OutputError, match="is a file"):
        batch("in", out="in/a.pfm")
    assert counts(batch("in", format="null")) == (1, 0, 0) and not os.path.exists("out")


def test_bad_files_set_the_status_but_stop_nothing(tmp_path, capsys, monkeypatch):
    for name in "ac":
        make(f"in/{name}.pfm")
    (tmp_path / "in/b.exr").write_text("junk")
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    for converted in (2, 0):
        assert main(["batch", "in", "missing.exr", "--out-dir", "out", "--report", "out/report.json"]) == 1
        messages = capsys.readouterr().err
        assert (
            "b.exr: " in messages and f"{converted} converted, {2 - converted} skipped, 2 failed" in messages
        )
        report = json.loads((tmp_path / "out/report.json").read_text())
        assert report["frames"] == converted
        assert [bool(each["error"]) for each in report["files"]] == [False, True, False, True]
    assert listing() == ["a.png", "c.png", "report.json"]
    assert main(["batch", "in", "--out-dir", "out", "--report", "in/b.exr"]) == 1
    assert (tmp_path / "in/b.exr").read_text() == "junk"


def test_videos_become_videos():
    os.mkdir("in")
    shutil.copy(SAMPLES / "room_hdr10.mp4", "in/clip.MOV")
    make("in/clip.pfm")
    assert counts(batch("in", duration=0.2, size="64x36", bit_depth=16)) == (2, 0, 0)
    assert main(["batch", "in/clip.MOV", "--out-dir", "out", "--format", "mkv", "--duration", "0.2"]) == 0
    assert listing() == ["clip.mkv", "clip.mp4", "clip.png"] and files.load("out/clip.png").itemsize == 2
    with av.open("out/clip.mkv") as container:
        assert next(container.decode(video=0)).color_trc == 1


def crash_on_b(job):
    if job.source.stem == "b":
        os.kill(os.getpid(), SIGKILL)
    time.sleep(0.1)
    return Outcome(job.source, job.target, "converted")


def test_a_crash_costs_only_its_own_file(monkeypatch):
    for name in "abcd":
        make(f"in/{name}.pfm")
    monkeypatch.setattr(schedule, "run_job_in_pool", crash_on_b)
    summary = run_batch(["in"], "out", workers=2)
    assert counts(summary) == (3, 0, 1)
    assert [each.source.name for each in summary.outcomes if "crashed" in each.error] == ["b.pfm"]


@pytest.mark.parametrize("pictures_that_fit", [0.5, 2.5, 100])
def test_memory_bounds_how_many_pictures_run_at_once(tmp_path, monkeypatch, pictures_that_fit):
    for name in "abcdef":  # Only the header is read.
        (tmp_path / f"{name}.hdr").write_bytes(
            b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 6000 +X 8000\n" + bytes(400_000)
        )
    waited_for, wait = [], schedule.wait
    # The scheduler waits only once it has started all that it may.
    monkeypatch.setattr(schedule, "wait", lambda *given: waited_for.append(len(given[0])) or wait(*given))
    monkeypatch.setattr(schedule, "run_job_in_pool", lambda job: Outcome(job.source, job.target, "converted"))
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    budget = int(3 * WORKER_BYTES + pictures_that_fit * picture_bytes(tmp_path / "a.hdr"))
    run_batch(["."], "out", workers=3, memory_bytes=budget)
    assert max(waited_for) == {0.5: 1, 2.5: 2, 100: 3}[pictures_that_fit]


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [("killpg", signal.SIGINT, 130), ("kill", SIGKILL, -9)],
)
@needs_posix
def test_an_interruption_leaves_only_whole_files_and_no_worker(tmp_path, send, number, status):
    make("in/0.pfm", 30_000)
    for index in range(1, 300):
        os.link("in/0.pfm", f"in/{index}.pfm")
    process = command(
        "in", "--out-dir", "out", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    while process.poll() is None and not any(tmp_path.glob("out/*.png")):
        time.sleep(0.01)
    workers = psutil.Process(process.pid).children()
    getattr(os, send)(process.pid, number)
    _, messages = process.communicate(timeout=30)  # The pipe closes only when every worker has gone.
    assert workers and process.returncode == status and "Traceback" not in messages
    assert all(name.endswith(".png") for name in listing())
    assert len(listing()) < 300 and set(widths().values()) == {30_000}


_STOPPED_IN_A_DESTRUCTOR = """
import signal, time
from tonestream.stream.jobs import pool

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def job(*_):
    Doomed()
    time.sleep(5)
    print("went on")

pool._prepare_worker(False, None)
pool.run_in_pool(job, None)
"""


def test_a_worker_stops_even_if_the_signal_lands_in_a_destructor():
    done = subprocess.run([sys.executable, "-c", _STOPPED_IN_A_DESTRUCTOR], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"")


@pytest.mark.parametrize(
    "report", ["in/a.pfm", "in/no suffix", *posix_only("link.json"), "out/a.png", f"out/{JOURNAL_NAME}"]
)
def test_the_report_replaces_no_input_or_output(tmp_path, capsys, monkeypatch, report):
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    make("in/a.pfm")
    make("in/no suffix")
    os.symlink("in/a.pfm", "link.json")
    assert main(["batch", "in", "--out-dir", "out", "--report", report, "--overwrite"]) == 1
    assert "report.json" in capsys.readouterr().err and not os.path.exists("out")
    assert all(path.read_bytes().startswith(b"PF") for path in tmp_path.glob("in/*"))


@pytest.mark.parametrize("words", ["a.pfm --format null", "missing.pfm"])
def test_the_report_is_written_though_no_picture_is(tmp_path, monkeypatch, words):
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    make("a.pfm")
    main(["batch", *words.split(), "--out-dir", "out", "--report", "out/report.json"])
    assert len(json.loads((tmp_path / "out/report.json").read_text())["files"]) == 1


def test_earlier_outputs_given_as_the_only_inputs_are_explained():
    make("a.pfm")
    batch("a.pfm")
    with pytest.raises(InputError, match="earlier batch"):
        batch("out/a.png", format="jpg")


def video_packets(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


def test_outputs_keep_their_sources_dates_and_metadata(pq_clip):
    os.mkdir("in")
    shutil.copy(pq_clip, "in/clip.mp4")
    Image.new("RGB", (8, 8)).save("in/photo.jpg", xmp=files.xmp('xmp:Rating="4"'), comment="Words")
    for name in ("in/clip.mp4", "in/photo.jpg"):
        os.utime(name, (10**9, 10**9))
    assert counts(batch("in")) == (2, 0, 0)
    assert [os.path.getmtime(f"out/{name}") for name in listing()] == [10**9] * 2
    with Image.open("out/photo.png") as image:
        assert b'Rating="4"' in image.info["xmp"] and image.info["Comment"] == "Words"
    assert "the text Comment" in " ".join(batch("in/photo.jpg", format="webp").warnings)


@pytest.mark.parametrize("folder", ["@eaDir/a.pfm", "#recycle", "trip/$RECYCLE.BIN", "Cat Previews.lrdata"])
def test_system_folders_are_left_out_unless_named(folder):
    make("in/@home/a.pfm")
    make(f"in/{folder}/thumb.pfm")
    batch("in")
    assert listing() == ["@home/a.png"]
    assert counts(batch(f"in/{folder}", out="named")) == (1, 0, 0)


def test_sidecar_subtitles_follow_their_video_s_name(tmp_path, pq_clip):
    os.mkdir("in")
    for name in ("Film.mp4", "Film.2.mp4", "Film.2.mov"):
        shutil.copy(pq_clip, f"in/{name}")
    for name in ("Film.en.srt", "film.ASS", "Film.2.de.forced.vtt", "Filmic.srt"):
        (tmp_path / "in" / name).write_text(name)
    assert batch("in").ignored == 1
    assert {
        name: (tmp_path / "out" / name).read_text() for name in listing() if not name.endswith(".mp4")
    } == {
        "Film.en.srt": "Film.en.srt",
        "Film.ASS": "film.ASS",
        "Film.2.mp4.de.forced.vtt": "Film.2.de.forced.vtt",
        "Film.2.mov.de.forced.vtt": "Film.2.de.forced.vtt",
    }
    (tmp_path / "out/Film.en.srt").write_text("Corrected")
    os.remove("out/Film.ASS")
    batch("in")
    assert (tmp_path / "out/Film.en.srt").read_text() == "Corrected" and "Film.ASS" in listing()
    assert "--start" in batch("in/Film.mp4", out="cut", start=0.1).warnings[0] and listing("cut") == [
        "Film.mp4"
    ]


@pytest.mark.parametrize(
    ("name", "options", "audio_tracks"),
    [("in.mp4", {}, 1), ("in.mkv", {}, 1), ("in.mov", {"audio": "none"}, 0)],
)
def test_sdr_video_is_encoded_again_only_if_a_flag_asks(name, options, audio_tracks):
    make_clip(name, "-c:a", "aac", hdr=False, audio=True)
    assert batch(name, **options).outcomes[0].report.frames == 12
    assert video_packets("out/in.mp4") == video_packets(name)
    result = decode("out/in.mp4")
    assert np.diff(result.times) == pytest.approx([1 / 24] * 11, abs=2e-3)
    assert len(result.streams) == 1 + audio_tracks
    batch(name, out="asked", crf=30)
    assert video_packets("asked/in.mp4") != video_packets(name)


def test_video_that_turns_to_hdr_midway_is_mapped(tmp_path):
    parts = [make_clip(tmp_path / f"{hdr}.h264", "-bf", 0, hdr=hdr).read_bytes() for hdr in (False, True)]
    (tmp_path / "both.h264").write_bytes(b"".join(parts))
    ffmpeg("-r", 24, "-i", "both.h264", "-c", "copy", "both.mp4")
    assert batch("both.mp4").outcomes[0].report.operator == "faithful"


def test_an_srgb_jpeg_is_not_compressed_twice(tmp_path):
    Image.new("RGB", (8, 8), "red").save("plain.jpg")
    wide = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE)
    Image.new("RGB", (8, 8), "red").save("wide.jpg", icc_profile=wide)
    batch("plain.jpg", "wide.jpg", format="jpg")
    batch("plain.jpg", out="asked", format="jpg", quality=50)
    outputs = [tmp_path / name for name in ("out/plain.jpg", "out/wide.jpg", "asked/plain.jpg")]
    assert [path.read_bytes() == (tmp_path / path.name).read_bytes() for path in outputs] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("name", ["in.ts", "in.avi"])
def test_sdr_broadcasts_and_avi_keep_their_pictures_and_times(name):
    beeping = ("-f", "lavfi", "-i", BEEPS.format(seconds=2))
    ffmpeg(
        "-i",
        make_clip("plain.mp4", hdr=False, seconds=2),
        *beeping,
        "-c:v",
        "libx264",
        "-bf",
        2,
        "-c:a",
        "aac",
        name,
    )
    assert batch(name).outcomes[0].report.frames == 48
    before, after = decode(name, keep_all=True), decode("out/in.mp4", keep_all=True)
    assert all(
        np.array_equal(a.to_ndarray(), b.to_ndarray())
        for a, b in zip(before.frames, after.frames, strict=True)
    )
    assert np.diff(after.times) == pytest.approx([1 / 24] * 47, abs=1e-4) and after.times[0] < 0.1
    batch(name, out="encoded", crf=20)
    assert beeps("out/in.mp4") == pytest.approx(beeps("encoded/in.mp4"), abs=0.045)


def test_a_broadcast_whose_clock_jumps_is_encoded_again(tmp_path):
    parts = [
        make_clip(tmp_path / f"{at}.ts", "-output_ts_offset", at, hdr=False).read_bytes() for at in (0, 99)
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(parts))
    assert "clock jumps" in " ".join(batch("in.ts").warnings)
    assert np.diff(decode("out/in.mp4").times).max() < 0.1


def test_limits_ask_nothing_of_sdr_that_is_within_them():
    make_clip("in.mp4", hdr=False)
    for out, options in {
        "same": {"fit": "720p", "max_fps": 30},
        "small": {"fit": "32p"},
        "slow": {"max_fps": 12},
    }.items():
        batch("in.mp4", out=out, **options)
        assert (video_packets(f"{out}/in.mp4") == video_packets("in.mp4")) == (out == "same")


def test_a_phones_folder_gives_notes_and_no_warnings(cli, monkeypatch):
    monkeypatch.setattr(schedule, "LocalPool", ThreadPool)
    monkeypatch.setattr(schedule, "run_job_in_pool", schedule.run_job)
    os.mkdir("phone")
    for name in "abcd":
        Image.effect_noise((128, 96), 20).convert("RGB").save(f"phone/{name}.jpg", quality=30)
    make_clip("phone/e.mov", "-timecode", "01:00:00:00")
    status, _, errors = cli("batch", "phone", "--out-dir", "large")
    assert (status, "warning" in errors, errors.count("--format jpg")) == (0, False, 1)
    assert errors.count("SDR already") == 1 and "4 files: SDR already" in errors and "timing" not in errors
    sharing = ("--format", "jpg", "--fit", "48p", "--strip", "location", "--verbose")
    status, _, errors = cli("batch", "phone", "--out-dir", "small", *sharing)
    assert (status, "warning" in errors, "--format jpg" in errors) == (0, False, False)
    assert "e.mov: Stream 1 (eng data) is dropped: it is routine timing" in errors
    assert (Image.open("small/a.jpg").size, decode("small/e.mp4").frames[0].width) == ((64, 48), 72)
    errors = cli("batch", "phone", "--out-dir", "stretched", "--size", "40x40")[2]
    assert errors.count("stretches this 128×96") == 2 and "4 files in all" in errors


def test_routine_warnings_from_workers_are_summed_up_and_stay_in_the_report(cli):
    os.mkdir("phone")
    photo = gain_files.jpeg(
        gain_files.steps(32, 48, 3), gain_files.steps(32, 48), iso=gain_files.iso_block((3,))
    )
    for name in "ab":
        Path(f"phone/{name}.jpg").write_bytes(photo)
    status, _, errors = cli(
        "batch", "phone", "--out-dir", "out", "--format", "jpg", "--threads", 2, "--report", "r.json"
    )
    assert (status, "warning" in errors, errors.count("--gain-map")) == (0, False, 1)
    report = json.loads(Path("r.json").read_text())
    assert report["notes"] == ["2 files: the SDR picture is used, and --gain-map would keep the HDR."]
    assert [len(each["warnings"]) for each in (report, *report["files"])] == [2, 1, 1]


def test_a_gain_map_makes_jpegs_and_leaves_videos_alone(pq_clip):
    make("a.pfm")
    assert counts(batch("a.pfm", pq_clip, gain_map=True)) == (2, 0, 0)
    assert {"a.jpg", "pq.mp4"} <= set(listing("out"))


@pytest.mark.parametrize("wrong", [{"bitrate": "1M", "codec": "ffv1"}, {"gain_map": True, "format": "png"}])
def test_a_wrong_option_for_one_kind_stops_the_batch_before_any_work(pq_clip, wrong):
    make("a.pfm")
    with pytest.raises(UsageError):
        batch("a.pfm", pq_clip, **wrong)
    assert not os.path.exists("out")
