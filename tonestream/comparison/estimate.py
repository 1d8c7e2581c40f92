"""How long the whole conversion would take here, from short trials at full size."""

import statistics
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import islice

from ..kernels.errors import TonestreamError
from ..stream.colour.description import SDR_VIDEO
from ..stream.jobs.convert import convert
from ..stream.jobs.opening import open_source
from ..stream.mapper import FrameMapper
from ..stream.options import Look, Options, OutputOptions
from ..stream.report import Observer

_TRIALS, _TRIAL_FRAMES, _MAPPED_FRAMES = 3, 24, 3


class _Stopwatch(Observer):
    """Opening and seeking happen once in a job, so they are left out."""

    def begin(self, total_frames: int | None) -> None:
        self.started = time.perf_counter()


def job_seconds(
    path: str, looks: Sequence[Look], options: Options, frames: int, length_s: float
) -> list[float]:
    """For each look, to the default MP4. The trials run with the first; the others add what they cost beyond it."""
    trial_s, frame_costs_s = _TRIAL_FRAMES * length_s / frames, []
    trial = Options(looks[0], options.input, OutputOptions(format="null", codec="h264"), options.running)
    starts_s = [max((index + 0.5) * length_s / _TRIALS - trial_s / 2, 0) for index in range(_TRIALS)]
    for start_s in starts_s if frames > _TRIALS * _TRIAL_FRAMES else [0]:
        with suppress(TonestreamError):  # A file that is cut off is shorter than its header says.
            watch = _Stopwatch()
            report = convert(path, "trial", trial.having(start=start_s, duration=trial_s), watch)
            frame_costs_s.append((time.perf_counter() - watch.started) / report.frames)
    if not frame_costs_s:
        return []
    mapping_s = _mapping_seconds(path, looks, options)
    return [frames * (statistics.median(frame_costs_s) + max(each - mapping_s[0], 0)) for each in mapping_s]


def _mapping_seconds(path: str, looks: Sequence[Look], options: Options) -> list[float]:
    """A frame's. The first is slower, since a solver starts cold."""
    with open_source(path, options.input, Observer().warn) as source, closing(source.pictures()) as pictures:
        frames = [picture.frame for picture in islice(pictures, _MAPPED_FRAMES)]
    seconds = []
    for look in looks:
        with FrameMapper(look, options.running) as mapper:
            seconds.append(
                min(sum(mapper(frame, SDR_VIDEO).result.stage_seconds.values()) for frame in frames)
            )
    return seconds


def in_words(seconds: float) -> str:
    """No finer than an estimate is good for."""
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
