"""Times the tone-mapping stage on a back end, with a made-up HDR10 clip and no codecs."""

from __future__ import annotations

import statistics
import time
from dataclasses import dataclass

import numpy as np

from .kernels.cuda.backend import CudaBackend
from .stream.colour.description import HDR10, SDR_VIDEO
from .stream.frame import Frame
from .stream.mapper import FrameMapper
from .stream.options import Look, Running
from .stream.report import Observer

OPERATORS = ("faithful", "att", "alha", "windowed")
_WARM_FRAMES, _TIMED_FRAMES = 2, 5
_PAN_PX, _FPS = 4, 24


@dataclass(frozen=True)
class Trial:
    milliseconds: float  # The median frame's, from host planes to host planes.
    last_frame: Frame
    bytes_up: int = 0  # The last frame's, over the bus.
    bytes_down: int = 0

    def codes_from(self, other: Trial) -> int:
        """The largest difference between the two last frames."""
        pairs = zip(self.last_frame.planes, other.last_frame.planes, strict=True)
        return max(int(np.abs(ours.astype(np.int16) - theirs).max()) for ours, theirs in pairs)


def panning_clip(width: int, height: int) -> list[Frame]:
    """10-bit 4:2:0 waves of light and colour, with grain. The sides are even."""
    count = _WARM_FRAMES + _TIMED_FRAMES
    y = np.arange(height, dtype=np.float32)[:, None] / height
    x = np.arange(width + count * _PAN_PX, dtype=np.float32) / height
    waves = 420 + 200 * np.sin(3 * x) * np.cos(4 * y) + 60 * np.sign(np.sin(23 * x) * np.sin(17 * y))
    luma = waves.astype(np.uint16) + np.random.default_rng(0).integers(0, 12, waves.shape, np.uint16)
    blue, red = ((512 + 40 * np.sin(turns * x[::2] + 5 * y[::2])).astype(np.uint16) for turns in (7, -4))
    frames = []
    for index in range(count):
        left = index * _PAN_PX
        half = slice(left // 2, (left + width) // 2)
        frames.append(
            Frame((luma[:, left : left + width], blue[:, half], red[:, half]), HDR10, 10, index / _FPS)
        )
    return frames


def run_trial(clip: list[Frame], operator: str, backend: str, observer: Observer) -> Trial:
    first, second, third = (np.empty(plane.shape, np.uint8) for plane in clip[0].planes)
    output, seconds = Frame((first, second, third), SDR_VIDEO, 8), []
    with FrameMapper(Look(operator), Running(backend), observer) as mapper:
        bus = mapper.backend.device.bus if isinstance(mapper.backend, CudaBackend) else None
        for frame in clip:
            if bus:
                bus.bytes_sent = bus.bytes_fetched = 0
            started = time.perf_counter()
            mapper.map(frame, output)
            seconds.append(time.perf_counter() - started)
        moved = (bus.bytes_sent, bus.bytes_fetched) if bus else ()
        # With whole chroma, since the CPU's table for 4:2:0 may itself be two codes out.
        exact = mapper(clip[-1], SDR_VIDEO).frame
    return Trial(1000 * statistics.median(seconds[_WARM_FRAMES:]), exact, *moved)
