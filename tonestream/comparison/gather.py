"""Playing a picture, or stretches of a clip, through several operators."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..console import printable
from ..kernels.errors import InputError, UsageError
from ..kernels.notices import Kind
from ..kernels.version import VERSION
from ..operators.parameters import declared_parameters
from ..operators.registry import EXPANDING, OPERATORS, PUBLISHED, SDR_DEFAULT, make_operator
from ..stream.colour.description import Colour
from ..stream.jobs.devices import host_decoder
from ..stream.jobs.ignored_options import ignored, input_traits
from ..stream.jobs.opening import open_source
from ..stream.operator_choice import operator_name
from ..stream.options import InputOptions, Look, Options
from ..stream.picture import Picture
from ..stream.report import Observer, Report
from ..stream.source import Source
from .command import convert_command, for_whole_job
from .contender import Contender, Original
from .estimate import in_words, job_seconds
from .results import Comparison

_STILL_PIXELS, _VIDEO_PIXELS = 1600 * 1000, 960 * 540


class _Stretch(NamedTuple):
    start_s: float
    duration_s: float | None
    shown_s: list[float]  # From its start.


def compare(
    path: str,
    names: Sequence[str] = (),
    options: Options | None = None,
    frames: int = 4,
    stretch_s: float = 2.0,
    observer: Observer | None = None,
    at_s: Sequence[float] = (),
) -> Comparison:
    """With no names, every operator. A setting goes to each operator that has such a parameter.

    The times `at_s` take the place of so many evenly spaced `frames`.
    """
    options, report = options or Options(), Report(observer=observer or Observer())
    reading, running = options.input, options.running
    decoder = host_decoder(running)
    opened = partial(open_source, path, warn=report.warn, threads=running.threads, decoder=decoder)
    report.warn_of(ignored(options, input_traits(path)))
    with opened(reading) as source:
        colour, full_size = source.colour, (source.geometry.width, source.geometry.height)
        every = ["auto", *OPERATORS] if colour.is_log else OPERATORS
        if options.look.as_published:
            every = [name for name in OPERATORS if name in PUBLISHED]
        names = [operator_name(colour, Look(name).operator) for name in names or every]
        looks = _looks(list(dict.fromkeys([SDR_DEFAULT, *names])), options.look)
        count, length_s = _length(source)
    is_still = count == 1
    most_pixels = _STILL_PIXELS if is_still else _VIDEO_PIXELS
    size = full_size if reading.size or reading.fit else _fitted(full_size, most_pixels)
    reading = reading if size == full_size else reading.at_size(size)
    stretch_s = max(stretch_s, 2 * length_s / count)  # So that each holds a frame.
    if at_s:
        stretches = _plan_at(at_s, 0 if is_still else length_s, stretch_s, reading)
    else:
        stretches = _plan(length_s, 1 if is_still else frames, stretch_s, reading)
    if colour.is_sdr:
        report.warn(Kind.ADVICE("The input is SDR already, so there is little for the operators to do."))
    facts = _facts(colour, full_size, size, None if is_still else length_s)
    unit = "relative" if colour.is_scene_light else "nits"
    comparison = Comparison(Path(path).name, *size, unit, operator_name(colour), facts, [])
    commands = (convert_command(path, look, options.input, is_still) for look in looks)
    contenders = [
        Contender(look, running, each, is_still, report) for look, each in zip(looks, commands, strict=True)
    ]
    with ExitStack() as stack:
        for contender in contenders:
            stack.callback(contender.close)
        played_s = sum(min(each.duration_s or length_s, length_s) for each in stretches)
        played = round(count * played_s / length_s)
        report.observer.begin(played * len(contenders))
        for stretch in stretches:
            try:
                source = opened(replace(reading, start=stretch.start_s, duration=stretch.duration_s))
            except (InputError, UsageError):  # A file that is cut off is shorter than its header says.
                if not comparison.moments:
                    raise
                words = "No frame could be read at {time_s:.1f} s, so the comparison ends there."
                report.warn(Kind.DAMAGED(words, time_s=stretch.start_s))
                break
            with source, closing(source.pictures()) as pictures:
                _play(pictures, stretch, contenders, comparison, report)
        comparison.entries = [contender.finish() for contender in contenders]
    comparison.warnings = list(map(printable, report.warnings))
    if is_still:
        comparison.stretches.clear()
    else:
        report.note("Timing the whole job.")
        _estimate(path, looks, options._replace(input=for_whole_job(options.input)), comparison)
    return comparison


def _length(source: Source) -> tuple[int, float]:
    frames = source.frame_estimate or sum(1 for _ in source.pictures())
    return frames, float(source.duration_s or frames / source.rate)


def _estimate(path: str, looks: list[Look], options: Options, comparison: Comparison) -> None:
    with open_source(path, options.input, Observer().warn) as source:
        frames, length_s = _length(source)
    for entry, seconds in zip(
        comparison.entries, job_seconds(path, looks, options, frames, length_s), strict=False
    ):
        entry.job_time = in_words(seconds)


def _looks(names: list[str], options: Look) -> list[Look]:
    """The first is what the others are shown beside, which comes from no paper."""
    looks: list[Look] = []
    for name in names:
        as_published = options.as_published and bool(looks)
        operator = make_operator(name, as_published=as_published)
        if name == EXPANDING:
            raise UsageError(f"{name} makes HDR, which the page cannot show. Leave it out of --operators.")
        declared = declared_parameters(operator)
        settings = {key: value for key, value in options.settings.items() if key in declared}
        looks.append(replace(options, operator=name, settings=settings, as_published=as_published))
    for key in options.settings:
        if not any(key in look.settings for look in looks):
            raise UsageError(
                f"None of these operators has a parameter {key!r}. `tonestream operators` lists them."
            )
    return looks


def _fitted(size: tuple[int, int], pixels: int) -> tuple[int, int]:
    scale = (pixels / (size[0] * size[1])) ** 0.5
    width, height = (max(2 * round(side * scale / 2), 2) for side in size)
    return (width, height) if scale < 0.95 else size


def _plan(length_s: float, frames: int, stretch_s: float, options: InputOptions) -> list[_Stretch]:
    """A short clip is played whole."""
    middles = [(index + 0.5) * length_s / frames for index in range(frames)]
    if length_s <= frames * stretch_s:
        return [_Stretch(options.start, options.duration, middles)]
    return [
        _Stretch(options.start + middle - stretch_s / 2, stretch_s, [stretch_s / 2]) for middle in middles
    ]


def _plan_at(
    at_s: Sequence[float], length_s: float, stretch_s: float, options: InputOptions
) -> list[_Stretch]:
    """The times are the file's own, as those of --start are. Stretches that overlap become one."""
    if not length_s:
        raise UsageError("--at is for video, and this is one picture. Leave it out.")
    first_s, last_s = options.start, options.start + length_s
    stretches: list[_Stretch] = []
    for time_s in sorted(set(at_s)):
        if not first_s <= time_s < last_s:
            raise UsageError(
                f"--at {time_s:g} lies outside the video, which runs from {first_s:g} to {last_s:.2f} s."
            )
        start_s, shown_s = max(time_s - stretch_s / 2, first_s), list[float]()
        if stretches and start_s < stretches[-1].start_s + (stretches[-1].duration_s or 0):
            start_s, _, shown_s = stretches.pop()
        stretches.append(
            _Stretch(start_s, min(time_s + stretch_s / 2, last_s) - start_s, [*shown_s, time_s - start_s])
        )
    return stretches


def _facts(
    colour: Colour, full_size: tuple[int, int], size: tuple[int, int], length_s: float | None
) -> list[str]:
    light = "scene-linear" if colour.is_scene_light else "SDR" if colour.is_sdr else colour.transfer.upper()
    facts = ["{}×{}".format(*full_size) + ", compared at {}×{}".format(*size) * (size != full_size)]
    facts += [f"{length_s:.1f} s"] if length_s else []
    return [*facts, f"{light}, {colour.primaries.name} primaries", f"Tonestream {VERSION}"]


def _play(
    pictures: Iterator[Picture],
    stretch: _Stretch,
    contenders: list[Contender],
    comparison: Comparison,
    report: Report,
) -> None:
    def show(original: Original) -> None:
        comparison.moments.append(original.moment(times_s[-1]))
        for contender in contenders:
            contender.show(original)

    waiting_s = stretch.shown_s
    times_s: list[float] = []
    comparison.stretches.append(times_s)
    for contender in contenders:
        contender.begin_stretch()
    for picture in pictures:
        original = Original(picture.frame)
        times_s.append(round(stretch.start_s + float(picture.time_s), 4))
        for contender in contenders:
            if contender.play(original) and comparison.cuts_s[-1:] != times_s[-1:]:
                comparison.cuts_s.append(times_s[-1])
            report.advance()
        later_s = [time_s for time_s in waiting_s if time_s >= picture.time_s + picture.duration_s - 1e-6]
        if is_shown := later_s != waiting_s:
            show(original)
        waiting_s = later_s
    if waiting_s and not is_shown:  # The pictures ended early.
        show(original)
