"""What a user sees when things go right and wrong: messages, exit statuses, and the files left behind."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import av
import pytest

from tests.support.clips import TONESTREAM, decode, ffmpeg, make_clip
from tests.support.data import SAMPLES
from tests.support.systems import SIGKILL, needs_posix, resource
from tonestream.cli import COMMANDS
from tonestream.operators.registry import OPERATORS
from tonestream.stream.options import OutputOptions
from tonestream.stream.video.encode.settings import encoder_settings
from tonestream.stream.video.target import plan_target


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def long_clip(tmp_path_factory, pq_clip):
    path = tmp_path_factory.mktemp("long") / "long.mkv"
    ffmpeg("-stream_loop", 2000, "-i", pq_clip, "-c", "copy", path)
    return path


def is_one_short_message(text):
    return text.startswith("tonestream: ") and text.count("\n") <= 2 and "unexpected" not in text


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    with pytest.raises(SystemExit) as stop:
        cli(command, "--help")
    assert stop.value.code == 0


def test_convert_writes_a_report(cli, pq_clip):
    status, out, err = cli(
        "convert", pq_clip, "a.mp4", "--operator", "att", "--set", "weight=0.5", "--report", "r.json"
    )
    with open("r.json") as file:
        report = json.load(file)
    assert (status, out) == (0, "")
    assert "12 frames" in err
    assert {key: report[key] for key in ("version", "frames", "operator", "backend", "cuts", "warnings")} == {
        "version": 1, "frames": 12, "operator": "att", "backend": "cpu", "cuts": [], "warnings": [],
    }  # fmt: skip
    assert report["stage_seconds"].keys() == {"decode", "analyse", "apply", "encode"}
    assert report["seconds"] > 0


def test_quiet_says_nothing_and_null_writes_nothing(cli, pq_clip):
    assert cli("convert", pq_clip, "a.mp4", "--format", "null", "--quiet") == (0, "", "")
    assert os.listdir() == []


def test_probe_and_operators(cli):
    facts = json.loads(cli("probe", SAMPLES / "room_hdr10.mp4", "--json")[1])
    assert (facts["width"], facts["frames"], facts["convert"]["operator"]) == (960, 72, "faithful")
    assert "hlg (frame)" in cli("probe", SAMPLES / "room_hlg.mp4")[1]
    assert "linear" in cli("probe", SAMPLES / "room.exr")[1]
    assert all(name in cli("operators")[1] for name in OPERATORS)
    assert "weight=0.8" in cli("operators", "att")[1]
    assert cli("operators", "nonesuch")[0] == 2


@pytest.mark.parametrize(
    "flags",
    [
        "--operator nonesuch", "--set nonesuch=1", "--set headroom=99", "--set headroom",
        "--codec nonesuch", "--codec aac",
        "--codec vp9 --format mpegts", "--preset nonesuch", "--crf 60", "--crf x", "--bit-depth 9",
        "--size 0x0", "--size big",
        "--start -1", "--start 99", "--duration 0", "--fps 1/0", "--transfer nonesuch", "--range wide", "--backend gpu",
        "--threads 0", "--exposure nan", "--saturation -1", "--format nonesuch", "--format wav", "--format hls",
        "--encoder-option nonesuch=1", "--encoder-option profile=nonesuch", "--report a.mp4", "--nonesuch",
    ],
)  # fmt: skip
def test_a_wrong_call_exits_2_and_writes_nothing(cli, pq_clip, flags):
    status, _, err = cli("convert", pq_clip, "a.mp4", *flags.split())
    assert status == 2
    assert is_one_short_message(err)
    assert os.listdir() == []


@pytest.mark.parametrize(
    "name", ["missing.mp4", "empty.mp4", "noise.mp4", "notes.txt", "audio.wav", "folder", "x.%04d.exr"]
)
@pytest.mark.parametrize("command", [("convert", "out.mp4"), ("probe",)])
def test_a_bad_input_exits_1_and_is_named(cli, tmp_path, name, command):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "noise.mp4").write_bytes(bytes(range(256)) * 40)
    (tmp_path / "notes.txt").write_text("Some notes.\n" * 500)
    (tmp_path / "folder").mkdir()
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "audio.wav")
    before = sorted(os.listdir())
    status, _, err = cli(command[0], name, *command[1:])
    assert status == 1
    assert is_one_short_message(err)
    assert name in err
    assert sorted(os.listdir()) == before


def test_existing_files_are_safe(cli, tmp_path, pq_clip):
    shutil.copy(pq_clip, "in.mp4")
    os.link("in.mp4", "link.mp4")
    (tmp_path / "old.mp4").write_text("precious")
    for words in (
        ["old.mp4"], ["in.mp4", "--overwrite"], ["link.mp4", "--overwrite"], ["nowhere/a.mp4"],
        ["a.mp4", "--report", "old.mp4"], ["a.mp4", "--report", "in.mp4", "--overwrite"],
    ):  # fmt: skip
        status, _, err = cli("convert", "in.mp4", *words)
        assert (status, is_one_short_message(err)) == (1, True)
    assert (tmp_path / "in.mp4").read_bytes() == pq_clip.read_bytes()
    assert (tmp_path / "old.mp4").read_text() == "precious"
    assert sorted(os.listdir()) == ["in.mp4", "link.mp4", "old.mp4"]
    assert cli("convert", "in.mp4", "old.mp4", "--overwrite")[0] == 0
    assert len(decode("old.mp4").times) == 12


@pytest.mark.parametrize(
    "name",
    [
        "a b é 夜.MP4",
        "100%d.mp4",
        "http:a.mp4",
        "pipe:1.mp4",
        "-dash.mp4",
        pytest.param("[red]x[\x1b.mp4", marks=needs_posix),
        pytest.param("bad\udcff.mp4", marks=needs_posix),
    ],
)
def test_awkward_names(cli, pq_clip, name):
    shutil.copy(pq_clip, name)
    status, _, err = cli("convert", "--", name, f"{name}.MKV")
    assert status == 0
    assert "\x1b" not in err
    assert sorted(os.listdir()) == [name, f"{name}.MKV"]


def test_a_local_file_opens_no_network_address(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        (tmp_path / "a.m3u8").write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n"
        )
        (tmp_path / "b.mp4").write_text(f"ffconcat version 1.0\nfile '{address}'\n")
        assert [cli("convert", name, "out.mp4")[0] for name in ("a.m3u8", "b.mp4", address)] == [1, 1, 1]
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("flags", [(), ("--format", "mp4"), ("--format", "ts"), ("--format", "y4m")])
def test_pipes_both_ways(tmp_path, flags):
    data = make_clip(tmp_path / "in.ts", audio=True).read_bytes()
    done = subprocess.run(
        [*TONESTREAM, "convert", "-", "-", *flags], input=data, stdout=subprocess.PIPE, check=True
    )
    (tmp_path / "out").write_bytes(done.stdout)
    result = decode(tmp_path / "out")
    assert len(result.times) == 12
    assert (result.audio_s > 0.45) == ("y4m" not in flags)


def test_a_picture_through_pipes():
    command = [*TONESTREAM, "convert", "-", "-", "--size", "64x", "--operator", "att"]
    done = subprocess.run(
        command, input=(SAMPLES / "room.exr").read_bytes(), stdout=subprocess.PIPE, check=True
    )
    assert done.stdout.startswith(b"\x89PNG")


def test_a_closed_pipe_is_a_failure(long_clip):
    with subprocess.Popen(
        [*TONESTREAM, "convert", long_clip, "-", "--quiet"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.read(1000)
        process.stdout.close()
        assert is_one_short_message(process.stderr.read().decode())
    assert process.returncode == 1


@needs_posix
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (SIGKILL, -9)])
def test_a_signal_leaves_nothing_that_passes_for_an_output(tmp_path, long_clip, number, status):
    (tmp_path / "a.mkv").write_text("precious")
    command = [*TONESTREAM, "convert", long_clip, "a.mkv", "--overwrite", "--quiet"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(path.stat().st_size for path in tmp_path.glob(".*.part")):
            time.sleep(0.02)
        process.send_signal(number)
        err = process.stderr.read()
    assert process.returncode == status
    assert (tmp_path / "a.mkv").read_text() == "precious"
    left = [name for name in os.listdir() if name != "a.mkv"]
    if number == SIGKILL:
        assert [(name[0], name[-5:]) for name in left] == [(".", ".part")]
    else:
        assert (left, err) == ([], "tonestream: interrupted.\n")


@needs_posix
def test_ctrl_c_ends_a_wait_on_a_silent_pipe(tmp_path, long_clip):
    command = [*TONESTREAM, "convert", "-", "a.mkv", "--quiet"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        process.stdin.write(long_clip.read_bytes()[:1_000_000])
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert os.listdir() == []


def _limited(limit, amount, *words):
    def apply_limit():
        resource.setrlimit(limit, (amount, amount))

    return subprocess.run([*TONESTREAM, *words], preexec_fn=apply_limit, stderr=subprocess.PIPE, text=True)


@needs_posix
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "f.%03d.png"])
def test_a_full_disk_is_a_failure(cli, pq_clip, name):
    cli("convert", pq_clip, "-", "--format", "null")  # The kernel cache must not be what fills the disk.
    done = _limited(resource.RLIMIT_FSIZE, 2000, "convert", pq_clip, name, "--quiet")
    assert (done.returncode, is_one_short_message(done.stderr), os.listdir()) == (1, True, [])
    assert "space" in done.stderr


def test_a_folder_that_cannot_be_written_is_a_failure(cli, pq_clip):
    if not os.path.isdir("/proc/self"):
        pytest.skip("needs a folder that even root cannot write to")
    status, _, err = cli("convert", pq_clip, "/proc/a.mp4")
    assert (status, is_one_short_message(err)) == (1, True)


@pytest.mark.parametrize("side", [11_000, 16_000, 60_000])
@needs_posix
def test_a_vast_header_is_refused_under_a_memory_cap(tmp_path, side):
    (tmp_path / "vast.y4m").write_bytes(
        f"YUV4MPEG2 W{side} H{side} F25:1 C444p16\nFRAME\n".encode() + bytes(100)
    )
    done = _limited(resource.RLIMIT_AS, 2 << 30, "convert", "vast.y4m", "a.mp4")
    assert (done.returncode, is_one_short_message(done.stderr)) == (1, True)
    assert "vast.y4m" in done.stderr


def test_nvenc_gets_a_quality_a_speed_and_ten_bits_in_its_own_terms():
    options = OutputOptions(codec="hevc_nvenc", preset="slow", bit_depth=10)
    if "hevc_nvenc" not in av.codecs_available:
        pytest.skip("this PyAV has no NVENC")
    target = plan_target("out.mp4", options)
    assert (target.pixel_format, target.encoder_pixel_format) == ("yuv420p10le", "p010le")
    assert encoder_settings(target, None, 0) == {"preset": "p6", "cq": "23", "b": "0"}


def test_a_quiet_process_that_reads_a_picture_prints_nothing_even_as_it_exits():
    command = [*TONESTREAM, "convert", SAMPLES / "room.exr", "a.png", "--operator", "reinhard", "--quiet"]
    done = subprocess.run(command, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_quiet_keeps_warnings(cli):
    flags = "--size 240x --operator visibility --set max_cycles=1 --quiet"
    status, _, err = cli("convert", SAMPLES / "room.exr", "a.png", *flags.split())
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("warning: The visibility solver did not converge")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_the_flag_that_a_bug_asks_for(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert "--verbose" in capsys.readouterr().out


def test_operators_explains_auto(cli):
    status, out, _ = cli("operators", "auto")
    assert status == 0
    assert "faithful" in out and "vivid" in out


@pytest.mark.parametrize(
    "words",
    [
        "convert CLIP a.mp4 --report -", "compare CLIP --operators att --out -", "compare - --out a.html",
        "probe -", "score - CLIP", "score CLIP -",
    ],
)  # fmt: skip
def test_a_pipe_is_refused_where_a_file_is_needed(cli, pq_clip, words):
    status, _, err = cli(*(pq_clip if word == "CLIP" else word for word in words.split()))
    assert (status, is_one_short_message(err), "pipe" in err) == (2, True, True)
    assert os.listdir() == []


@pytest.mark.parametrize("words", [("operators", "att"), ("probe", SAMPLES / "room_hlg.mp4")])
def test_results_print_in_any_encoding(words):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*TONESTREAM, *words], capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")


@needs_posix
@pytest.mark.parametrize("descriptor", [1, 2])
def test_a_closed_standard_stream_fails_no_conversion(pq_clip, descriptor):
    done = subprocess.run([*TONESTREAM, "convert", pq_clip, "a.mp4"], preexec_fn=lambda: os.close(descriptor))
    assert done.returncode == 0
    assert len(decode("a.mp4").times) == 12


@needs_posix
def test_results_that_cannot_be_written_get_a_message():
    with open("results.txt", "w") as results:
        done = subprocess.run(
            [*TONESTREAM, "operators", "att"],
            stdout=results,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "PYTHONUNBUFFERED": ""},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)),
        )
    assert (done.returncode, is_one_short_message(done.stderr)) == (1, True)
    assert "standard output" in done.stderr


@pytest.mark.parametrize(("report", "status"), [("in2.exr", 1), ("out2.png", 2), ("./out7.png", 2)])
def test_a_report_never_replaces_a_frame_of_a_sequence(cli, report, status):
    picture = (SAMPLES / "room.exr").read_bytes()
    for number in (1, 2):
        Path(f"in{number}.exr").write_bytes(picture)
    assert cli("convert", "in%d.exr", "out%d.png", "--report", report, "--overwrite")[0] == status
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {
        "in1.exr": picture,
        "in2.exr": picture,
    }
