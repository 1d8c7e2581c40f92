"""The `convert` command that gives what the page shows."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path

from ..stream.options import Options

_CARRIED = ("exposure", "saturation", "transfer", "primaries", "matrix", "range", "start", "duration", "fps")


def convert_command(path: str, options: Options, is_still: bool) -> str:
    stem = re.sub(r"[._-]?%\d*d", "", Path(path).stem) or "frames"
    target = f"{stem}-{options.operator}.{'png' if is_still else 'mp4'}"
    words = [
        "tonestream",
        "convert",
        *(f"./{name}" if name.startswith("-") else name for name in (path, target)),
    ]
    words += ["--operator", options.operator]
    for name, value in options.settings.items():
        words += ["--set", f"{name}={value}"]
    defaults = Options()
    for name in _CARRIED:
        if (value := getattr(options, name)) != getattr(defaults, name):
            words += [f"--{name}", _plain(value)]
    if options.size:
        words += ["--size", "x".join(str(side or "") for side in options.size)]
    if options.video_track is not None:
        words += ["--video-track", str(options.video_track)]
    if not options.temporal:
        words.append("--no-temporal")
    return " ".join(map(_quote_for_powershell if os.name == "nt" else _quote, words))


def _plain(value: object) -> str:
    """With no exponent, since argparse takes `-1e-05` for a flag."""
    return f"{value:.10f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def _quote(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # Control characters and bytes that are not text would not survive the clipboard.
    escaped = (
        chr(byte) if re.match(rb"[\w./ -]", bytes([byte])) else f"\\{byte:03o}" for byte in os.fsencode(word)
    )
    return f"$'{''.join(escaped)}'"


def _quote_for_powershell(word: str) -> str:
    return word if re.fullmatch(r"[\w./\\:=-]+", word) else "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
