"""Whole commands with no encoder, start-up included, against NVDEC alone in the same run. Each figure is one run,
after the kernels are compiled. `pq_2160p_aac.mkv` is looped to 2,004 frames and `pq_cup.mp4` to 4,960. "Once running"
leaves out each side's time for a clip of six frames. The film is the 4K clip looped to five minutes, and NVDEC's time
for it is worked out from its rate. The solvers' rates run from the tenth frame on. The stills are 96 of 3 megapixels.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import av
import numpy as np
from llvmlite import binding

import tonestream
from tonestream.backend_trial import panning_clip
from tonestream.kernels.choice import find_card
from tonestream.kernels.errors import BackendError
from tonestream.kernels.planes import Layout
from tonestream.operators.display import SDR
from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.colour.matrices import encoding_for
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look, Running
from tonestream.stream.video.pyav import exact, packet_of

from .harness import DATA, TONESTREAM, Figure, run
from .publish import CannotMeasure

_ON_CARD, _ON_CPU = ("--backend", "cuda", "--decoder", "cuda"), ("--backend", "cpu", "--decoder", "software")
_HOST_FRAMES = ("--backend", "cuda", "--decoder", "software")
_SHORT_FRAMES, _UNTIMED_FRAMES = 6, 10
# The card is weighed against all that the processor can do, and not against AVX2 alone.
_WHOLE_PROCESSOR = {
    "NUMBA_CPU_NAME": binding.get_host_cpu_name(),
    "NUMBA_CPU_FEATURES": binding.get_host_cpu_features().flatten(),
}


@dataclass(frozen=True)
class Material:
    large: Path = DATA / "video" / "pq_2160p_aac.mkv"
    small: Path = DATA / "video" / "pq_cup.mp4"
    large_frames: int = 2004
    small_frames: int = 4960
    film_frames: int = 18_000
    solver_s: float = 15
    large_size: tuple[int, int] = (3840, 2160)
    scaled_size: str = "1920x1080"
    stills: int = 96
    still_size: tuple[int, int] = (2048, 1536)


def measure(material: Material | None = None) -> list[Figure]:
    try:
        card = find_card()
    except BackendError as error:
        raise CannotMeasure(f"It needs an NVIDIA GPU. {error}") from error
    print(f"On {card.description}, with {os.cpu_count()} cores", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(material or Material(), Path(folder))
        return [
            Figure("NVDEC engines", card.decoders, detail=card.description),
            *bench.shares_of_nvdec(),
            *bench.kernels(),
            *bench.choices(),
        ]


class _Bench:
    def __init__(self, material: Material, folder: Path) -> None:
        self._material, self._folder = material, folder
        self._large = _looped(material.large, material.large_frames, folder / "large.mp4")
        self._small = _looped(material.small, material.small_frames, folder / "small.mp4")
        self._short = _looped(material.large, _SHORT_FRAMES, folder / "short.mp4")
        self._short_s = {flags: self._warm_seconds(*flags) for flags in (_ON_CARD, _ON_CPU, _HOST_FRAMES, ())}
        self._large_s = {flags: _convert_s(self._large, *flags) for flags in self._short_s}

    def _warm_seconds(self, *flags: str) -> float:
        _convert_s(self._short, *flags)
        return _convert_s(self._short, *flags)

    def shares_of_nvdec(self) -> Iterator[Figure]:
        material = self._material
        start_s, large_s, small_s = map(_nvdec_s, (self._short, self._large, self._small))

        def share(name: str, frames: int, ours_s: float, alone_s: float, at_least: float) -> Figure:
            running = (alone_s - start_s) / (ours_s - self._short_s[_ON_CARD])
            detail = f"{frames / ours_s:.0f} fps against {frames / alone_s:.0f}; {running:.2f} once running"
            return Figure(f"{name}: share of NVDEC alone", alone_s / ours_s, at_least=at_least, detail=detail)

        for operator in ("faithful", "att", "alha"):
            for label, scaling in {"at 4K": (), "from 4K to 1080p": ("--size", material.scaled_size)}.items():
                flags = (*_ON_CARD, "--operator", operator, *scaling)
                _convert_s(self._short, *flags)
                ours_s = _convert_s(self._large, *flags)
                yield share(f"`{operator}` {label}", material.large_frames, ours_s, large_s, 0.9)
        film = _looped(material.large, material.film_frames, self._folder / "film.mp4")
        alone_s = start_s + (large_s - start_s) * material.film_frames / (
            material.large_frames - _SHORT_FRAMES
        )
        ours_s = _convert_s(film, *_ON_CARD, "--cluster", "local")
        yield share("`faithful` on a 4K film with several decoders", material.film_frames, ours_s, alone_s, 2)
        ours_s = _convert_s(self._small, *_ON_CARD)
        yield share("`faithful` at 1080p", material.small_frames, ours_s, small_s, 0.8)
        _frames_s(self._short)
        ours_s, alone_s = _frames_s(self._large), large_s - start_s
        detail = f"{material.large_frames / ours_s:.0f} fps against {material.large_frames / alone_s:.0f}"
        name = "`tonestream.frames` at 4K: share of NVDEC alone, once running"
        yield Figure(name, alone_s / ours_s, at_least=0.8, detail=detail)

    def kernels(self) -> Iterator[Figure]:
        for operator in ("windowed", "gradient"):
            clock, on_card = _Clock(), {"backend": "cuda", "decoder": "cuda", "format": "null"}
            tonestream.convert(
                self._large, "-", operator, duration=self._material.solver_s, observer=clock, **on_card
            )
            times = clock.times[_UNTIMED_FRAMES - 1 :]
            yield Figure(
                f"`{operator}` at 4K", (len(times) - 1) / (times[-1] - times[0]), "fps", at_least=120
            )
        yield Figure(
            "The frame kernel for a 4K frame",
            _frame_kernel_ms(*self._material.large_size),
            "ms",
            at_most=0.12,
        )
        cpu_s, cuda_s = self._large_s[_ON_CPU], self._large_s[_HOST_FRAMES]
        name = "Host frames: CUDA over the cores, `faithful` at 4K"
        yield Figure(name, cpu_s / cuda_s, at_least=1.1, detail=f"{cuda_s:.1f} s against {cpu_s:.1f} s")

    def choices(self) -> Iterator[Figure]:
        stills = _stills(self._folder / "stills", self._material.stills, *self._material.still_size)

        def batch_s(path: Path, *flags: str) -> float:
            with tempfile.TemporaryDirectory() as out_dir:
                return _seconds("batch", path, "--out-dir", out_dir, *flags)

        ways = [(), ("--backend", "cpu"), ("--backend", "cuda")]
        for flags in ways[1:]:
            batch_s(stills / "0.pfm", *flags)
        stills_s = {flags: batch_s(stills, *flags) for flags in ways}
        jobs = {"a film": self._large_s, "a very short clip": self._short_s, "a batch of stills": stills_s}
        for job, seconds in jobs.items():
            best = min(filter(None, seconds), key=seconds.__getitem__)
            detail = f"{seconds[()]:.1f} s against {seconds[best]:.1f} s with `{' '.join(best)}`"
            yield Figure(
                f"No flags over the best choice: {job}",
                seconds[best] / seconds[()],
                at_least=0.9,
                detail=detail,
            )


class _Clock(tonestream.Observer):
    def __init__(self) -> None:
        self.times: list[float] = []

    def advance(self, frames: int = 1) -> None:
        self.times += [time.perf_counter()] * frames


def _frames_s(clip: Path) -> float:
    """To CuPy arrays, without as many at the start as the short clip has."""
    times = [time.perf_counter() for _ in tonestream.frames(clip, device="cuda", decoder="cuda")]
    return times[-1] - times[_SHORT_FRAMES - 1]


def _frame_kernel_ms(width: int, height: int) -> float:
    """For `faithful`, from 10-bit 4:2:0 to NV12."""
    frame = panning_clip(width, height)[0]
    with FrameMapper(Look("faithful"), Running("cuda")) as mapper:
        backend: Any = mapper.backend
        rendering = mapper(frame, SDR_VIDEO).rendering
        encoding = encoding_for(frame.colour.primaries, SDR_VIDEO, 8, 1.0, True, SDR.peak_nits)
        output = backend.device_planes(Layout(width, height, 1, (1, 1), is_interleaved=True))
        return float(backend.load(frame.planes, frame.decoding).kernel_time_ms(rendering, encoding, output))


def _seconds(*words: object) -> float:
    return run([*TONESTREAM, *words, "--quiet"], _WHOLE_PROCESSOR).wall_s


def _convert_s(clip: Path, *flags: str) -> float:
    return _seconds("convert", clip, "-", "--format", "null", *flags)


def _nvdec_s(clip: Path) -> float:
    return run([sys.executable, "-P", Path(__file__).with_name("nvdec_alone.py"), clip]).wall_s


def _looped(source: Path, frames: int, path: Path) -> Path:
    """By PyAV, since a machine with a card may have no FFmpeg."""
    with av.open(source) as clip, av.open(path, "w") as looped:
        video = clip.streams.video[0]
        stream = looped.add_stream_from_template(video)
        packets = [(bytes(each), each.pts or 0, each.is_keyframe) for each in clip.demux(video) if each.size]
        shown = {pts: position for position, pts in enumerate(sorted(pts for _, pts, _ in packets))}
        delay = max(stored - shown[pts] for stored, (_, pts, _) in enumerate(packets))
        loops = ((start, *packet) for start in count(0, len(packets)) for packet in packets)
        for number, (start, data, pts, is_key) in enumerate(islice(loops, frames)):
            packet = packet_of(data)
            packet.stream, packet.time_base, packet.is_keyframe = (
                stream,
                1 / exact(video.guessed_rate),
                is_key,
            )
            packet.pts, packet.dts, packet.duration = start + shown[pts], number - delay, 1
            looped.mux(packet)
    return path


def _stills(folder: Path, stills: int, width: int, height: int) -> Path:
    """Waves of light over ten stops, with grain."""
    y, x = np.mgrid[:height, :width][..., None] / height
    grain = np.random.default_rng(0).normal(0, 0.02, (height, width, 3))
    light = 2 ** (5 * np.sin(3 * x + [0, 0.1, 0.2]) * np.cos(4 * y) + grain)
    folder.mkdir()
    (folder / "0.pfm").write_bytes(f"PF\n{width} {height}\n-1.0\n".encode() + light.astype("<f4").tobytes())
    for number in range(1, stills):
        os.link(folder / "0.pfm", folder / f"{number}.pfm")
    return folder
