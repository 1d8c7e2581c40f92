"""Rendered pictures to HDR clips: camera moves, a grade, HEVC and a few chimes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from scipy import sparse

from tonestream.kernels.signal import nits_to_pq
from tonestream.stream.colour.description import BT709, BT2020, HDR10

WIDTH, HEIGHT, FPS, SAMPLE_RATE = 960, 540, 24, 48_000
_PEAK_NITS = {"pq": 4000, "hlg": 1000}
_TRANSFER_CODES = {"pq": 16, "hlg": 18}
_GRADE_GAIN = 0.4
_MASTERING_P3_4000 = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"

View = tuple[float, float, float]


@dataclass(frozen=True)
class Shot:
    light: np.ndarray
    first: View
    last: View
    frames: int


def view(light: np.ndarray, at: View, width: int) -> np.ndarray:
    """Resample part of a 16:9 picture. Working on square roots keeps bright edges from staying jagged."""
    centre_x, centre_y, share = at
    picture = np.sqrt(np.maximum(light, 0))
    for centre, size in ((centre_y, width * 9 // 16), (centre_x, width)):
        side = len(picture)
        wanted = side * (centre + share * ((np.arange(size) + 0.5) / size - 0.5)) - 0.5
        weights = np.maximum(1 - np.abs(np.arange(side) - wanted[:, None]) / (0.9 * side * share / size), 0)
        matrix = sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
        picture = (matrix @ picture.reshape(side, -1)).reshape(size, -1, 3).swapaxes(0, 1)
    return picture**2


def _graded_frames(shots: list[Shot], peak_nits: float) -> Iterator[np.ndarray]:
    """BT.2020 nits, rolled off to the peak."""
    for shot in shots:
        for at in np.linspace(shot.first, shot.last, shot.frames):
            nits = view(shot.light, at, WIDTH) @ (_GRADE_GAIN * BT709.to(BT2020).T).astype(np.float32)
            yield nits / np.hypot(1, nits.max(axis=2, keepdims=True) / peak_nits)


def _nits_to_hlg(nits: np.ndarray) -> np.ndarray:
    """BT.2100, for a 1,000-nit display."""
    luminance = np.maximum(nits @ BT2020.to_xyz()[1] / 1000, 1e-9)[..., None]
    scene = np.minimum(nits / 1000 * luminance ** (1 / 1.2 - 1), 1)
    upper = 0.17883277 * np.log(np.maximum(12 * scene, 1) - 0.28466892) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


def _video_frame(signal: np.ndarray) -> av.VideoFrame:
    luma, *chroma = np.moveaxis(signal @ HDR10.rgb_to_components().T, 2, 0)
    codes = [64 + 876 * luma]
    for plane in chroma:  # Sited on the left column, between two rows.
        rows = np.pad(plane[::2] + plane[1::2], ((0, 0), (1, 0)), mode="edge")
        codes.append(512 + 896 * (rows[:, :-1:2] + 2 * rows[:, 1::2] + rows[:, 2::2]) / 8)
    frame = av.VideoFrame(WIDTH, HEIGHT, "yuv420p10le")
    for plane, values in zip(frame.planes, codes, strict=True):
        np.frombuffer(plane, np.uint16).reshape(plane.height, -1)[:, : plane.width] = values.round()
    return frame


def _chimes(seconds: float) -> av.AudioFrame:
    """A note every half second, so one falls on the cut and shows whether audio stays in step."""
    time = np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE
    audio = np.zeros((2, len(time)))
    for index, semitones in enumerate((0, 4, 7, 11, 12, 7)):
        age = np.maximum(time - index / 2, 0)
        phase = 2 * np.pi * 392 * 2 ** (semitones / 12) * age
        note = np.sin(phase + 0.8 * np.exp(-9 * age) * np.sin(4 * phase)) * (
            np.exp(-3 * age) - np.exp(-300 * age)
        )
        audio += np.roll([0.2, 0.12], index)[:, None] * note
    faded = audio * np.minimum(5 * (seconds - time), 1)
    frame = av.AudioFrame.from_ndarray(faded.astype(np.float32), "fltp", "stereo")
    frame.sample_rate, frame.pts = SAMPLE_RATE, 0
    return frame


def write_clip(path: Path, shots: list[Shot], transfer: str) -> None:
    frames, brightest, brightest_mean = [], 0.0, 0.0
    for nits in _graded_frames(shots, _PEAK_NITS[transfer]):
        levels = nits.max(axis=2)
        brightest, brightest_mean = max(brightest, levels.max()), max(brightest_mean, levels.mean())
        frames.append(_video_frame(nits_to_pq(nits) if transfer == "pq" else _nits_to_hlg(nits)))
    settings = "log-level=error:keyint=24:open-gop=0:repeat-headers=1:chromaloc=0"
    if transfer == "pq":
        settings += (
            f":hdr10=1:master-display={_MASTERING_P3_4000}:max-cll={brightest:.0f},{brightest_mean:.0f}"
        )
    with av.open(path, "w", options={"movflags": "+faststart"}) as container:
        video = container.add_stream("libx265", FPS, {"crf": "15", "x265-params": settings})
        video.width, video.height, video.pix_fmt = WIDTH, HEIGHT, "yuv420p10le"
        tags = video.codec_context
        tags.codec_tag, tags.color_range = "hvc1", 1
        tags.color_primaries, tags.colorspace, tags.color_trc = 9, 9, _TRANSFER_CODES[transfer]
        audio = container.add_stream("aac", SAMPLE_RATE, layout="stereo", bit_rate=96_000)
        for index, frame in enumerate(frames):
            frame.pts = index
            container.mux(video.encode(frame))
        container.mux(video.encode() + audio.encode(_chimes(len(frames) / FPS)) + audio.encode())
