"""tonestream probe"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from ..console import say, show
from ..kernels.errors import TonestreamError
from ..stream.options import InputOptions, OutputOptions
from . import flags


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=flags.file_name, metavar="IN", help="Videos, image sequences and pictures"
    )
    parser.add_argument("--json", action="store_true", help="Print JSON; for several inputs, a list")
    flags.add_flags(parser, InputOptions, without="size")
    flags.add_flags(
        parser,
        OutputOptions,
        "to format audio audio_codec audio_bitrate stereo subtitles",
        format="The container to plan for; mp4 by default",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..stream.jobs.probe import probe

    options, is_single = flags.options_from(arguments), len(arguments.inputs) == 1
    found = []
    for path in arguments.inputs:
        try:
            found.append(probe(path, options))
        except TonestreamError as error:
            if is_single:
                raise
            say(f"tonestream: {error}" if path in str(error) else f"tonestream: {path}: {error}")
            found.append({"input": path, "error": str(error)})
        else:
            if not arguments.json:
                show("\n".join(_lines(found[-1])))
    if arguments.json:
        show(json.dumps(found[0] if is_single else found, indent=2))
    return int(any("error" in facts for facts in found))


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    plan = facts["convert"]
    signal = "HDR" if facts["hdr"] else facts.get("unread_log", "SDR")
    yield f"{facts['input']}: {signal} {facts['kind']} ({facts['format']})"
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
    if facts.get("hdr_formats"):
        yield f"  {'hdr':<11}{', '.join(facts['hdr_formats'])}"
    if facts.get("crop"):
        yield f"  {'crop':<11}{facts['crop']}"
    for name, fact in facts["colour"].items():
        yield f"  {name:<11}{fact['value']} ({fact['from']})"
    for stream in facts.get("streams", ()):
        yield f"  {'stream ' + str(stream['index']):<11}{_described(stream)}: {stream['action']}"
    output = f", {plan['encoder']} {plan['pixel_format']} in {plan['format']}" if "encoder" in plan else ""
    yield f"  {'convert':<11}operator {plan['operator']}, {plan['width']}×{plan['height']}{output}"
    yield from (f"  {'warning':<11}{warning}" for warning in facts["warnings"])


def _described(stream: dict[str, Any]) -> str:
    words, channels = [stream["description"]], stream.get("channels")
    words += [f"{channels} channel{'s' * (channels > 1)}"] if channels else []
    # Quoted, so that a title cannot pass for a flag or a line of its own.
    words += [json.dumps(stream["title"], ensure_ascii=False)] if stream["title"] else []
    return ", ".join(words + [flag for flag in ("default", "forced", "commentary") if stream[flag]])
