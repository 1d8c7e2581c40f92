"""tonestream probe"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from ..console import show
from ..stream.options import InputOptions, OutputOptions
from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=flags.file_name, metavar="IN", help="A video, an image sequence or a picture"
    )
    parser.add_argument("--json", action="store_true", help="Print JSON")
    flags.add_flags(parser, InputOptions, without="size")
    flags.add_flags(
        parser, OutputOptions, "format audio subtitles", format="The container to plan for; mp4 by default"
    )
    flags.add_traceback_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..stream.jobs.probe import probe

    facts = probe(arguments.input, flags.options_from(arguments))
    show(json.dumps(facts, indent=2) if arguments.json else "\n".join(_lines(facts)))
    return 0


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    plan = facts["convert"]
    yield f"{facts['input']}: {'HDR' if facts['hdr'] else 'SDR'} {facts['kind']} ({facts['format']})"
    picture = [f"{facts['width']}×{facts['height']}"]
    if facts["kind"] == "video":
        picture += [f"{facts['codec']} {facts['pixel_format']}", f"{facts['fps']:.5g} fps"]
        picture += [f"{facts['seconds']:.2f} s"] if facts["seconds"] else []
        picture += [f"turned {facts['rotation_degrees']}°"] if facts["rotation_degrees"] else []
        picture += [f"pixel aspect {facts['pixel_aspect']:.4g}"] if facts["pixel_aspect"] != 1 else []
        picture += [name for name in ("mirrored", "interlaced") if facts[name]]
        picture += [f"{facts['chapters']} chapters"] if facts["chapters"] else []
    elif facts["kind"] == "sequence":
        picture.append(f"{facts['frames']} frames")
    yield f"  {'picture':<11}{', '.join(picture)}"
    for name, fact in facts["colour"].items():
        yield f"  {name:<11}{fact['value']} ({fact['from']})"
    for stream in facts.get("streams", ()):
        yield f"  {'stream ' + str(stream['index']):<11}{stream['description']}: {stream['action']}"
    output = f", {plan['encoder']} {plan['pixel_format']} in {plan['format']}" if "encoder" in plan else ""
    yield f"  {'convert':<11}operator {plan['operator']}, {plan['width']}×{plan['height']}{output}"
    yield from (f"  {'warning':<11}{warning}" for warning in facts["warnings"])
