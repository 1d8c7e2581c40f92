"""One picture through the stages that video takes: a stream of one frame."""

from __future__ import annotations

import os
import sys
import time
from dataclasses import replace

import numpy as np

from ...kernels.errors import InputError, UsageError
from ..colour import DISPLAY_LIGHT, SRGB
from ..frame import MAX_PIXELS, Frame
from ..options import Options
from ..output import PathLike, cannot_write, check_output
from ..report import Observer, Report
from .alpha import as_fraction
from .catalogue import OUTPUT_FORMATS, check_holds_hdr, output_bit_depth, still_format
from .read import read_still, resize_plane
from .still import Still
from .write import DEFAULT_QUALITY, encode_still, write_still


def convert_still(
    source: PathLike, target: PathLike, options: Options | None = None, observer: Observer | None = None
) -> Report:
    """Tone-map a picture to a file, to standard output (`-`), or with the format `null` to nowhere."""
    started = time.perf_counter()
    options = options or Options()
    report = Report(input=os.fspath(source), output=os.fspath(target), observer=observer or Observer())
    is_discarded = options.format == "null"
    is_piped = target == "-" and not is_discarded
    format_name = "png" if is_discarded else _choose_format(target, options)
    format, depth = OUTPUT_FORMATS[format_name], output_bit_depth(format_name, options.bit_depth)
    if not is_discarded and not is_piped:
        check_output(target, options.overwrite, [source])
    try:
        report.observer.begin(1)
        with report.timing("decode"):
            still = load_still(source, options, report, flatten=not format.has_alpha)
        # Replacing the frame frees the source's pixels.
        still = replace(still, frame=_map(still.frame, options, report, None if format.is_linear else depth))
        quality = options.quality or DEFAULT_QUALITY
        with report.timing("encode"):
            if is_piped:
                _write_to_pipe(
                    encode_still(still.frame, format_name, still, quality=quality, bit_depth=depth)
                )
            elif not is_discarded:
                write_still(
                    target,
                    still.frame,
                    still,
                    format=format_name,
                    overwrite=options.overwrite,
                    quality=quality,
                    bit_depth=depth,
                )
    except MemoryError as error:
        raise InputError(
            f"{source}: there is not enough memory for this picture. Pass a smaller --size."
        ) from error
    report.observer.advance()
    report.seconds = time.perf_counter() - started
    return report


def load_still(source: PathLike, options: Options, report: Report, *, flatten: bool = False) -> Still:
    """Read a picture with the user's colour overrides and size applied; its notes become warnings."""
    still = read_still(source, flatten=flatten)
    from ..mapper import with_overrides  # Only now, so that a bad file is refused without loading numba.

    for note in still.notes:
        report.warn(note)
    frame = still.frame
    colour = with_overrides(frame.colour, options)
    if frame.colour.matrix == "rgb" != colour.matrix:
        report.warn("--matrix was ignored, since the picture is RGB.")
        colour = replace(colour, matrix="rgb")
    overridden = {name: f"--{name}" for name in still.origins if getattr(options, name)}
    still = replace(still, frame=replace(frame, colour=colour), origins=still.origins | overridden)
    return scale_still(still, options)


def scale_still(still: Still, options: Options) -> Still:
    """To the size that the options ask for."""
    frame = still.frame
    width, height = options.output_size(frame.width, frame.height)
    if width * height > MAX_PIXELS:
        raise UsageError(f"--size {width}x{height} is above the limit of {MAX_PIXELS // 10**6} megapixels.")
    return still if (width, height) == (frame.width, frame.height) else _resize(still, width, height)


def _map(frame: Frame, options: Options, report: Report, srgb_depth: int | None) -> Frame:
    """To sRGB codes, or without a depth to linear light where 1 is SDR white."""
    from ..mapper import FrameMapper

    with FrameMapper(options, report, still=True) as mapper:
        return mapper(frame, SRGB, srgb_depth) if srgb_depth else mapper(frame, DISPLAY_LIGHT, 32)


def _resize(still: Still, width: int, height: int) -> Still:
    if still.alpha is None:
        red, green, blue = (resize_plane(plane, width, height) for plane in still.frame.planes)
        return replace(still, frame=replace(still.frame, planes=(red, green, blue)))
    # Weighting by alpha keeps the colour of hidden pixels out of the edges.
    weight = as_fraction(still.alpha) + np.float32(1e-4)
    total = resize_plane(weight, width, height)
    planes = []
    for plane in still.frame.planes:
        with np.errstate(all="ignore"):
            mean = resize_plane(plane * weight, width, height) / total
        planes.append(mean if plane.dtype.kind == "f" else np.rint(mean).astype(plane.dtype))
    frame = replace(still.frame, planes=(planes[0], planes[1], planes[2]))
    return replace(still, frame=frame, alpha=resize_plane(still.alpha, width, height))


def _choose_format(target: PathLike, options: Options) -> str:
    name = still_format(target, options.format or ("png" if target == "-" else None))
    if name is None:
        asked = f"--format {options.format}" if options.format else f"{target}: this name"
        raise UsageError(
            f"{asked} is no picture format that can be written. Use one of: {', '.join(OUTPUT_FORMATS)}."
        )
    check_holds_hdr(target, name, options.hdr_peak_nits)
    return name


def _write_to_pipe(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        raise cannot_write("standard output", error) from error
