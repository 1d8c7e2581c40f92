"""One conversion from start to finish: choosing the source and the sink, and running the pipeline."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from ...kernels.errors import InputError
from ...kernels.notices import Kind
from ..colour.display import display_for
from ..options import Options, Trait
from ..output import PathLike, check_output
from ..picture import Picture
from ..pipeline import Overlay, run_pipeline
from ..report import Observer, Report
from ..source import Source
from ..stills.catalogue import OUTPUT_FORMATS
from ..stills.pattern import Pattern, files_of
from ..stills.route import (
    check_gain_map,
    names_one_file,
    names_one_picture,
    report_real_name,
    writes_pictures,
)
from ..stills.still import Destination
from .ignored_options import VIDEO, ignored, input_traits, output_traits
from .inputs import path_or_pipe
from .opening import open_for_mapping, subtitles_to_burn
from .used_settings import used_settings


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
    check_gain_map(report.output, options.output)
    with path_or_pipe(report.input) as (path, pipe):
        is_one_picture = pipe is None and names_one_picture(path)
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
        elif options.output.target_size and Trait.ENCODER in traits:
            from .target_size import convert_to_size

            convert_to_size(path, pipe is not None, options, report, _to_video)
        elif options.running.is_segmented:
            from .segments.job import convert_in_segments

            convert_in_segments(path, pipe is not None, options, report)
        elif wants_pictures:
            _to_pictures(path, pipe, options, report, is_single)
        else:
            _to_video(path, pipe, options, report)
    report.settings = used_settings(options, traits, report)
    report.seconds = time.perf_counter() - started
    return report


def _overlay_for(source: Source, options: Options, report: Report) -> Overlay | None:
    subtitles = subtitles_to_burn(source, options, report.warn)
    return subtitles.burner(source) if subtitles else None


def _to_video(path: str, pipe: BinaryIO | None, options: Options, report: Report, stats: str = "") -> str:
    """Takes and gives a first pass's statistics, for an encoder that keeps them in memory."""
    from ..video.sink import VideoSink, open_container
    from ..video.target import target_for

    target, running = target_for(report.output, options), options.running
    if report.output != "-" and not target.traits.is_discarded:
        check_output(report.output, running.overwrite, [path])
    with (
        open_for_mapping(path, options, report, False, target=target, pipe=pipe) as (source, mapper),
        open_container(report.output, target, running.overwrite) as container,
    ):
        overlay = _overlay_for(source, options, report)
        sink = VideoSink(
            container,
            replace(target, first_pass_stats=stats),
            source,
            running.threads,
            report.warn,
            source.side_streams,
            report.detail,
            mapper.backend,
        )
        report.observer.begin(source.frame_estimate)
        run_pipeline(source.items(), mapper, sink, report, overlay)
    return getattr(sink.encoder.context, "stats_out", None) or ""


def _to_pictures(
    path: str, pipe: BinaryIO | None, options: Options, report: Report, is_single: bool, still: bool = False
) -> None:
    """A single name gets the first frame."""
    from ..stills.sink import PictureSink, open_sequence, plan_pictures
    from ..stills.source import PictureSource

    output, overwrite = report.output, options.running.overwrite
    target = plan_pictures(output, options.output, display_for(options.look, options.output))
    if is_single and output != "-" and not target.is_discarded:
        check_output(output, overwrite, files_of(path))
    destination = Destination(target.format, OUTPUT_FORMATS[target.format].has_alpha)
    with ExitStack() as stack:
        opening = open_for_mapping(path, options, report, still, pipe=pipe, destination=destination)
        source, mapper = stack.enter_context(opening)
        numbers = source.numbers if isinstance(source, PictureSource) else []
        if is_single:
            sink = PictureSink(target, [output], overwrite)
        else:
            sink = stack.enter_context(open_sequence(output, target, numbers, files_of(path), overwrite))
        overlay = None if still else _overlay_for(source, options, report)
        if source.has_alpha and not destination.has_alpha:
            from ..video.decode.alpha import flattening_warning

            report.warn(flattening_warning(target.format.upper()))
        if target.display.is_hdr and not target.is_discarded:
            source.hdr.dynamic.warn_of_dropped(report.warn, "a picture has no place for it")
        if is_single and source.frame_estimate != 1:
            words = "Only one frame is written. For all of them, use a name like frame.%04d.png."
            report.warn(Kind.DROPPED(words))
        report.observer.begin(1 if is_single else source.frame_estimate)
        pictures: Iterator[Picture] = islice(source.pictures(), 1 if is_single else None)
        if options.output.gain_map:
            from .gain_maps import with_hdr

            pictures = with_hdr(pictures, options.look, report.warn)
        run_pipeline(pictures, mapper, sink, report, overlay)
    if not (is_single or target.is_discarded):
        report_real_name(report, Pattern.in_name(output), numbers[0] if numbers else 1)
