"""`tonestream merge`: bracketed exposures to a radiance map."""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from typing import TYPE_CHECKING

from ..console import Console
from ..kernels.errors import UsageError
from ..operators.parameters import Parameter
from ..stream.options import InputOptions, Look, Options, OutputOptions, Running
from ..stream.output import check_output, write_text
from ..stream.report import Report
from ..stream.stills.catalogue import OUTPUT_FORMATS
from ..stream.stills.route import check_gain_map
from . import flags

if TYPE_CHECKING:
    from ..stream.stills.sink import PictureTarget
    from ..stream.stills.still import Still

_SMOOTHNESS = Parameter(1.0, "Above 1 makes the recovered response smoother", 0.01, 1000)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="The shots of one scene, or their folder")
    parser.add_argument(
        "--out", required=True, help="EXR, HDR or PFM; PNG, JPEG, TIFF, WebP or AVIF is tone-mapped"
    )
    parser.add_argument(
        "--times",
        nargs="+",
        metavar="TIME",
        help="In the pictures' order, like 1/250 0,5 2s, or a text file; EXIF by default",
    )
    parser.add_argument("--no-align", action="store_false", dest="align", help="Take the shots as they lie")
    group = parser.add_argument_group("camera response")
    group.add_argument("--response", metavar="FILE", help="Use a saved response instead of recovering one")
    group.add_argument(
        "--save-response", type=flags.file_name, metavar="FILE", help="Save the response as JSON"
    )
    group.add_argument("--plot-response", metavar="FILE", help="Draw the response as SVG")
    group.add_argument("--smoothness", metavar="X", default=_SMOOTHNESS.default, help=_SMOOTHNESS.help)
    flags.add_flags(parser, Look)
    flags.add_flags(parser, InputOptions, "size fit crop")
    helps = {
        "format": "Output format where the name does not tell",
        "bit_depth": "16 for half-float EXR, or for PNG and TIFF",
    }
    flags.add_flags(parser, OutputOptions, "format bit_depth quality strip gain_map", **helps)
    running = flags.add_flags(parser, Running, "backend threads overwrite")
    running.add_argument("--quiet", action="store_true", help=flags.QUIET_HELP)


def run(arguments: argparse.Namespace) -> int:
    from ..bracket.merge import merge_bracket
    from ..bracket.plot import response_svg
    from ..bracket.response import Response
    from ..bracket.shot import find_pictures

    options = flags.options_from(arguments)
    smoothness = float(_SMOOTHNESS.parse("--smoothness", arguments.smoothness))
    target = _plan_output(arguments.out, options)
    pictures = find_pictures(arguments.inputs)
    _check_outputs(
        arguments,
        [*map(str, pictures), *(arguments.times or [])[:1], *filter(None, [arguments.response])],
        options.running.overwrite,
    )
    response = Response.load(arguments.response) if arguments.response else None
    with Console(arguments.quiet) as console:
        report = Report(observer=console)
        merged = merge_bracket(
            pictures, arguments.times, response, align=arguments.align, smoothness=smoothness, report=report
        )
        _write_picture(arguments.out, merged.still, target, options, report)
        if arguments.save_response:
            write_text(arguments.save_response, merged.response.to_json(), options.running.overwrite)
        if arguments.plot_response:
            write_text(arguments.plot_response, response_svg(merged.response), options.running.overwrite)
        console.note(f"Merged {len(pictures)} shots into {arguments.out}.")
    return 0


def _plan_output(path: str, options: Options) -> PictureTarget:
    from ..stream.colour.display import display_for
    from ..stream.stills.sink import plan_pictures

    if path == "-" or options.output.format == "null":
        raise UsageError(f"{path}: unknown picture format. Name a file of type {', '.join(OUTPUT_FORMATS)}.")
    check_gain_map(path, options.output)
    target = plan_pictures(path, options.output, display_for(options.look))
    if OUTPUT_FORMATS[target.format].is_linear and replace(options.look, temporal=True) != Look():
        raise UsageError(
            f"{path}: a radiance map is not tone-mapped. "
            "Write PNG or JPEG, or leave out --operator, --set, --exposure and --saturation."
        )
    return target


def _check_outputs(arguments: argparse.Namespace, inputs: list[str], overwrite: bool) -> None:
    outputs = [path for path in (arguments.out, arguments.save_response, arguments.plot_response) if path]
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise UsageError("--out, --save-response and --plot-response each need a file of their own.")
    if arguments.plot_response and not arguments.plot_response.lower().endswith(".svg"):
        raise UsageError(f"{arguments.plot_response}: the plot is an SVG. End its name with .svg.")
    for path in outputs:
        check_output(path, overwrite, [name for name in inputs if os.path.exists(name)])


def _write_picture(path: str, still: Still, target: PictureTarget, options: Options, report: Report) -> None:
    from ..stream.framing import box_within_bars
    from ..stream.jobs.gain_maps import with_hdr
    from ..stream.mapper import FrameMapper
    from ..stream.picture import Picture
    from ..stream.pipeline import run_pipeline
    from ..stream.stills.crop_scale import CropScale
    from ..stream.stills.metadata.passthrough import warn_of_losses
    from ..stream.stills.metadata.stripping import stripped
    from ..stream.stills.sink import PictureSink

    framed = CropScale(still, options.input, lambda: box_within_bars([still.frame]), report.warn)(still)
    metadata = stripped(framed.metadata, options.output.strip)
    picture = Picture(framed.frame, metadata=metadata)
    warn_of_losses(metadata, target.format, report.warn)
    sink = PictureSink(target, [path], options.running.overwrite)
    if OUTPUT_FORMATS[target.format].is_linear:
        return sink.write(picture)
    with FrameMapper(options.look, options.running, report, still=True) as mapper:
        pictures = with_hdr([picture], options.look, report.warn) if options.output.gain_map else [picture]
        run_pipeline(pictures, mapper, sink, Report())
