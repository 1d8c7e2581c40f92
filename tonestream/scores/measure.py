"""Scores for a tone-mapped picture or video against its source."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import zip_longest
from typing import Any

import numpy as np

from ..kernels.errors import InputError
from ..kernels.notices import Kind
from ..stream.colour.description import BT709, Colour
from ..stream.frame import Frame
from ..stream.jobs.ignored_options import ignored, input_traits
from ..stream.jobs.opening import open_source
from ..stream.mapper import FrameMapper, linear_light
from ..stream.options import InputOptions, Look, Options, Running
from ..stream.report import Observer, Report
from ..stream.source import Source
from .flicker import FlickerMeter, sample_luminance, sample_stops
from .fsitm import combined, fsitm
from .tmqi import tmqi

SCORE_VERSION = 1
_SCORED_FRAMES = 10
_UNKNOWN_LENGTH_STEP = 48
_SHAPE_TOLERANCE = 0.02


def score(
    hdr_path: str,
    sdr_path: str,
    options: InputOptions | None = None,
    every: int | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """`options` say how the source is read. One video frame in `every` is scored; by default about ten."""
    options, report = options or InputOptions(), Report(observer=observer or Observer())
    report.warn_of(ignored(Options(input=options), input_traits(hdr_path)))
    with ExitStack() as stack:

        def opened(path: str, how: InputOptions) -> Source:
            return stack.enter_context(open_source(path, how, report.warn))

        result = opened(sdr_path, InputOptions(fps=options.fps))
        if not result.colour.is_sdr:
            raise InputError(
                f"{sdr_path}: this is HDR. Name the HDR source first and the tone-mapped result second."
            )
        source = opened(hdr_path, options)
        if source.colour.is_sdr:
            words = "{path} is SDR, and the scores are meant for an HDR source. If it is, pass --transfer."
            report.warn(Kind.ADVICE(words, path=hdr_path))
        sizes = [(each.geometry.width, each.geometry.height) for each in (source, result)]
        if sizes[0] != sizes[1]:
            _check_shapes(hdr_path, sdr_path, sizes, report)
            source = opened(hdr_path, options.at_size(sizes[1]))
        total = min(filter(None, (source.frame_estimate, result.frame_estimate)), default=None)
        every = every or (-(-total // _SCORED_FRAMES) if total else _UNKNOWN_LENGTH_STEP)
        report.observer.begin(total)
        pictures = zip_longest(*(stack.enter_context(closing(each.pictures())) for each in (source, result)))

        def pairs() -> Iterator[tuple[Frame, Frame]]:
            for count, (hdr, sdr) in enumerate(pictures):
                if hdr is None or sdr is None:
                    words = "{path} ends first, so only {count} frame(s) are compared, paired in order."
                    report.warn(Kind.DROPPED(words, path=hdr_path if hdr is None else sdr_path, count=count))
                    return
                yield hdr.frame, sdr.frame

        return {
            "version": SCORE_VERSION,
            **_measure(pairs(), every, total != 1, report),
            "warnings": report.warnings,
        }


def _check_shapes(hdr_path: str, sdr_path: str, sizes: list[tuple[int, int]], report: Report) -> None:
    (width, height), (sdr_width, sdr_height) = sizes
    facts = f"{hdr_path} is {width}×{height}, but {sdr_path} is {sdr_width}×{sdr_height}"
    if abs(width * sdr_height / (height * sdr_width) - 1) > _SHAPE_TOLERANCE:
        raise InputError(f"{facts}. Score a result that is neither cropped nor turned.")
    report.warn(Kind.CHANGED("{sizes}, so the source is scaled to match.", sizes=facts))


def _measure(
    pairs: Iterator[tuple[Frame, Frame]], every: int, is_video: bool, report: Report
) -> dict[str, Any]:
    flicker, scores, frames = FlickerMeter(), [], 0
    cuts: list[int] = []
    with (
        FrameMapper(Look("none"), Running("cpu"), report) as cut_finder,
        FrameMapper(Look("none", temporal=False), Running("cpu")) as decoder,
    ):
        for index, (hdr, sdr) in enumerate(pairs):
            light, codes = linear_light(hdr), _display_codes(sdr, decoder)
            if is_video:
                cuts += [index] * cut_finder(hdr).result.is_cut
                flicker.add(sample_stops(light), sample_luminance(codes), cuts[-1:] == [index])
            if index % every == 0:
                scores.append([*tmqi(light, codes), *fsitm(light, codes)])
            frames += 1
            report.advance()
    quality, structure, naturalness, red, green, blue = np.mean(scores, axis=0).tolist()
    result: dict[str, Any] = {"tmqi": quality, "structure": structure, "naturalness": naturalness}
    result |= {"fsitm": green, "fsitm_rgb": [red, green, blue], "tmqi_fsitm": combined(quality, green)}
    if is_video:
        worst = max(flicker.steps, key=flicker.steps.__getitem__, default=0)
        result |= {
            "flicker": flicker.mean,
            "flicker_peak": flicker.steps.get(worst, 0.0),
            "flicker_peak_frame": worst,
        }
        result |= {"frames": frames, "scored_frames": len(scores), "cuts": cuts}
    return result


def _display_codes(frame: Frame, decoder: FrameMapper) -> np.ndarray:
    """Full-range BT.709 R'G'B' in 0…255, in the frame's own transfer function."""
    colour = frame.colour
    if frame.bit_depth == 8 and (colour.matrix, colour.primaries, colour.full_range) == ("rgb", BT709, True):
        return frame.to_rgb()
    return np.asarray(255 * decoder(frame, Colour(colour.transfer), 32).frame.to_rgb())
