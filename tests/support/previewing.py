"""Running the live preview on loopback, and the programs at both its ends: senders and viewers."""

import http.client
import io
import json
import re
import shutil
import socket
import ssl
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

from tests.support.clips import TONESTREAM
from tests.support.data import PROJECT
from tests.support.systems import hear_ctrl_c
from tonestream.preview.access import Access, listen
from tonestream.preview.server import Server
from tonestream.stream.live.audio.decoder import NO_AUDIO, AudioChoice
from tonestream.stream.live.output.destination import Destination
from tonestream.stream.live.output.sender import Sender
from tonestream.stream.live.recorder import Recorder
from tonestream.stream.live.session import Session
from tonestream.stream.live.sources import open_feed
from tonestream.stream.options import Options
from tonestream.stream.report import Report

LOOPBACK = "127.0.0.1"
PATIENCE_S = 300  # Enough for the kernels to compile on a busy machine.
WITH_SLOW_OPERATOR = (*TONESTREAM[:2], "tests.support.slow_operator")


def eventually(look, is_right=bool):
    """What `look` returns, once it is right."""
    deadline = time.monotonic() + PATIENCE_S
    while not is_right(seen := look()):
        assert time.monotonic() < deadline, f"still {seen}"
        time.sleep(0.05)
    return seen


def pixels(encoded):
    return np.asarray(Image.open(io.BytesIO(encoded)).convert("RGB")).astype(int)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def self_signed(tmp_path_factory):
    """A server's context, and its certificate."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    key, certificate = (tmp_path_factory.mktemp("tls") / name for name in ("key.pem", "certificate.pem"))
    names = ("-subj", f"/CN={LOOPBACK}", "-addext", f"subjectAltName=IP:{LOOPBACK}")
    make = ("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate)
    subprocess.run([*make, *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, str(certificate)


@dataclass
class Preview:
    """A client of a running preview, which has a session if it is in this process, and otherwise a process."""

    port: int
    session: Session | None = None
    process: subprocess.Popen | None = None

    @property
    def url(self):
        return f"http://{LOOPBACK}:{self.port}/"

    def request(self, path, headers=None, body=None):
        """The response, with its `body` read."""
        with closing(http.client.HTTPConnection(LOOPBACK, self.port, timeout=PATIENCE_S)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            response = connection.getresponse()
            response.body = response.read()
            return response

    def post(self, body, headers=None):
        return self.request("/control", {"Content-Type": "application/json", **(headers or {})}, body)

    def control(self, **change):
        response = self.post(json.dumps(change))
        assert response.status == 200, response.body
        return json.loads(response.body)

    def state(self):
        return json.loads(self.request("/state").body)

    def until(self, is_right):
        return eventually(self.state, is_right)

    def play(self, frames):
        """The state, after that many more frames have been shown."""
        wanted = self.state()["frames"] + frames
        return self.until(lambda state: state["frames"] >= wanted)

    def picture(self):
        return pixels(eventually(lambda: self.request("/frame").body))

    def snapshot(self):
        return pixels(self.request("/snapshot.png").body)


@contextmanager
def previewing(source, *, loop=False, record=None, output=None, trust=None, access=None, **options):
    """In this process. `access` stands in for the rules of the address that is listened on."""
    options, report = Options().having(**options), Report()
    recorder = record and Recorder(str(record), options.output, options.running, report)
    sender = output and Sender(Destination.parse(output, trust), options.output, options.running, report)
    is_encoded = bool(record or output)
    audio = AudioChoice(options.output.audio) if is_encoded else NO_AUDIO
    feed = open_feed(str(source), options.input, report, loop=loop, keeps_size=is_encoded, audio=audio)
    with (
        listen(LOOPBACK, 0) as listener,
        closing(Session(feed, options, report, recorder, sender)) as session,
    ):
        port = listener.getsockname()[1]
        with closing(Server(session, listener, access or Access.at(LOOPBACK, LOOPBACK, port))) as server:
            server.start()
            session.start()
            yield Preview(port, session)


@contextmanager
def running(command, **streams):
    with subprocess.Popen([str(word) for word in command], cwd=PROJECT, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def launched(*arguments, program=TONESTREAM, stdin=subprocess.DEVNULL, stdout=None):
    """As a process of its own."""
    command = [*program, "live", *arguments, "--port", 0, "--no-browser"]
    with running(
        command, stdin=stdin, stdout=stdout, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    ) as process:
        said = ""
        while not (address := re.search(rf"http://{LOOPBACK}:(\d+)/", said)):
            line = process.stderr.readline()
            assert line, said
            said += line
        yield Preview(int(address[1]), process=process)


def sending(clip, url="pipe:1", *arguments):
    """FFmpeg's own program, sending a clip as MPEG-TS at its own rate, again and again."""
    pace = ("-re", "-readrate_catchup", 100)  # Or it would run 5% fast for long after any wait.
    source = ("-v", "fatal", "-nostdin", *pace, "-stream_loop", -1, "-i", clip)
    target = ("-c", "copy", "-f", "mpegts", "-flush_packets", 1, "-omit_video_pes_length", 0, *arguments, url)
    return running([imageio_ffmpeg.get_ffmpeg_exe(), *source, *target], stdout=subprocess.PIPE)


@dataclass(frozen=True)
class Receipt:
    at: float  # time.time()
    delay_s: float  # Since the frame was decoded.


class Viewer:
    """A client of the MJPEG feed, which reads only when it is told to."""

    def __init__(self, preview):
        self._socket = socket.create_connection((LOOPBACK, preview.port), PATIENCE_S)
        self._socket.sendall(f"GET /stream.mjpg HTTP/1.0\r\nHost: {LOOPBACK}\r\n\r\n".encode())
        self._file = self._socket.makefile("rb")
        self._thread = None
        self.jpeg = b""
        self.receipts = []

    def __enter__(self):
        return self

    def __exit__(self, *_exception):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        if self._thread:
            self._thread.join()
        self._file.close()
        self._socket.close()

    def read(self):
        while (line := self._file.readline()) != b"--frame\r\n":
            if not line:
                raise EOFError
        headers = http.client.parse_headers(self._file)
        if not headers:
            raise EOFError
        self.jpeg, now = self._file.read(int(headers["Content-Length"])), time.time()
        self.receipts.append(Receipt(now, now - float(headers["X-Timestamp"])))
        return self.receipts[-1]

    def keep_reading(self):
        def read_all():
            with suppress(EOFError, OSError):
                while True:
                    self.read()

        self._thread = threading.Thread(target=read_all)
        self._thread.start()
        return self

    def between(self, start, end):
        return [receipt for receipt in self.receipts if start <= receipt.at < end]

    def catch_up(self):
        """Read as far as a frame that was decoded after now, and return how many older ones came first."""
        now, stale = time.time(), 0
        while (receipt := self.read()).at - receipt.delay_s < now:
            stale += 1
        return stale
