"""`tonestream merge`: bracketed exposures to a radiance map."""

from __future__ import annotations

import argparse
import os
from typing import TYPE_CHECKING

from ..console import Console
from ..kernels.errors import UsageError
from ..operators.parameters import Parameter
from ..stream.options import Options
from ..stream.output import check_output, write_text
from ..stream.report import Report
from ..stream.stills.catalogue import OUTPUT_FORMATS, check_holds_hdr, output_bit_depth, still_format
from . import flags

if TYPE_CHECKING:
    from ..stream.stills.still import Still

_SMOOTHNESS = Parameter(1.0, "Above 1 makes the recovered response smoother", 0.01, 1000)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="The shots of one scene, or their folder")
    parser.add_argument(
        "--out", required=True, help="EXR, HDR or PFM; PNG, JPEG, TIFF or WebP is tone-mapped"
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
    group = parser.add_argument_group("output")
    group.add_argument("--format", metavar="NAME", help="Output format where the name does not tell")
    group.add_argument("--bit-depth", metavar="BITS", help="16 for half-float EXR, or for PNG and TIFF")
    group.add_argument("--quality", metavar="N", help="JPEG and WebP quality, 1 to 100")
    flags.add_look_flags(parser)
    flags.add_run_flags(parser, report=False)


def run(arguments: argparse.Namespace) -> int:
    from ..bracket.merge import merge_bracket
    from ..bracket.plot import response_svg
    from ..bracket.response import Response
    from ..bracket.shot import find_pictures

    options = flags.options_from(arguments)
    smoothness = float(_SMOOTHNESS.parse("--smoothness", arguments.smoothness))
    format_name = _output_format(arguments.out, options)
    pictures = find_pictures(arguments.inputs)
    _check_outputs(
        arguments, [*map(str, pictures), *(arguments.times or [])[:1], *filter(None, [arguments.response])]
    )
    response = Response.load(arguments.response) if arguments.response else None
    with Console(arguments.quiet) as console:
        report = Report(observer=console)
        merged = merge_bracket(
            pictures, arguments.times, response, align=arguments.align, smoothness=smoothness, report=report
        )
        _write_picture(arguments.out, merged.still, format_name, options, report)
        if arguments.save_response:
            write_text(arguments.save_response, merged.response.to_json(), options.overwrite)
        if arguments.plot_response:
            write_text(arguments.plot_response, response_svg(merged.response), options.overwrite)
        console.note(f"Merged {len(pictures)} shots into {arguments.out}.")
    return 0


def _output_format(path: str, options: Options) -> str:
    name = still_format(path, options.format)
    if name is None or path == "-":
        raise UsageError(f"{path}: unknown picture format. Name a file of type {', '.join(OUTPUT_FORMATS)}.")
    output_bit_depth(name, options.bit_depth)
    check_holds_hdr(path, name, options.hdr_peak_nits)
    look = options.operator, dict(options.settings), options.exposure, options.saturation
    if OUTPUT_FORMATS[name].is_linear and look != ("auto", {}, 0, 1):
        raise UsageError(
            f"{path}: a radiance map is not tone-mapped. "
            "Write PNG or JPEG, or leave out --operator, --set, --exposure and --saturation."
        )
    return name


def _check_outputs(arguments: argparse.Namespace, inputs: list[str]) -> None:
    outputs = [path for path in (arguments.out, arguments.save_response, arguments.plot_response) if path]
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise UsageError("--out, --save-response and --plot-response each need a file of their own.")
    if arguments.plot_response and not arguments.plot_response.lower().endswith(".svg"):
        raise UsageError(f"{arguments.plot_response}: the plot is an SVG. End its name with .svg.")
    for path in outputs:
        check_output(path, arguments.overwrite, [name for name in inputs if os.path.exists(name)])


def _write_picture(path: str, still: Still, format_name: str, options: Options, report: Report) -> None:
    from ..stream.colour import SRGB
    from ..stream.mapper import FrameMapper
    from ..stream.stills.convert import scale_still
    from ..stream.stills.write import DEFAULT_QUALITY, write_still

    frame, depth = scale_still(still, options).frame, output_bit_depth(format_name, options.bit_depth)
    if not OUTPUT_FORMATS[format_name].is_linear:
        with FrameMapper(options, report, still=True) as mapper:
            frame = mapper(frame, SRGB, depth)
    quality = options.quality or DEFAULT_QUALITY
    write_still(
        path, frame, still, format=format_name, overwrite=options.overwrite, quality=quality, bit_depth=depth
    )
