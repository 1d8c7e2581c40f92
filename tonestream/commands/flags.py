"""Flags that several commands share, and the Options that they stand for."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Iterable

from ..kernels.errors import UsageError
from ..operators.registry import OPERATORS
from ..stream.options import BACKENDS, EXPOSURE, MATRICES, PRIMARIES, RANGES, SATURATION, TRANSFERS, Options

QUIET_HELP = "Hide progress and summaries; warnings and errors are still printed"


def file_name(text: str) -> str:
    """The type of an argument for which `-` would otherwise be taken as a file's name."""
    if text == "-":
        raise argparse.ArgumentTypeError("this cannot be a pipe; name a file")
    return text


def add_look_flags(parser: argparse.ArgumentParser, *, operator: bool = True) -> None:
    group = parser.add_argument_group("look")
    if operator:
        group.add_argument(
            "--operator", metavar="NAME", help=f"auto (the default), {', '.join(OPERATORS)} or none"
        )
    group.add_argument(
        "--set",
        action="append",
        dest="settings",
        metavar="NAME=VALUE",
        help="An operator parameter; repeatable",
    )
    group.add_argument("--exposure", metavar="STOPS", help=EXPOSURE.help)
    group.add_argument("--saturation", metavar="X", help=SATURATION.help)
    group.add_argument(
        "--no-temporal",
        action="store_false",
        dest="temporal",
        help="Map each frame without regard to the others",
    )
    group.add_argument(
        "--size", metavar="WxH", help="Scale before tone mapping; 1280x or x720 keeps the shape"
    )


def add_colour_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input colour, in place of the file's tags")
    for name, choices in (
        ("transfer", TRANSFERS),
        ("primaries", PRIMARIES),
        ("matrix", MATRICES),
        ("range", RANGES),
    ):
        group.add_argument(f"--{name}", metavar="NAME", help=", ".join(choices))


def add_selection_flags(parser: argparse.ArgumentParser, *, tracks: bool = True) -> None:
    group = parser.add_argument_group("what to convert")
    group.add_argument("--start", metavar="TIME", help="Skip to this time: seconds, or h:m:s")
    group.add_argument("--duration", metavar="TIME", help="Stop after this long")
    group.add_argument("--fps", metavar="RATE", help="Frame rate of an image sequence (24) or a raw stream")
    group.add_argument(
        "--video-track", type=int, metavar="N", help="The video stream's number, as probe shows it"
    )
    for kind in ("audio", "subtitles") if tracks else ():
        group.add_argument(
            f"--{kind}", metavar="LIST", help="all (the default), none, or stream numbers and languages"
        )


def add_encoder_flags(parser: argparse.ArgumentParser, *, format_help: str | None = None) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        metavar="NAME",
        help=format_help or "Output format where the name does not tell; null discards",
    )
    group.add_argument(
        "--codec", metavar="NAME", help="h264, hevc, av1, vp9, prores, ffv1 or an FFmpeg encoder's name"
    )
    group.add_argument("--crf", metavar="N", help="Video quality; lower is better and larger")
    group.add_argument("--preset", metavar="NAME", help="Encoder speed, such as veryfast or slow")
    group.add_argument(
        "--bit-depth", metavar="BITS", help="8 (the default), 10 or 12 for video; 16 for PNG and TIFF"
    )
    group.add_argument("--quality", metavar="N", help="JPEG and WebP quality, 1 to 100")
    group.add_argument(
        "--encoder-option",
        action="append",
        dest="encoder_options",
        metavar="K=V",
        help="For the encoder; repeatable",
    )


def add_run_flags(parser: argparse.ArgumentParser, *, report: bool = True) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--backend", metavar="NAME", help=", ".join(BACKENDS))
    group.add_argument("--threads", metavar="N", help="Threads for each stage; all cores by default")
    if report:
        group.add_argument("--report", type=file_name, metavar="FILE", help="Write what was done as JSON")
    group.add_argument("--overwrite", action="store_true", help="Replace existing outputs")
    group.add_argument("--quiet", action="store_true", help=QUIET_HELP)
    group.add_argument("--verbose", action="store_true", help="Print details, and the traceback of a bug")


def add_traceback_flag(parser: argparse.ArgumentParser) -> None:
    """For a command without the running flags, since the message about a bug asks for --verbose."""
    parser.add_argument("--verbose", action="store_true", help="Print the traceback of a bug")


def add_long_job_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long jobs")
    group.add_argument(
        "--resume",
        action="store_true",
        help="Keep finished segments of a video, and go on from any that exist",
    )
    group.add_argument("--segment", metavar="SECONDS", help="Length of a segment; 60 by default")
    group.add_argument(
        "--cluster", metavar="local|ADDRESS", help="Spread the work over local processes, or a Dask cluster"
    )


def options_from(arguments: argparse.Namespace, **fixed: object) -> Options:
    """From whichever of the flags the command has; `fixed` overrides them."""
    given = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(Options)}
    given["settings"] = _pairs("--set", given["settings"] or ())
    given["encoder_options"] = _pairs("--encoder-option", given["encoder_options"] or ())
    return Options(**{name: value for name, value in (given | fixed).items() if value is not None})  # type: ignore[arg-type]


def _pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"{flag} takes name=value, not {text!r}.")
        pairs[name.strip()] = value
    return pairs
