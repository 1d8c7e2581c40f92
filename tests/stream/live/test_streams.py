"""RTSP and TLS, against servers of our own on loopback."""

import http.client
import http.server
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import av
import pytest

from tests.support.clips import ffmpeg
from tests.support.previewing import LOOPBACK, eventually, previewing, self_signed
from tests.support.systems import needs_linux
from tonestream.stream.live import address, capture
from tonestream.stream.live.address import Trust, stream_address
from tonestream.stream.live.sources import open_feed
from tonestream.stream.options import InputOptions
from tonestream.stream.report import Report

_MPEG_TS_PAYLOAD, _PAYLOAD_BYTES = 33, 7 * 188


@contextmanager
def _serving(handler, **attributes):
    with socketserver.ThreadingTCPServer((LOOPBACK, 0), handler) as server:
        vars(server).update(attributes, daemon_threads=True)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def transport_stream(pq_clip):
    return ffmpeg("-stream_loop", 9, "-i", pq_clip, "-an", "-c", "copy", "-f", "mpegts", "-")


class _FirewalledCamera(socketserver.StreamRequestHandler):
    """Agrees to UDP and sends nothing there. Over TCP it plays its video, and hangs up."""

    def handle(self):
        with suppress(OSError):
            while request := self.rfile.readline().split():
                headers = http.client.parse_headers(self.rfile)
                self._answer(request[0].decode(), headers)
                if request[0] == b"PLAY" and self.server.transports[-1] == "TCP":
                    return self._play()

    def _answer(self, method, headers):
        lines, body = ["RTSP/1.0 200 OK", f"CSeq: {headers['CSeq']}", "Session: 7"], ""
        if method == "DESCRIBE":
            body = f"v=0\r\nc=IN IP4 {LOOPBACK}\r\nm=video 0 RTP/AVP {_MPEG_TS_PAYLOAD}\r\n"
        elif method == "SETUP":
            self.server.transports.append("TCP" if "/TCP" in headers["Transport"] else "UDP")
            lines.append(f"Transport: {headers['Transport']};server_port={self.server.udp_port}")
        self.wfile.write("\r\n".join([*lines, f"Content-Length: {len(body)}", "", body]).encode())

    def _play(self):
        video = self.server.video
        for number, at in enumerate(range(0, len(video), _PAYLOAD_BYTES)):
            header = bytes([2 << 6, _MPEG_TS_PAYLOAD]) + number.to_bytes(2) + at.to_bytes(4) + b"test"
            packet = header + video[at : at + _PAYLOAD_BYTES]
            self.wfile.write(b"$\0" + len(packet).to_bytes(2) + packet)
            time.sleep(0.005)


def test_rtsp_falls_back_to_tcp_when_no_datagram_arrives(transport_stream, monkeypatch):
    monkeypatch.setattr(address, "_RTSP_TIMEOUT_S", 1.0)
    with socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind((LOOPBACK, 0))
        facts = {"video": transport_stream, "transports": [], "udp_port": deaf.getsockname()[1]}
        with (
            _serving(_FirewalledCamera, **facts) as server,
            previewing(f"rtsp://{LOOPBACK}:{server.server_address[1]}/main") as preview,
        ):
            eventually(lambda: len(server.transports) >= 2)
            assert server.transports[:2] == ["UDP", "TCP"]
            assert preview.play(3)["source"]["size"] == [96, 64]


def test_only_rtsp_is_given_a_timeout():
    assert 0 < int(stream_address("rtsp://host.example/a").options["timeout"]) < address.SILENCE_S * 1e6
    assert "timeout" not in stream_address("rtmp://host.example/a").options  # Nothing is opened.


class _SecureSender(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), self.server.context.wrap_socket(self.request, server_side=True) as secure:
            secure.sendall(self.server.video)
            secure.unwrap()


@pytest.fixture(scope="module")
def secure_sender(transport_stream, tmp_path_factory):
    """Its address, and the certificate that it signed itself."""
    context, certificate = self_signed(tmp_path_factory)
    with _serving(_SecureSender, context=context, video=transport_stream) as server:
        yield f"tls://{LOOPBACK}:{server.server_address[1]}", certificate


def _first_news(url, trust):
    """Either "a frame", or why there is none."""
    feed, frames = open_feed(url, InputOptions(), Report(), trust=trust), []
    thread = threading.Thread(target=feed.run, args=(frames.append,), daemon=True)
    thread.start()
    try:
        return eventually(lambda: "a frame" if frames else feed.trouble)
    finally:
        feed.stop()
        thread.join()


@needs_linux
def test_a_certificate_must_be_trusted(secure_sender, monkeypatch):
    url, certificate = secure_sender
    assert "name it with --ca-file" in _first_news(url, Trust())
    assert _first_news(url, Trust(certificate)) == "a frame"
    assert _first_news(url, Trust(verifies=False)) == "a frame"
    monkeypatch.setenv("SSL_CERT_FILE", certificate)  # As the system's own authorities are found.
    assert _first_news(url, Trust()) == "a frame"


class _SecureFiles(http.server.SimpleHTTPRequestHandler):
    def __init__(self, request, client, server):
        with suppress(OSError), server.context.wrap_socket(request, server_side=True) as secure:
            super().__init__(secure, client, server, directory=server.folder)
            secure.unwrap()


@needs_linux
@pytest.mark.parametrize("encryption", [(), ("-hls_enc", 1, "-hls_enc_key", "0123456789abcdef")])
def test_a_playlists_segments_are_held_to_the_same_certificates(
    pq_clip, tmp_path, tmp_path_factory, monkeypatch, encryption
):
    (context, certificate), (other_context, other_certificate) = (
        self_signed(tmp_path_factory) for _ in range(2)
    )
    both = tmp_path / "both.pem"
    both.write_text(Path(certificate).read_text() + Path(other_certificate).read_text())
    monkeypatch.chdir(tmp_path)
    with (
        _serving(_SecureFiles, context=context, folder=tmp_path) as lists,
        _serving(_SecureFiles, context=other_context, folder=tmp_path) as segments,
    ):
        url, base = (f"https://{LOOPBACK}:{server.server_address[1]}/" for server in (lists, segments))
        ffmpeg("-i", pq_clip, "-c", "copy", "-hls_base_url", base, *encryption, "a.m3u8")
        assert _first_news(f"{url}a.m3u8", Trust(str(both))) == "a frame"
        assert _first_news(f"{url}a.m3u8", Trust(verifies=False)) == "a frame"
        assert "--ca-file" in _first_news(f"{url}a.m3u8", Trust(certificate))


def test_a_stream_is_cropped_fitted_and_decimated(secure_sender):
    options, arrivals = InputOptions(crop="96:48", fit="48x48", max_fps=12), []
    feed = open_feed(secure_sender[0], options, Report(), trust=Trust(verifies=False))
    thread = threading.Thread(target=feed.run, args=(arrivals.append,), daemon=True)
    thread.start()
    eventually(lambda: len(arrivals) > 3)
    feed.stop()
    thread.join()
    first, second = (arrival.picture for arrival in arrivals[:2])
    assert (first.frame.width, first.frame.height, (second.time_s - first.time_s) * 12) == (48, 24, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--crop", "auto"], "needs a file"),
        (["--record", f"rtmp://{LOOPBACK}:1/key"], "cannot send to an address"),
    ],
)
def test_what_a_stream_cannot_do_is_refused_at_once(cli, words, message):
    status, _, errors = cli("live", f"tcp://{LOOPBACK}:1", "--port", 0, "--no-browser", *words)
    assert (status, message in errors) == (2, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([f"nonsense://{LOOPBACK}:1"], "this build of PyAV has no nonsense"),
        ([f"http://{LOOPBACK}:1/show.mpd"], "cannot read DASH. Relay it"),
        ([f"tls://{LOOPBACK}:1", "--ca-file", "absent.pem"], "no such certificate file"),
    ],
)
def test_the_error_says_what_is_lacking(cli, words, message, monkeypatch):
    monkeypatch.setattr(av, "formats_available", av.formats_available - {"dash"})
    status, _, errors = cli("live", "--port", 0, "--no-browser", *words)
    assert (status, message in errors) == (1, True)


@pytest.mark.parametrize(
    ("number", "words"), [(138, "nothing is arriving"), (10048, "address already in use")]
)
def test_a_socket_error_on_windows_is_put_into_words(number, words):
    error = av.FFmpegError(number, f"Error number -{number} occurred")
    assert capture._cause(error, stream_address(f"tcp://{LOOPBACK}:1")) == words


@needs_linux
@pytest.mark.parametrize("version", ["18.1.1", "19.1.0"])
def test_a_secure_playlist_that_fails_names_the_file_that_its_segments_need(version, monkeypatch):
    monkeypatch.setattr(av, "__version__", version)
    feed = open_feed(f"https://{LOOPBACK}:1/show.m3u8", InputOptions(), Report())  # Nothing is opened.
    message = str(feed._explain(av.InvalidDataError(1, "Invalid data")))
    assert ("/etc/pki/tls/cert.pem" in message) == version.startswith("19")
