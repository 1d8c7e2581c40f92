"""What the preview can show: files, pipes, streams and cameras."""

import os
import socket
import subprocess
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests.support.clips import TONESTREAM, decode, ffmpeg, make_clip
from tests.support.data import PROJECT, SAMPLES
from tests.support.previewing import LOOPBACK, PATIENCE_S, eventually, free_port, previewing, sending
from tests.support.systems import make_fifo, needs_linux
from tonestream.kernels.errors import InputError
from tonestream.preview.controls import operator_names
from tonestream.stream.live import cameras, sources
from tonestream.stream.live.address import Address, stream_address
from tonestream.stream.live.cameras import Camera
from tonestream.stream.live.modes import CameraMode


def has_status(status):
    return lambda state: state["status"] == status


def test_a_file_ends_seeks_and_starts_again(pq_clip):
    with previewing(pq_clip) as preview:
        ended = preview.until(lambda state: state["frames"] + state["dropped"] == 12)
        assert ended["position_s"] == pytest.approx(11 / 24)
        last = preview.snapshot()
        preview.control(paused=True, position_s=0.25)
        assert preview.until(lambda state: state["position_s"] == 0.25)["status"] == "paused"
        assert np.abs(preview.snapshot() - last).mean() > 1
        preview.control(position_s=ended["source"]["duration_s"], paused=False)
        seen = preview.until(lambda state: state["status"] == "ended" and state["position_s"] > 0.4)
        preview.control(paused=False)
        preview.until(
            lambda state: state["frames"] + state["dropped"] >= seen["frames"] + seen["dropped"] + 12
        )


def test_a_file_loops_no_faster_than_its_own_rate(pq_clip, monkeypatch):
    due = []
    monkeypatch.setattr("tonestream.stream.live.meter.Meter.count_frame", lambda _, at: due.append(at))
    with previewing(pq_clip, loop=True):
        eventually(lambda: len(due) > 30)
    assert due[30] - due[0] > 29 / 24  # Load can only make this longer.


def test_a_picture_can_be_tuned():
    with previewing(SAMPLES / "room.exr", size="96x") as preview:
        state, plain = preview.until(has_status("ended")), preview.snapshot()
        assert state["source"]["kind"] == "picture" and ".png" in state["command"]
        preview.control(exposure=-2)
        assert preview.snapshot().mean() < plain.mean() - 20


@pytest.fixture
def fifo(tmp_path):
    make_fifo(tmp_path / "pipe")
    return tmp_path / "pipe"


def test_a_named_pipe_loses_nothing_and_waits_for_its_next_writer(fifo, pq_clip):
    video = ffmpeg("-i", pq_clip, "-c", "copy", "-f", "matroska", "-")
    with previewing(fifo) as preview:
        assert preview.state()["status"] == "connecting"
        assert b"cannot seek" in preview.post('{"position_s": 0}').body
        for writers in (1, 2):
            fifo.write_bytes(video)
            state = preview.until(lambda s, n=writers: s["frames"] + s["dropped"] == 12 * n)
            preview.until(has_status("reconnecting"))
        assert state["source"]["reconnections"] == 1


def test_a_pipe_of_something_else_is_an_error(fifo):
    with previewing(fifo) as preview, pytest.raises(InputError, match="Send MPEG-TS"):
        fifo.write_bytes(b"not video\n" * 100)
        preview.session.wait()


@pytest.mark.parametrize("pattern", ["testsrc2", "color"])  # FFmpeg takes a flat colour for audio.
@pytest.mark.parametrize("words", [("live", "-", "--port", "0", "--no-browser"), ("convert", "-", "out.mkv")])
def test_headerless_video_on_a_pipe_gets_advice_that_fits(words, pattern, tmp_path):
    raw = ffmpeg(
        "-f", "lavfi", "-i", f"{pattern}=s=320x180:d=0.1", "-pix_fmt", "yuv420p", "-f", "rawvideo", "-"
    )
    words = [tmp_path / word if word == "out.mkv" else word for word in words]
    result = subprocess.run(
        [*TONESTREAM, *words], input=raw, capture_output=True, cwd=PROJECT, timeout=PATIENCE_S
    )
    assert result.returncode == 1 and b"send Y4M or NUT" in result.stderr and b"MP4" not in result.stderr


def _tcp():
    url = f"tcp://{LOOPBACK}:{free_port()}"
    return url, f"{url}?listen=1"


def _udp():
    url = f"udp://{LOOPBACK}:{free_port(socket.SOCK_DGRAM)}?localaddr={LOOPBACK}"
    return url, f"{url}&pkt_size=1316"


@pytest.mark.parametrize("ends", [_tcp, _udp])
def test_a_sender_is_stopped_and_restarted(ends, pq_clip, tmp_path):
    ours, theirs = ends()
    smaller = make_clip(tmp_path / "smaller.mp4", size="64x48", hdr=False)
    with previewing(ours, record=tmp_path / "out.mkv") as preview:
        assert preview.state()["status"] == "connecting"
        with sending(pq_clip, theirs):
            assert preview.play(6)["look"]["automatic"] == "faithful"
        assert preview.until(has_status("reconnecting"))["trouble"]
        with sending(smaller, theirs):
            preview.until(lambda state: state["look"]["automatic"] == "none")
            state = preview.play(6)
        assert state["source"]["reconnections"] >= 1 and state["trouble"] == ""
        assert state["source"]["size"] == [96, 64]  # The recording's.
    times = decode(tmp_path / "out.mkv").times
    assert len(times) >= 6 and 0 < min(np.diff(times)) <= max(np.diff(times)) < 2


def test_another_sender_takes_over_with_no_gap(pq_clip, tmp_path):
    ours, theirs = _udp()
    other = make_clip(tmp_path / "other.mkv", "-c:v", "mpeg2video", size="64x48", hdr=False)
    with previewing(ours) as preview:
        with sending(pq_clip, theirs):
            preview.play(3)
        with sending(pq_clip, theirs, "-streamid", "0:500"):
            preview.play(18)
        with sending(other, theirs):
            preview.until(lambda state: state["source"]["size"] == [64, 48])


def test_a_udp_port_that_is_taken_is_an_error():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind((LOOPBACK, 0))
        url = f"udp://{LOOPBACK}:{taken.getsockname()[1]}"
        assert stream_address(url).options["localaddr"] == LOOPBACK
        with previewing(url) as preview, pytest.raises(InputError, match="in use"):
            preview.session.wait()


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("rtsp://me:secret@camera.example/main", "rtsp://camera.example/main"),
        ("rtsp://me:se/c@ret@camera.example/main", "rtsp://camera.example/main"),
        ("srt://host.example:9000?passphrase=secret", "srt://host.example:9000"),
        ("srt://host.example:9000?passphrase=a@secret", "srt://…"),
        ("RTMP://host.example/live/secret", "rtmp://host.example"),
    ],
)
def test_a_stream_s_name_holds_no_secret(url, name):
    address = stream_address(url)  # Nothing is opened.
    assert address.name == name and "file" not in address.options["protocol_whitelist"]


@pytest.fixture
def webcam(monkeypatch):
    """FFmpeg's test-pattern device in a driver's place: untagged, packed 4:2:2, as a webcam gives."""
    pattern = "testsrc2=s=96x64:r=15,format=yuyv422,setparams=range=unknown:colorspace=unknown,realtime"
    monkeypatch.setattr(sources, "find_camera", lambda _: Camera(0, "pattern", "Pattern"))
    monkeypatch.setattr(sources, "camera_address", lambda *_: Address("Pattern", "camera", pattern, "lavfi"))
    return "0"


def test_every_operator_works_on_an_sdr_camera(webcam):
    with previewing(webcam) as preview:
        assert preview.play(2)["look"]["automatic"] == "none"
        preview.control(paused=True)
        plain = preview.snapshot().mean(axis=2)
        for name in operator_names():
            preview.control(operator=name)
            mapped = preview.snapshot().mean(axis=2)
            assert preview.state()["look"]["operator"] == name
            assert 40 < mapped.mean() < 215 and mapped.std() > 10, name
            assert np.corrcoef(plain.ravel(), mapped.ravel())[0, 1] > 0.5, name
            preview.control(paused=False)
            preview.play(2)
            preview.control(paused=True)


def test_overrides_tag_a_capture_card(webcam):
    with previewing(webcam, transfer="pq", range="full") as preview:
        state = preview.play(1)
    assert state["source"]["colour"]["transfer"] == ["pq", "override"]
    assert state["source"]["colour"]["primaries"] == ["bt2020", "assumed"]
    assert state["command"].endswith("--operator faithful --transfer pq --range full")


@pytest.fixture
def devices(monkeypatch):
    listed = [
        SimpleNamespace(name="/dev/video2", description="USB Capture HDMI", media_types=["video"]),
        SimpleNamespace(name="hw:0", description="USB Microphone", media_types=["audio"]),
        SimpleNamespace(name="/dev/video0", description="USB Webcam", media_types=None),
    ]
    monkeypatch.setattr(av, "enumerate_input_devices", lambda _: listed)


def test_cameras_are_listed_and_found_by_index_or_name(devices, cli):
    _, listed, hints = cli("live", "--list")
    assert '--audio-device "hw:0"  (USB Microphone)' in hints
    assert listed == "0   USB Webcam  (/dev/video0)\n2   USB Capture HDMI  (/dev/video2)\n"
    assert {cameras.find_camera(wanted).device for wanted in ("2", "hdmi", "/dev/video2")} == {"/dev/video2"}
    with pytest.raises(InputError, match="several cameras"):
        cameras.find_camera("usb")


@pytest.mark.parametrize(
    ("driver", "pixel_format", "url", "key"),
    [
        ("v4l2", "mjpeg", "device", "input_format"),
        ("avfoundation", "nv12", "device:none", "pixel_format"),
        ("dshow", "p010le", "video=device", "pixel_format"),
    ],
)
def test_each_driver_is_asked_in_its_own_words(monkeypatch, driver, pixel_format, url, key):
    monkeypatch.setattr(cameras, "driver", lambda: driver)
    mode = CameraMode((1280, 720), Fraction(30000, 1001), pixel_format)
    address = cameras.camera_address(Camera(0, "device", "Label"), mode)
    assert (address.format, address.url) == (driver, url)
    assert address.options.items() >= {
        ("video_size", "1280x720"),
        ("framerate", "30000/1001"),
        (key, pixel_format),
    }


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        pytest.param(
            ["9999"],
            1,
            "camera 9999: there is no such camera. See `tonestream live --list`",
            marks=needs_linux,
        ),
        (["No Such Camera"], 1, "no such file or camera"),
        ([os.devnull], 1, "the camera could not start"),
        ([], 2, "Name a SOURCE"),
        (["9999", "--camera-size", "720"], 2, "--camera-size must be like"),
        (["9999", "--pixel-format", "purple"], 2, "Unknown --pixel-format"),
        pytest.param(["9999", "--start", 3], 2, "are for files", marks=needs_linux),
        (["CLIP", "--camera-size", "64x48"], 2, "are for cameras"),
        (["CLIP", "--operator", "expand"], 2, "no operator 'expand'"),
        (["CLIP", "--set", "colour=red"], 2, "no parameter 'colour'"),
        (["CLIP", "--port", 70000], 2, "--port must be"),
        (["CLIP", "--host", ""], 2, "--host needs an address"),
        (["CLIP", "--record", "CLIP", "--overwrite"], 1, "the output is also the input"),
        (["CLIP", "--record", "-"], 2, "needs the name of a file"),
        (["CLIP", "--record", "out.avi"], 2, "would not play after a crash"),
        (["nonsense://127.0.0.1:1"], 1, "Protocol not found"),
    ],
    ids=str,
)
def test_a_wrong_call_gets_a_clear_message(cli, pq_clip, words, status, message):
    result = cli(
        "live", "--port", 0, "--no-browser", *(pq_clip if word == "CLIP" else word for word in words)
    )
    assert result[0] == status and message in result[2] and "Traceback" not in result[2]
