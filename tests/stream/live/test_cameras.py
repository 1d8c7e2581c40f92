"""Cameras: FFmpeg's real V4L2 code over a stand-in driver, and what is asked of the other systems' drivers."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import av
import imageio_ffmpeg
import pytest
from PIL import Image

from tests.stream.live.receiving import play
from tests.support.clips import BEEPS
from tests.support.previewing import eventually, launched, running
from tests.support.systems import make_fifo
from tonestream.kernels.errors import InputError
from tonestream.stream.live import cameras, capture
from tonestream.stream.live.address import Address
from tonestream.stream.live.cameras import Camera
from tonestream.stream.live.modes import CameraMode
from tonestream.stream.options import InputOptions
from tonestream.stream.report import Report


@pytest.fixture(scope="session")
def driver_library(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the stand-in camera needs Linux and g++")
    library, source = tmp_path_factory.mktemp("camera") / "camera.so", Path(__file__).with_name("camera.cpp")
    subprocess.run(
        ["g++", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", source, "-o", library, "-ldl"], check=True
    )
    return library


@pytest.fixture
def plug(driver_library, tmp_path, monkeypatch):
    """Processes that start from now on have camera 63, while this file exists."""
    Image.linear_gradient("L").resize((640, 480)).convert("RGB").save(tmp_path / "frame.jpg")
    monkeypatch.setenv("LD_PRELOAD", str(driver_library))
    monkeypatch.setenv("CAMERA_FOLDER", str(tmp_path))
    (tmp_path / "plugged").touch()
    return tmp_path / "plugged"


def test_an_unplugged_camera_s_last_frame_can_be_tuned_and_it_comes_back(plug):
    with launched(63) as preview:
        preview.play(10)
        plain = preview.snapshot()
        plug.unlink()
        preview.until(lambda state: state["status"] == "reconnecting")
        preview.control(exposure=-2)
        assert 10 < preview.snapshot().mean() < plain.mean() - 20
        plug.touch()
        assert preview.play(3)["source"]["reconnections"] == 1


def test_a_camera_is_recorded_with_an_alsa_device_s_audio(plug, tmp_path, monkeypatch):
    """ALSA's own code, whose device reads a named pipe that FFmpeg fills at the rate of a real one."""
    make_fifo(pipe := tmp_path / "samples")
    (tmp_path / "alsa.conf").write_text(
        f'pcm.card {{ type file; slave.pcm {{ type null }}; file "/dev/null"; infile "{pipe}" }}'
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    tone = ("-re", "-f", "lavfi", "-i", BEEPS.format(seconds=3600), "-ac", 2, "-f", "s16le", "-y", pipe)
    with (
        running([imageio_ffmpeg.get_ffmpeg_exe(), "-v", "quiet", "-nostdin", *tone]),
        launched(63, "--audio-device", "card", "--record", tmp_path / "out.ts"),
    ):
        played = eventually(lambda: play(tmp_path / "out.ts"), lambda played: played.beeps)
    assert played.times[0] - 0.1 < played.beeps[0] < played.times[-1] + 0.5


_OPEN_EACH = """
import json, sys
from tonestream.stream.live import cameras, capture, modes
from tonestream.stream.options import InputOptions
from tonestream.stream.report import Report

for size, rate, pixel_format in json.loads(sys.argv[1]):
    wanted, report = modes.CameraMode(size and tuple(size), rate, pixel_format), Report()
    address = cameras.camera_address(cameras.find_camera("63"), wanted)
    with capture.Capture(address, InputOptions(), report, 1)._unread as container:
        given = modes.CameraMode.of(container)
    print(given.size[0], given.rate, given.pixel_format, *report.warnings)
"""


def test_the_nearest_mode_is_chosen_and_any_difference_is_told(plug):
    cases = {
        (None, None, None): "320 30 yuv420p",
        ((640, 480), None, None): "640 30 mjpeg",
        ((640, 480), 30, None): "640 30 mjpeg",
        ((640, 480), 5, None): "640 5 yuv420p",
        ((640, 480), None, "yuv420p"): "640 5 yuv420p",
        ((640, 480), 60, None): "640 30 mjpeg The camera gives 30 frames a second, not 60.",
        ((320, 240), 60, None): "320 30 yuv420p The camera gives 30 frames a second, not 60.",
        ((800, 600), None, None): "320 30 yuv420p The camera gives 320x240, not 800x600.",
        (None, None, "p010le"): "320 30 yuv420p The camera gives yuv420p (8 bits), not p010le (10 bits). "
        "FFmpeg captures P010 only on Windows.",
    }
    said = subprocess.check_output([sys.executable, "-c", _OPEN_EACH, json.dumps(list(cases))], text=True)
    assert said.splitlines() == list(cases.values())


def _open_on(monkeypatch, driver, mode, rates):
    """A test pattern in the driver's place, which refuses any rate but those given. Returns what it was asked."""
    asked, report = [], Report()

    def open_input(_decoder, *_where, container_options, **_how):
        asked.append(options := container_options)
        if options.get("framerate") not in rates:
            raise av.error.OSError(errno.EIO, os.strerror(errno.EIO))
        return av.open(f"testsrc2=s=64x48:r={rates[options.get('framerate')]}", format="lavfi")

    monkeypatch.setattr(cameras, "driver", lambda: driver)
    monkeypatch.setattr(capture, "open_input", open_input)
    capture.Capture(cameras.camera_address(Camera(0, "0", "Card"), mode), InputOptions(), report, 1)
    return asked, report.warnings


def test_a_mac_card_that_is_fixed_at_another_rate_opens(monkeypatch):
    asked, warnings = _open_on(monkeypatch, "avfoundation", CameraMode(), {"50": 50})
    assert (asked[0]["framerate"], asked[-1]["framerate"], warnings) == ("30", "50", [])


def test_a_mac_camera_that_does_not_start_may_be_denied(monkeypatch):
    with pytest.raises(InputError, match="privacy settings"):
        _open_on(monkeypatch, "avfoundation", CameraMode(), {})


def test_directshow_is_asked_for_a_full_rate_and_never_for_a_codec(monkeypatch):
    asked, [warning] = _open_on(monkeypatch, "dshow", CameraMode(pixel_format="mjpeg"), {None: 5, "30": 30})
    assert asked[-1]["framerate"] == "30"
    assert not any("mjpeg" in options.values() for options in asked)
    assert "not mjpeg. Ask for a --camera-size and --fps" in warning


def test_a_mac_s_screens_are_not_cameras(monkeypatch):
    screen = SimpleNamespace(name="0", description="Capture screen 0", media_types=["video"])
    monkeypatch.setattr(cameras, "driver", lambda: "avfoundation")
    monkeypatch.setattr(av, "enumerate_input_devices", lambda _: [screen])
    assert (cameras.list_cameras(), cameras.find_camera("0")) == ([], None)


def test_a_camera_that_is_never_ready_counts_as_lost():
    def demux(_stream):
        raise BlockingIOError

    address = Address("Card", "camera", "testsrc2", "lavfi", silence_s=0.05)
    packets = capture.Capture(address, InputOptions(), Report(), 1)._packets(
        SimpleNamespace(demux=demux), None
    )
    with pytest.raises(av.FFmpegError) as raised:
        next(packets)
    assert capture._cause(raised.value, address) == "nothing is arriving"
