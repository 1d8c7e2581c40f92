"""`tonestream live - --output tcp://…` runs for ten minutes on loopback, with its default settings. It is fed the HDR10
sample as 1280×720 10-bit HEVC at 30 fps, with no B-frames, as NUT through a pipe. The audio is PCM that comes with each
frame, as from a capture card, and its clock runs 200 parts in a million fast. Every two seconds a corner flashes, and
there is a beep. The sender and the receiver share the cores.

Delay runs from writing a frame to the pipe until the receiver has the last byte of that frame's packet, so it includes
decoding. The offset is from a flash to its beep, for a player that plays sample after sample; it is the worst of the
last tenth of the run. Growth is the last tenth's median less the first's, after 30 s to settle, in the resident memory
of the program and its relay.
"""

from __future__ import annotations

import io
import itertools
import os
import statistics
import threading
import time
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
import psutil

from tests.stream.live.receiving import Receiver, play, video_packets
from tests.support.previewing import eventually, launched

from .harness import Figure, ffmpeg, made_once
from .live import sample_clip

_RATE, _PERIOD_FRAMES, _FLASH_FRAMES = 30, 60, 3
_SAMPLE_RATE, _DRIFT = 48_000, 200e-6
_SETTLING_S = 30
_CORNER_PX = 64


def _clip() -> Path:
    box = f"drawbox=w={_CORNER_PX}:h={_CORNER_PX}:t=fill"
    flash = f"{box}:c=black,{box}:c=white:enable='lt(n,{_FLASH_FRAMES})',format=yuv420p10le"
    source = ("-stream_loop", -1, "-i", sample_clip(720, _RATE), "-frames:v", _PERIOD_FRAMES, "-vf", flash)
    codec = ("-c:v", "libx265", "-preset", "veryfast", "-crf", 18, "-x265-params", "log-level=none:bframes=0")
    return made_once("live-flashes.mp4", lambda path: ffmpeg(*source, *codec, path))


class _Card(threading.Thread):
    """Sends the clip at its rate until it is stopped. It beeps only from `first_beep`, which marks that frame."""

    def __init__(self, clip: Path, pipe: BinaryIO) -> None:
        super().__init__(daemon=True)
        self._clip, self._pipe = clip, pipe
        self.sent_at: list[float] = []
        self.first_beep: float = np.inf
        self.is_stopped = False

    def run(self) -> None:
        options = {"flush_packets": "1", "write_index": "0"}
        with (
            av.open(self._clip) as clip,
            av.open(self._pipe, "w", "nut", container_options=options) as output,
        ):
            video = output.add_stream_from_template(clip.streams.video[0])
            audio = output.add_stream("pcm_s16le", _SAMPLE_RATE, layout="stereo")
            frames = [(bytes(packet), packet.is_keyframe) for packet in clip.demux() if packet.size]
            start = time.monotonic()
            for index, (data, is_key) in enumerate(itertools.cycle(frames)):
                if self.is_stopped:
                    return
                time.sleep(max(start + index / _RATE - time.monotonic(), 0))
                packets = [av.Packet(data), av.Packet(self._samples(index))]
                for packet, stream in zip(packets, (video, audio), strict=True):
                    packet.stream, packet.time_base = stream, Fraction(1, _RATE)
                    packet.pts, packet.dts, packet.is_keyframe = index, index, is_key or stream is audio
                self.sent_at.append(time.monotonic())
                output.mux(packets)

    def _samples(self, index: int) -> bytes:
        start, end = (round(each * _SAMPLE_RATE * (1 + _DRIFT) / _RATE) for each in (index, index + 1))
        is_loud = index >= self.first_beep and index % _PERIOD_FRAMES < _FLASH_FRAMES
        tone = 25_000 * is_loud * np.sin(np.arange(end - start) * 2 * np.pi * 600 / _SAMPLE_RATE)
        return tone.astype("<i2").repeat(2).tobytes()


def _resident_mb(process: psutil.Process) -> float:
    return sum(each.memory_info().rss for each in (process, *process.children())) / 1e6


def _arrivals(receiver: Receiver, data: bytes) -> np.ndarray:
    """When each frame's last byte came."""
    places, begins_frame = video_packets(data)
    last_bytes = places[np.append(begins_frame[1:], True)] + 187
    ends = np.cumsum([len(piece) for piece, _ in receiver.pieces])
    return np.array([at for _, at in receiver.pieces])[np.searchsorted(ends, last_bytes, "right")]


def measure(seconds: str = "600") -> list[Figure]:
    clip, run_s, (theirs, ours) = _clip(), float(seconds), os.pipe()
    with (
        Receiver("tcp") as receiver,
        launched("-", "--output", receiver.url, stdin=theirs) as preview,
        open(ours, "wb", buffering=0) as pipe,
    ):
        card, process = _Card(clip, pipe), psutil.Process(preview.process.pid)
        card.start()
        eventually(lambda: receiver.pieces)
        time.sleep(min(_SETTLING_S, run_s / 4))
        first = card.first_beep = (len(card.sent_at) // _PERIOD_FRAMES + 2) * _PERIOD_FRAMES
        eventually(lambda: len(card.sent_at) > first)
        megabytes, cpu_before_s = [], sum(process.cpu_times()[:2])
        while time.monotonic() < card.sent_at[first] + run_s:
            megabytes.append(_resident_mb(process))
            time.sleep(1)
        last, cpu_s = len(card.sent_at), sum(process.cpu_times()[:2]) - cpu_before_s
        time.sleep(1)  # For those frames to come through.
        card.is_stopped = True
        card.join()

    data = receiver.read()
    played = play(data, corner_px=_CORNER_PX)
    with av.open(io.BytesIO(data)) as container:
        times = np.array([float(each.pts * each.time_base) for each in container.demux(video=0) if each.size])
    lit = [time_s for time_s, level in zip(played.times, played.levels, strict=True) if level > 128]
    flashes = np.array(lit)[np.diff(lit, prepend=-1) > 1]
    # The first beep is within a second of its flash, whose frame is known.
    indices = first + np.round((times - flashes[np.abs(flashes - played.beeps[0]).argmin()]) * _RATE).astype(
        int
    )
    is_counted = (first <= indices) & (indices < last)
    delays_ms = 1000 * (
        _arrivals(receiver, data)[: len(times)][is_counted] - np.take(card.sent_at, indices[is_counted])
    )
    offsets_ms = [1000 * np.abs(flashes - beep).min() for beep in played.beeps]
    tenth = max(len(megabytes) // 10, 1)
    before_mb, after_mb = statistics.median(megabytes[:tenth]), statistics.median(megabytes[-tenth:])
    return [
        Figure(
            "95th-percentile delay",
            float(np.percentile(delays_ms, 95)),
            "ms",
            at_most=100,
            detail=f"median {np.median(delays_ms):.0f} ms; {1000 * cpu_s / (last - first):.0f} ms of CPU time a frame",
        ),
        Figure("Frames that arrive", 100 * len(delays_ms) / (last - first), "%", at_least=99),
        Figure(
            "Audio's offset at the end",
            max(offsets_ms[-max(len(offsets_ms) // 10, 1) :]),
            "ms",
            at_most=40,
            detail=f"median {np.median(offsets_ms):.0f} ms over {len(offsets_ms)} beeps",
        ),
        Figure(
            "Growth of memory",
            100 * (after_mb / before_mb - 1),
            "%",
            at_most=5,
            detail=f"{before_mb:.0f} to {after_mb:.0f} MB",
        ),
    ]
