"""`--output`, against receivers of our own on loopback."""

import io
import json
import os
import select
import signal
import socket
import sys
import threading
from contextlib import contextmanager, suppress

import av
import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

from tests.stream.live.receiving import Receiver, assert_in_step, flashing_clip, play, video_packets
from tests.support.clips import ffmpeg, make_clip
from tests.support.previewing import (
    LOOPBACK,
    PATIENCE_S,
    eventually,
    free_port,
    launched,
    previewing,
    running,
    self_signed,
    sending,
)
from tests.support.systems import needs_linux, needs_posix
from tonestream.kernels.errors import UsageError
from tonestream.stream.live.address import Trust
from tonestream.stream.live.output import destination
from tonestream.stream.live.output.destination import Destination
from tonestream.stream.video.encode.encoder import VideoEncoder

SECRET = "s3cret"


@pytest.fixture(scope="module")
def flashes(tmp_path_factory):
    return flashing_clip(tmp_path_factory.mktemp("flashes") / "flashes.mp4")


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """It soon fills any buffer."""
    path = tmp_path_factory.mktemp("noise") / "noise.mkv"
    return make_clip(path, size="320x180", rate=30, seconds=0.2, filters="noise=alls=99:allf=t", hdr=False)


def output_is(status):
    return lambda state: state["output"]["status"] == status


def send(preview, frames):
    wanted = preview.state()["output"]["frames"] + frames
    return preview.until(lambda state: state["output"]["frames"] >= wanted)


def test_udp_comes_in_whole_packets_and_a_late_receiver_gets_key_frames(flashes):
    port = free_port(socket.SOCK_DGRAM)
    with previewing(flashes, loop=True, output=f"udp://{LOOPBACK}:{port}") as preview:
        send(preview, 3)
        with Receiver("udp", port) as receiver:
            played = assert_in_step(receiver.read)
    assert all(piece[0] == 0x47 and len(piece) in range(188, 1317, 188) for piece, _ in receiver.pieces)
    keys = [played.times.index(key) for key in played.keys]
    assert played.format == "mpegts" and max(np.diff([*keys, len(played.times)])) <= 10


def test_a_tcp_receiver_may_be_absent_and_restarted(flashes):
    port = free_port()
    with previewing(flashes, loop=True, output=f"tcp://{LOOPBACK}:{port}") as preview:
        state = preview.until(lambda state: state["output"]["trouble"])
        assert (state["output"]["status"], state["output"]["trouble"]) == ("connecting", "connection refused")
        for _ in range(2):
            preview.play(3)
            with Receiver("tcp", port) as receiver:
                played = assert_in_step(receiver.read, beeps=1)
            assert played.keys[0] == played.times[0] < 0.5
            state = preview.until(output_is("reconnecting"))
        assert state["output"]["reconnections"] >= 1


def test_a_receiver_can_connect_to_us(flashes):
    port = free_port()
    with previewing(flashes, loop=True, output=f"tcp://{LOOPBACK}:{port}?listen=1") as preview:
        preview.play(3)

        def connect():
            with suppress(ConnectionError):
                return socket.create_connection((LOOPBACK, port))

        with eventually(connect) as connection, connection.makefile("rb") as stream:
            assert play(stream.read(40 * 188)).times


def rtmp_server(port, path):
    """FFmpeg's own program, which saves what one publisher sends."""
    source = ("-listen", 1, "-analyzeduration", 500_000, "-i", f"rtmp://{LOOPBACK}:{port}/app/{SECRET}")
    target = ("-c", "copy", "-flush_packets", 1, path)
    return running([imageio_ffmpeg.get_ffmpeg_exe(), "-v", "fatal", "-nostdin", *source, *target])


def test_rtmp_is_in_step_and_its_key_is_never_shown(flashes, tmp_path):
    port, saved = free_port(), tmp_path / "saved.flv"
    with launched(
        flashes, "--loop", "--output", f"rtmp://me:{SECRET}@{LOOPBACK}:{port}/app/{SECRET}"
    ) as preview:
        states = [preview.until(lambda state: state["output"]["trouble"])]
        with rtmp_server(port, saved):
            assert assert_in_step(lambda: saved).format == "flv"
            states.append(preview.state())
        states.append(preview.until(output_is("reconnecting")))
        preview.process.terminate()
        said = preview.process.stderr.read()
    assert states[1]["output"]["name"] == f"rtmp://{LOOPBACK}:{port}"
    assert "connection refused. Trying again." in said and SECRET not in said + json.dumps(states)


@contextmanager
def _tls_before(port, context):
    """Yields the port of a proxy that adds TLS to that one."""

    def copy(source, target):
        with suppress(OSError):
            target.sendall(data := source.recv(1 << 16))
            return bool(data)

    def serve():
        while True:
            try:
                connection = listener.accept()[0]
            except OSError:
                return
            with (
                suppress(OSError),
                context.wrap_socket(connection, server_side=True) as secure,
                socket.create_connection((LOOPBACK, port)) as plain,
            ):
                other = {secure: plain, plain: secure}
                while all(copy(each, other[each]) for each in select.select(other, [], [])[0]):
                    pass

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)


@needs_linux
def test_rtmps_verifies_the_certificate(flashes, tmp_path, tmp_path_factory):
    (context, certificate), port = self_signed(tmp_path_factory), free_port()
    with _tls_before(port, context) as secure_port:
        url = f"rtmps://{LOOPBACK}:{secure_port}/app/{SECRET}"
        with previewing(flashes, loop=True, output=url) as preview:
            assert "--ca-file" in preview.until(lambda state: state["output"]["trouble"])["output"]["trouble"]
        with (
            rtmp_server(port, tmp_path / "saved.flv"),
            previewing(flashes, loop=True, output=url, trust=Trust(certificate)),
        ):
            assert_in_step(lambda: tmp_path / "saved.flv", beeps=1)


def test_a_receiver_that_never_answers_stalls_nothing(flashes, monkeypatch):
    monkeypatch.setitem(destination._TCP, "rw_timeout", str(PATIENCE_S * 10**6))
    with socket.create_server((LOOPBACK, 0)) as mute:
        url = f"rtmp://{LOOPBACK}:{mute.getsockname()[1]}/app/key"
        with previewing(flashes, loop=True, output=url) as preview, mute.accept()[0] as connection:
            assert connection.recv(1) == b"\3"  # Its handshake has begun.
            output = preview.play(3)["output"]
            assert (output["status"], output["trouble"]) == ("connecting", "")
            relay = preview.session.sender.link._relay
    eventually(lambda: relay.poll() is not None)


@pytest.mark.parametrize("url", ["rtmp://{}/app/key", "tcp://{}"])
def test_a_receiver_that_takes_nothing_is_given_up_and_tried_again(url, noise, monkeypatch):
    monkeypatch.setitem(destination._SCHEMES[url.partition(":")[0]][1], "rw_timeout", "200000")
    with socket.create_server((LOOPBACK, 0)) as mute:
        mute.settimeout(PATIENCE_S)
        output = url.format(f"{LOOPBACK}:{mute.getsockname()[1]}")
        with previewing(noise, loop=True, output=output) as preview, mute.accept()[0]:
            said = preview.until(lambda state: state["output"]["trouble"])["output"]
            assert said["trouble"] == "it does not answer"
            mute.accept()[0].close()


@needs_posix
def test_a_stream_goes_from_pipe_to_pipe_in_step(flashes, tmp_path):
    with (
        open(tmp_path / "out.ts", "wb") as output,
        sending(flashes) as sender,
        launched("-", "--output", "-", stdin=sender.stdout, stdout=output) as preview,
    ):
        assert_in_step(lambda: tmp_path / "out.ts")
        preview.process.send_signal(signal.SIGINT)
        assert "frames sent" in preview.process.stderr.read() and preview.process.wait() == 130


def test_a_stalled_pipe_is_queued_little_and_gets_whole_frames_later(noise, tmp_path, monkeypatch):
    theirs, ours = os.pipe()
    with open(ours, "w") as stdout, open(theirs, "rb") as pipe:
        monkeypatch.setattr(sys, "stdout", stdout)
        with previewing(noise, loop=True, output="-") as preview:
            stalled = preview.until(output_is("slow"))["output"]
            later = preview.until(lambda state: state["output"]["dropped"] > stalled["dropped"] + 10)[
                "output"
            ]
            assert later["frames"] <= stalled["frames"] + 1
            data = bytearray()
            while len(play(data).times) < later["frames"] + 4:
                data += pipe.read(1 << 17)
            assert max(np.diff(play(data).times)) > 0.3
            places, begins_frame = video_packets(data)
            (tmp_path / "whole.ts").write_bytes(data[: places[begins_frame][-1]])
            ffmpeg("-xerror", "-err_detect", "explode", "-i", tmp_path / "whole.ts", "-f", "null", "-")
            pipe.close()
            state = preview.until(output_is("ended"))
            assert any("The output has stopped" in warning for warning in state["warnings"])
            preview.play(3)


def test_a_paused_file_is_held_in_silence_and_stays_in_step_through_seeks(flashes):
    with Receiver("tcp") as receiver, previewing(flashes, loop=True, output=receiver.url) as preview:
        send(preview, 1)
        preview.control(paused=True, position_s=0)
        preview.until(lambda state: state["position_s"] == 0)
        send(preview, 8)
        dark = eventually(lambda: play(receiver.read()), lambda played: max(played.levels[-4:] or [99]) < 20)
        send(preview, 10)
        held = eventually(
            lambda: play(receiver.read()), lambda played: len(played.times) > len(dark.times) + 9
        )
        assert held.beeps == dark.beeps and abs(held.audio_s - (held.times[-1] - held.times[0])) < 0.5
        beeps = len(held.beeps)
        for change in ({"paused": False}, {"position_s": 1.2}):
            preview.control(**change)
            beeps = len(eventually(lambda: play(receiver.read()).beeps, lambda now: len(now) > beeps + 1))  # noqa: B023
        played = play(receiver.read())
    # A held flash would not dim, so only what follows the pause is judged.
    played.beeps = played.beeps[len(held.beeps) :]
    assert np.abs(played.offsets_s()).max() < 0.01 and min(np.diff(played.times)) > 0


def test_a_picture_is_sent_on_and_on_with_the_look_of_the_moment(tmp_path):
    Image.new("RGB", (64, 48), "gray").save(tmp_path / "grey.png")
    with Receiver("tcp") as receiver, previewing(tmp_path / "grey.png", output=receiver.url) as preview:
        level = eventually(lambda: play(receiver.read()).levels)[0]
        preview.control(exposure=-2)
        eventually(lambda: play(receiver.read()).levels, lambda levels: levels and levels[-1] < level - 20)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_the_encoder_holds_no_frame_back_and_takes_the_flags(codec, pq_clip, monkeypatch):
    counts, encode = [], VideoEncoder.encode
    monkeypatch.setattr(
        VideoEncoder, "encode", lambda *given: counts.append(len(made := encode(*given))) or made
    )
    options = {"codec": codec, "encoder_options": {"g": "2"}, "threads": 4, "size": "128x256"}
    with Receiver("tcp") as receiver, previewing(pq_clip, loop=True, output=receiver.url, **options):
        played = eventually(lambda: play(receiver.read()), lambda played: len(played.times) > 4)
        assert set(counts) == {1} and len(played.keys) >= 3
    with av.open(io.BytesIO(receiver.read())) as container:
        assert container.streams.video[0].codec_context.name == codec


@pytest.mark.parametrize(
    "text",
    [
        f"rtmp://host/app/{SECRET}",
        f"RTMPS://me:{SECRET}@host:443/app/{SECRET}?token={SECRET}",
        f"rtmp://host/app/{SECRET}@{SECRET}",
        f"rtmp://me:{SECRET}/{SECRET}@host/app",
        f"rtmp://host:{SECRET}/app",
        f"rtmp://host playpath={SECRET}",
        f"tcp://host:1/{SECRET}",
        f"udp://me:{SECRET}@host:1?passphrase={SECRET}",
        f"srt://host:1?passphrase={SECRET}",
        f"rtmp:/host/app/{SECRET}",
        f"host/app/{SECRET}",
    ],
)
def test_no_name_or_error_holds_a_secret(text):
    """Nothing is opened."""
    try:
        shown = repr(Destination.parse(text))
    except UsageError as error:
        shown = str(error)
    assert SECRET not in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--output", "out.ts"], "use --record"),
        (["--output", f"udp://{LOOPBACK}"], "lacks a valid host or port"),
        (["--output", f"udp://{LOOPBACK}:1", "--codec", "ffv1"], "mpegts, which cannot hold ffv1"),
        (["--output", f"udp://{LOOPBACK}:1", "--audio", "fra"], "no track matches 'fra'"),
        (["--output", f"udp://{LOOPBACK}:1", "--audio-device", "hw:1"], "is for cameras"),
        (["--audio-device", "hw:1"], "needs --output or --record"),
        (["--ouput", f"rtmp://{LOOPBACK}:1/app/{SECRET}"], "unrecognized"),
    ],
    ids=str,
)
def test_a_wrong_call_is_refused_before_anything_is_sent(cli, flashes, words, message):
    status, _, said = cli("live", flashes, "--port", 0, "--no-browser", *words)
    assert (status, message in said, SECRET in said) == (2, True, False)
