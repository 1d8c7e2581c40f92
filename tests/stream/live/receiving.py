"""Receivers for `live --output` on loopback, and a signal whose picture and audio can be told to be in step."""

import io
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

import av
import numpy as np

from tests.support.clips import ffmpeg
from tests.support.previewing import LOOPBACK, eventually

FLASH_S = 0.4  # Long enough that some of its frames outlive any drops.
_STEP_S = 0.1


def flashing_clip(path, *arguments, seconds=2, rate=10):
    """Dark and silent, but for a flash and a beep from 0.5 s into each second. A flash dims with each tenth of a
    second, so that any of its frames tells when it began."""
    phase = "(mod(T+0.001,1)-0.5)"
    light = f"geq=lum='if(between({phase},0,{FLASH_S}),220-40*floor({phase}/{_STEP_S}),16)':cb=128:cr=128"
    beeps = f"aevalsrc='between(mod(t,1),0.5,0.6)*0.8*sin(2*PI*500*t)':s=44100:d={seconds}"
    inputs = ("-f", "lavfi", "-i", f"color=s=64x48:r={rate}:d={seconds},{light}", "-f", "lavfi", "-i", beeps)
    ffmpeg(*inputs, "-c:v", "libx264", "-preset", "superfast", "-qp", 0, "-c:a", "aac", *arguments, path)
    return path


@dataclass
class Played:
    format: str = ""
    times: list = field(default_factory=list)
    keys: list = field(default_factory=list)  # The times of key frames.
    levels: list = field(default_factory=list)  # The mean luma of each frame's top left corner.
    beeps: list = field(default_factory=list)  # When each begins, to a player that plays sample after sample.
    audio_s: float = 0.0

    @property
    def flashes(self):
        """When each frame of a `flashing_clip` says that its flash began."""
        pairs = zip(self.times, self.levels, strict=True)
        return [time_s - _STEP_S * round((220 - level) / 40) for time_s, level in pairs if level > 60]

    def offsets_s(self):
        """From each beep to the nearest flash, unless all of that flash was dropped."""
        nearest = (min((beep - flash for flash in self.flashes), key=abs, default=1) for beep in self.beeps)
        return [offset_s for offset_s in nearest if abs(offset_s) < 0.5]


def play(data, corner_px=48):
    """As much of a stream as has come."""
    played, start_s, samples, loud_at = (
        Played(),
        None,
        0,
        0,
    )  # A beep at the very start may have begun earlier.
    if not isinstance(data, bytes | bytearray):
        # A copy, since a demuxer loses the packet that it meets half written in a growing file.
        data = data.read_bytes() if data.exists() else b""
    with suppress(av.FFmpegError), av.open(io.BytesIO(bytes(data))) as container:
        played.format = container.format.name
        for packet in container.demux():
            with suppress(av.InvalidDataError):  # Before a key frame, and where it is cut off.
                for frame in packet.decode():
                    if isinstance(frame, av.VideoFrame):
                        played.times.append(frame.time)
                        played.keys += [frame.time] * frame.key_frame
                        played.levels.append(frame.to_ndarray()[:corner_px, :corner_px].mean())
                        continue
                    start_s = frame.time if start_s is None else start_s
                    loud = samples + np.flatnonzero(np.abs(frame.to_ndarray()[0]) > 0.2)
                    if loud.size and loud[0] - loud_at > frame.sample_rate / 4:
                        played.beeps.append(start_s + loud[0] / frame.sample_rate)
                    loud_at, samples = loud[-1] if loud.size else loud_at, samples + frame.samples
                    played.audio_s = samples / frame.sample_rate
    return played


def video_packets(data):
    """The places of the video's packets in MPEG-TS, and whether each begins a frame."""
    packets = np.frombuffer(bytes(data), np.uint8, len(data) // 188 * 188).reshape(-1, 188)
    rows = np.flatnonzero((packets[:, 1] & 0x1F == 1) & (packets[:, 2] == 0))  # FFmpeg's first PID is 256.
    return 188 * rows, packets[rows, 1] & 0x40 != 0


def assert_in_step(read, beeps=3):
    """Once what `read` returns has that many beeps with their flashes."""
    played = eventually(lambda: play(read()), lambda played: len(played.offsets_s()) >= beeps)
    assert np.abs(played.offsets_s()).max() < 0.01, played.offsets_s()
    return played


class Receiver:
    """Of UDP, or of one TCP connection. It keeps what comes, and when."""

    def __init__(self, scheme, port=0):
        self._socket = socket.socket(type=socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind((LOOPBACK, port))
        self._socket.settimeout(0.05)
        if scheme == "tcp":
            self._socket.listen()
        self.port = self._socket.getsockname()[1]
        self.url = f"{scheme}://{LOOPBACK}:{self.port}"
        self.pieces = []  # Each with time.monotonic().
        self._is_closed = False
        self._thread = threading.Thread(target=self._receive, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_exception):
        self._is_closed = True
        self._thread.join()
        self._socket.close()

    def read(self):
        return b"".join(piece for piece, _ in list(self.pieces))

    def _receive(self):
        connection = self._socket if self._socket.type == socket.SOCK_DGRAM else None
        while not (connection or self._is_closed):
            with suppress(TimeoutError):
                connection = self._socket.accept()[0]
                connection.settimeout(0.05)
        while not self._is_closed:
            with suppress(TimeoutError):
                if not (piece := connection.recv(1 << 16)):
                    break
                self.pieces.append((piece, time.monotonic()))
        if connection:
            connection.close()
