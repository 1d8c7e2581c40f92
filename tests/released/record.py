"""`python tests/released/record.py FOLDER` records what the installed Tonestream offers and stores.

Run it once on each release, with a new folder beside this file that is named for the commit.
"""

import argparse
import inspect
import json
import os
import subprocess
import sys
from contextlib import chdir, suppress
from pathlib import Path

import imageio_ffmpeg

import tonestream
from tonestream.cli import build_parser, main
from tonestream.operators import registry
from tonestream.operators.parameters import declared_parameters

RELEASES = [Path(__file__).with_name(commit) for commit in ("071f06b", "9f7643b")]
SAMPLE = Path(__file__).resolve().parents[2] / "samples" / "room_hdr10.mp4"
INPUT_DATE = 1_700_000_000  # Jobs and journals depend on it, and git keeps no dates.
JOBS = {
    "hdr": {"codec": "ffv1", "segment": 1, "resume": True, "exposure": 0.5, "settings": {"headroom": "0.5"}},
    "sdr": {"codec": "ffv1", "segment": 1, "resume": True},
}
BATCH = "batch shots --out-dir batch --format jpg --operator att --set weight=0.6 --size 16x --quality 80"
MERGE = "merge shots --times 1 4 16 --out merged.pfm"


def interface():
    """A flat set of facts, so that a later version only has to have them all."""
    facts = {f"name {name}" for name in tonestream.__all__}
    members = [getattr(tonestream, name) for name in tonestream.__all__ if name != "__version__"]
    for owner in filter(inspect.isclass, members.copy()):
        facts |= {f"{owner.__name__} is a {base.__name__}" for base in owner.__mro__}
        public = (
            name for name in vars(owner) if name[0] != "_" or name in ("__call__", "__enter__", "__getitem__")
        )
        members += filter(inspect.isfunction, (getattr(owner, name) for name in public))
    for member in members:
        with suppress(ValueError):  # Exceptions have no signature.
            for place, each in enumerate(inspect.signature(member).parameters.values()):
                where = place if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name
                default = "" if each.default is each.empty else f"={each.default!r}"
                facts.add(f"{member.__qualname__}({where}: {each.name}{default})")
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            takes = "a value" if action.nargs != 0 else "nothing"
            facts |= {f"{command} {flag} takes {takes}" for flag in action.option_strings or [action.metavar]}
    for name in (*registry.OPERATORS, *registry.SPECIAL_OPERATORS):
        facts.add(f"operator {name}")
        facts |= {f"operator {name} has {key}" for key in declared_parameters(registry.operator_class(name))}
    return facts


def parameter_ranges():
    return {
        name: {
            key: each.choices or [each.low, each.default, each.high]
            for key, each in declared_parameters(registry.operator_class(name)).items()
        }
        for name in (*registry.OPERATORS, *registry.SPECIAL_OPERATORS)
    }


class _StopsInTheLastSegment(tonestream.Observer):
    frames = 0

    def advance(self, frames=1):
        self.frames += frames
        if self.frames == 5:
            raise KeyboardInterrupt


def _store():
    slowed = "select=not(mod(n\\,4)),setpts=N/2/TB,scale=48:28"
    arguments = [
        "-v",
        "error",
        "-i",
        SAMPLE,
        "-an",
        "-vf",
        slowed,
        "-r",
        "2",
        "-frames:v",
        "6",
        "-c:v",
        "ffv1",
    ]
    subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), *arguments, "-g", "1", "hdr.mkv"], check=True)
    main(["convert", "hdr.mkv", "sdr.mkv", "--codec", "ffv1", "--report", "report.json"])
    os.mkdir("shots")
    for exposure in (-4, -2, 0):
        tonestream.convert("hdr.mkv", f"shots/{exposure + 4}.png", exposure=exposure)
    for path in (*Path().glob("*.mkv"), *Path("shots").iterdir()):
        os.utime(path, (INPUT_DATE, INPUT_DATE))
    for name, options in JOBS.items():
        with suppress(KeyboardInterrupt):
            tonestream.convert(f"{name}.mkv", f"{name}-out.mkv", observer=_StopsInTheLastSegment(), **options)
    main([*BATCH.split(), "--report", "batch-report.json"])
    main([*MERGE.split(), "--save-response", "response.json"])
    Path("interface.txt").write_text("\n".join(sorted(interface())) + "\n")
    Path("parameters.json").write_text(json.dumps(parameter_ranges()) + "\n")


if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    with chdir(sys.argv[1]):
        _store()
