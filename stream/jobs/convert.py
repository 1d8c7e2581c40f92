"""One conversion from start to finish: choosing the source and the sink, and running the pipeline."""

import io
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from ...kernels.errors import InputError
from ...kernels.notices import Kind
from ..colour.display import display_for
from ..mapper import FrameMapper
from ..operator_choice import operator_name
from ..options import Options, Trait
from ..output import PathLike, check_output
from ..picture import Picture
from ..pipeline import run_pipeline
from ..report import Observer, Report
from ..source import Source
from ..stills.catalogue import OUTPUT_FORMATS, SNIFFED_BYTES, is_still, sniff
from ..stills.pattern import Pattern
from ..stills.route import check_gain_map, names_one_file, report_real_name, writes_pictures
from .devices import open_on_route
from .ignored_options import VIDEO, ignored, input_traits, output_traits
from .opening import is_equirectangular, open_source, workload


def convert(
    source: PathLike,
    target: PathLike,
    options: Options | None = None,
    observer: Observer | None = None,
    *,
    has_plain_name: bool = False,
) -> Report:
    """Tone-map a video, an image sequence or a picture. `-` is standard input or output.

    With `has_plain_name`, the target is one file even if its name looks like a sequence's.
    """
    started, options = time.perf_counter(), options or Options()
    report = Report(input=os.fspath(source), output=os.fspath(target), observer=observer or Observer())
    format_name = options.output.format
    _refuse_folder(report.input)
    check_gain_map(report.output, options.output)
    with _resolve_pipe(report.input) as (path, pipe):
        is_one_picture = pipe is None and is_still(path) and Pattern.parse(path).digits is None
        is_single = has_plain_name or names_one_file(report.output, path if is_one_picture else None)
        wants_pictures = writes_pictures(report.output, options, is_one_picture)
        takes_picture = wants_pictures or format_name == "null" or (target == "-" and not format_name)
        if is_one_picture and not (is_single and takes_picture) and (sequence := Pattern.around(Path(path))):
            words = "{path} is one frame of a numbered sequence. For all of them, give {sequence}."
            report.warn(Kind.ADVICE(words, path=path, sequence=str(sequence)))
        is_still_job = is_one_picture and is_single and takes_picture
        traits = VIDEO if pipe else input_traits(path)
        if not is_still_job:
            traits |= {Trait.MOVING_INPUT}  # Even one picture then has a rate and a length.
        traits |= output_traits(report.output, options, wants_pictures or is_still_job)
        report.warn_of(ignored(options, traits))
        if is_still_job:
            try:
                _to_pictures(path, None, options.having(start=0, duration=None), report, True, still=True)
            except MemoryError as error:
                raise InputError(
                    f"{source}: there is not enough memory for this picture. Pass a smaller --size."
                ) from error
        elif options.running.is_segmented:
            from .segments.job import convert_in_segments

            convert_in_segments(path, pipe is not None, options, report)
        elif wants_pictures:
            _to_pictures(path, pipe, options, report, is_single)
        else:
            _to_video(path, pipe, options, report)
    report.seconds = time.perf_counter() - started
    return report


def _refuse_folder(path: str) -> None:
    if path == "-" or not os.path.isdir(path):
        return
    remedy = f"`tonestream batch {path} --out-dir DIR` converts the files in it"
    with suppress(OSError):
        first = min((file for file in Path(path).glob("[!.]*[0-9]*") if is_still(file)), default=None)
        if first and (sequence := Pattern.around(first)):
            remedy += f"; for its numbered frames as one film, give {sequence}"
    raise InputError(f"{path}: this is a folder. {remedy}.")


def _to_video(path: str, pipe: BinaryIO | None, options: Options, report: Report) -> None:
    from ..video.sink import VideoSink, open_container
    from ..video.target import plan_target

    target, running = plan_target(report.output, options.output, display_for(options.look)), options.running
    if report.output != "-" and not target.traits.is_discarded:
        check_output(report.output, running.overwrite, [path])
    with (
        _opened(path, options, report, False, target=target, pipe=pipe) as (source, mapper),
        open_container(report.output, target, running.overwrite) as container,
    ):
        sink = VideoSink(
            container,
            target,
            source,
            running.threads,
            report.warn,
            source.side_streams,
            report.detail,
            mapper.backend,
        )
        report.observer.begin(source.frame_estimate)
        source.warn_of_dropped(None)
        run_pipeline(source.items(), mapper, sink, report)


def _to_pictures(
    path: str, pipe: BinaryIO | None, options: Options, report: Report, is_single: bool, still: bool = False
) -> None:
    """A single name gets the first frame."""
    from ..stills.sink import PictureSink, open_sequence, plan_pictures

    output, overwrite = report.output, options.running.overwrite
    target = plan_pictures(output, options.output, display_for(options.look))
    if is_single and output != "-" and not target.is_discarded:
        check_output(output, overwrite, Pattern.parse(path).existing().values())
    keeps_alpha = OUTPUT_FORMATS[target.format].has_alpha
    with (
        _opened(path, options, report, still, pipe=pipe, keeps_alpha=keeps_alpha) as (source, mapper),
        nullcontext(PictureSink(target, [output], overwrite))
        if is_single
        else open_sequence(output, target, source, overwrite) as sink,
    ):
        source.warn_of_dropped(target.format)
        if is_single and source.frame_estimate != 1:
            words = "Only one frame is written. For all of them, use a name like frame.%04d.png."
            report.warn(Kind.DROPPED(words))
        report.observer.begin(1 if is_single else source.frame_estimate)
        pictures: Iterator[Picture] = islice(source.pictures(), 1 if is_single else None)
        if options.output.gain_map:
            from .gain_maps import with_hdr

            pictures = with_hdr(pictures, options.look, report.warn)
        run_pipeline(pictures, mapper, sink, report)
    if not (is_single or target.is_discarded):
        report_real_name(report, Pattern.in_name(output), source.numbers[0] if source.numbers else 1)


@contextmanager
def _opened(
    path: str, options: Options, report: Report, still: bool, **how: Any
) -> Iterator[tuple[Source, FrameMapper]]:
    look, running = options.look, options.running
    open_with = partial(
        open_source, path, options.input, report.warn, running.threads, output=options.output, **how
    )
    with report.timing("decode"):
        source, running = open_on_route(
            lambda decoder: open_with(decoder=decoder),
            running,
            partial(workload, options=options, target=how.get("target")),
            report,
            host_only=options.output.gain_map,  # Its writer reads the source's frames.
        )
    if source.has_gain_map:  # That its base is SDR already is no news.
        look = replace(look, operator=operator_name(source.colour, look.operator))
    with (
        source,
        FrameMapper(look, running, report, still=still, equirectangular=is_equirectangular(source)) as mapper,
    ):
        mapper.choose_operator(source.colour)  # A wrong setting is refused before any output exists.
        yield source, mapper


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
