"""One conversion from start to finish: choosing the source and the sink, and running the pipeline."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from ...kernels.errors import InputError
from ..mapper import FrameMapper
from ..options import Options
from ..output import PathLike, check_output
from ..pipeline import run_pipeline
from ..report import Observer, Report
from ..stills.catalogue import SNIFFED_BYTES, is_still, sniff, still_format
from ..stills.sequence import Pattern, SequenceSource, open_sequence
from ..video.encoders import Target, plan_target
from ..video.sink import VideoSink, open_container
from ..video.source import VideoSource


def convert(
    source: PathLike, target: PathLike, options: Options | None = None, observer: Observer | None = None
) -> Report:
    """Tone-map a video, an image sequence or a picture. `-` is standard input or output."""
    started = time.perf_counter()
    options = options or Options()
    report = Report(input=os.fspath(source), output=os.fspath(target), observer=observer or Observer())
    wants_pictures = still_format(target, options.format) is not None
    with _resolve_pipe(report.input) as (path, pipe):
        is_one_picture = pipe is None and is_still(path) and Pattern.parse(path).digits is None
        has_plain_name = Pattern.parse(report.output).digits is None
        is_for_picture = wants_pictures or options.format == "null" or (target == "-" and not options.format)
        if is_one_picture and has_plain_name and is_for_picture:
            from ..stills.convert import convert_still

            still_report = convert_still(path, target, options, observer)
            still_report.input = report.input
            return still_report
        if options.is_segmented:
            from .segments.job import convert_in_segments

            convert_in_segments(path, pipe is not None, options, report)
        else:
            (_to_pictures if wants_pictures else _to_video)(path, pipe, options, report)
    report.seconds = time.perf_counter() - started
    return report


def open_source(
    path: str,
    options: Options,
    report: Report,
    target: Target | None = None,
    *,
    pipe: BinaryIO | None = None,
) -> VideoSource | SequenceSource:
    """Any input as a stream of pictures. Without a target to carry them, rotation and pixel shape are applied."""
    if pipe is None and (is_still(path) or Pattern.parse(path).digits is not None):
        return SequenceSource(path, options, report)
    return VideoSource(
        path,
        options,
        report,
        pipe=pipe,
        keeps_matrix=target is not None and (target.is_quicktime or target.format == "null"),
        keeps_aspect=target is not None and target.keeps_aspect,
    )


def _to_video(path: str, pipe: BinaryIO | None, options: Options, report: Report) -> None:
    target = plan_target(report.output, options)
    if report.output != "-" and target.format != "null":
        check_output(report.output, options.overwrite, [path])
    with (
        open_source(path, options, report, target, pipe=pipe) as source,
        _mapper(source, options, report) as mapper,
        open_container(report.output, target, options.overwrite) as container,
    ):
        sink = VideoSink(container, target, source, options, report)
        report.observer.begin(source.frame_estimate)
        run_pipeline(source.items(), mapper, sink, source.threads)
        with report.timing("encode"):
            sink.finish()


def _to_pictures(path: str, pipe: BinaryIO | None, options: Options, report: Report) -> None:
    """A name with no frame number in it gets the first frame."""
    is_single = Pattern.parse(report.output).digits is None
    with open_source(path, options, report, pipe=pipe) as source, ExitStack() as stack:
        mapper = stack.enter_context(_mapper(source, options, report))
        inputs, numbers = [Path(path)], None
        if isinstance(source, SequenceSource):
            inputs, numbers = list(source.files.values()), source.numbers
        output = report.output
        if output == "-":
            output = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "frame")
        if is_single and source.frame_estimate != 1:
            report.warn("Only one frame is written. For all of them, use a name like frame.%04d.png.")
        with open_sequence(output, numbers, options, inputs) as sink:
            report.observer.begin(1 if is_single else source.frame_estimate)
            run_pipeline(islice(source.pictures(), 1) if is_single else source.pictures(), mapper, sink)
        if report.output == "-":
            sys.stdout.buffer.write(Path(output).read_bytes())


def _mapper(source: VideoSource | SequenceSource, options: Options, report: Report) -> FrameMapper:
    mapper = FrameMapper(options, report)
    mapper.choose_operator(source.colour)  # A wrong setting is refused before any output exists.
    return mapper


@contextmanager
def _resolve_pipe(path: str) -> Iterator[tuple[str, BinaryIO | None]]:
    """Video on standard input is streamed. A picture goes to a file first, since its readers seek."""
    if path != "-":
        yield path, None
        return
    stream = _Rewound(open(sys.stdin.fileno(), "rb", buffering=0, closefd=False))  # noqa: SIM115
    picture_format = sniff(stream.head)
    if picture_format is None:
        yield "standard input", stream  # type: ignore[misc]
        return
    with tempfile.TemporaryDirectory() as folder:
        spooled = Path(folder, f"standard input.{picture_format}")
        with spooled.open("wb") as file:
            shutil.copyfileobj(stream, file)
        try:
            yield str(spooled), None
        except InputError as error:
            raise InputError(str(error).replace(str(spooled), "standard input")) from error


class _Rewound(io.RawIOBase):
    """A pipe whose first bytes have been looked at, and are still to be read."""

    def __init__(self, pipe: Any) -> None:
        self._pipe, self.head = pipe, b""
        while len(self.head) < SNIFFED_BYTES and (more := pipe.read(SNIFFED_BYTES)):
            self.head += more

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if not self.head:
            return bytes(self._pipe.read(size))
        taken = self.head if size < 0 else self.head[:size]
        self.head = self.head[len(taken) :]
        return taken
