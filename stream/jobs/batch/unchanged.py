"""Passing on SDR that no flag asks to change, since encoding it again could only make it worse."""

import time

from ....operators.registry import SDR_DEFAULT
from ...colour.description import SRGB
from ...framing import framed_size
from ...options import Trait
from ...output import check_output, copy_whole
from ...report import Observer, Report
from ...stills.catalogue import input_format, still_format, suffix_of
from ..ignored_options import LOSSY_PICTURES, ONE_PICTURE, VIDEO
from ..used_settings import used_settings
from .plan import FileTask

_TRACK_OPTIONS = {"audio", "audio_codec", "audio_bitrate", "stereo", "subtitles"}
_LIMITS = {"fit", "max_fps"}  # They ask nothing of a file that is within them.


def pass_on(job: FileTask, observer: Observer | None) -> Report | None:
    """None if the file must be converted."""
    started = time.perf_counter()
    asked = {name for name, _, _ in job.options.affecting_result()}
    if asked - _TRACK_OPTIONS - _LIMITS:
        return None
    report = Report(input=str(job.source), output=str(job.target), operator=SDR_DEFAULT, backend="cpu")
    check_output(job.target, job.options.running.overwrite, [job.source])
    if not (
        _pass_video(job, bool(asked & _TRACK_OPTIONS), report) if job.is_video else _pass_picture(job, report)
    ):
        return None
    for message in report.warnings:
        (observer or Observer()).warn(message)
    traits = VIDEO | {Trait.OUTPUT, Trait.VIDEO_OUTPUT} if job.is_video else ONE_PICTURE
    report.settings = used_settings(job.options, traits, report)
    report.seconds = time.perf_counter() - started
    return report


def _pass_picture(job: FileTask, report: Report) -> bool:
    """Only one that is what the output would be: plain sRGB in the same format."""
    from ...stills.read import read_still

    format_name = input_format(job.source)
    if format_name not in LOSSY_PICTURES or format_name != still_format(job.target):
        return False
    still = read_still(job.source)
    if still.frame.colour != SRGB or still.is_recoded or still.notes or not _fits(job, *still.frame.size):
        return False
    copy_whole(job.source, job.target, job.options.running.overwrite)
    report.frames, report.width, report.height = 1, still.frame.width, still.frame.height
    return True


def _pass_video(job: FileTask, chooses_tracks: bool, report: Report) -> bool:
    from ...video.mux.remux import count_sdr_frames, remux
    from ..opening import open_source

    limit, unlimited = job.options.input.max_fps, job.options.having(fit=None, max_fps=None).input
    with open_source(str(job.source), unlimited, report.warn) as source:
        report.width, report.height = source.geometry.width, source.geometry.height
        is_slow_enough = limit is None or (source.grid_time_s is not None and source.rate <= limit)
        is_within_limits = is_slow_enough and _fits(job, report.width, report.height)
        if not (source.colour.is_sdr and source.side_streams and is_within_limits):
            return False
        if source.colour.doubt:
            report.warn(source.colour.doubt)
        report.frames = count_sdr_frames(job.source, source.side_streams.video.index)
        if not report.frames:
            return False
        if chooses_tracks or suffix_of(job.source) != suffix_of(job.target):
            return remux(job.source, job.target, job.options, source.side_streams, report)
    copy_whole(job.source, job.target, job.options.running.overwrite)
    return True


def _fits(job: FileTask, width: int, height: int) -> bool:
    return framed_size(job.options.input, width, height, Observer().warn) == (width, height)
