"""Telling from what the user typed which kind of source it is."""

import os
import sys
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ...kernels.errors import InputError, UsageError
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..framing import cannot_find_bars
from ..options import InputOptions
from ..report import Report
from ..stills.pattern import Pattern
from .address import Address, Trust, is_url, pipe_address, session_description_address, stream_address
from .audio.decoder import NO_AUDIO, AudioChoice
from .cameras import Camera, camera_address, find_camera
from .capture import Capture
from .feed import Feed
from .modes import CameraMode
from .player import Player


def open_feed(
    source: str,
    options: InputOptions,
    report: Report,
    mode: CameraMode | None = None,
    *,
    threads: int | None = None,
    loop: bool = False,
    keeps_size: bool = False,
    decoder: DecoderChoice = SOFTWARE,
    trust: Trust | None = None,
    audio: AudioChoice = NO_AUDIO,
) -> Feed:
    """A file that exists wins over a camera of the same name."""
    mode = mode or CameraMode()
    mode.check()
    if source.startswith("file://"):
        source = url2pathname(urlsplit(source).path)
    address = _address(source, mode, trust)
    if (mode.size or mode.pixel_format) and (address is None or address.kind != "camera"):
        raise UsageError(
            "--camera-size and --pixel-format are for cameras. To scale other sources, use --size."
        )
    if audio.device and (address is None or address.kind != "camera"):
        raise UsageError("--audio-device is for cameras. Other sources bring their own audio.")
    if address is None:
        return Player(source, options, report.warn, threads, loop, decoder, audio)
    if options.start or options.duration:
        raise UsageError(f"{address.name}: --start and --duration are for files. Leave them out.")
    if options.crop == "auto":
        raise cannot_find_bars()
    return Capture(
        address, options, report, threads, keeps_size=keeps_size, loop=loop, decoder=decoder, audio=audio
    )


def _address(source: str, mode: CameraMode, trust: Trust | None) -> Address | None:
    """None for a file."""
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("Standard input is a terminal. Pipe video into it, or name a source.")
        return pipe_address(source)
    path = Path(source)
    if os.path.exists(source):
        if path.is_fifo():
            return pipe_address(source)
        if path.is_char_device():
            return camera_address(Camera(0, source, source), mode)
        return session_description_address(source) if path.suffix.lower() == ".sdp" else None
    if is_url(source):
        return stream_address(source, trust)
    if camera := find_camera(source):
        return camera_address(camera, mode)
    if Pattern.parse(source).digits is not None:
        return None
    raise InputError(f"{source}: no such file or camera. Check the name, or see `tonestream live --list`.")
