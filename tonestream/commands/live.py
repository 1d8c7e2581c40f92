"""tonestream live"""

from __future__ import annotations

import argparse
import os
import sys
import threading
from typing import TYPE_CHECKING

from ..console import Console, say, show
from ..kernels.errors import UsageError
from ..stream.options import InputOptions, Look, Options, OutputOptions
from ..stream.report import Report
from ..stream.typed_values import parse_size
from . import flags

if TYPE_CHECKING:
    from ..stream.live.session import Session

DEFAULT_PORT = 8765


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", nargs="?", metavar="SOURCE", help="A camera's index or name, a URL, a file, or - for a pipe"
    )
    parser.add_argument(
        "--list", action="store_true", help="List the cameras, capture cards and audio devices"
    )
    page = parser.add_argument_group("page")
    page.add_argument(
        "--port", type=int, metavar="N", help=f"{DEFAULT_PORT} if it is free; 0 takes any free port"
    )
    page.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="Where to listen; beyond loopback a token is needed",
    )
    page.add_argument("--no-browser", action="store_true", help="Only print the page's address")
    source = parser.add_argument_group("source")
    source.add_argument("--camera-size", metavar="WxH", help="The size to ask a camera for")
    source.add_argument(
        "--pixel-format", metavar="NAME", help="What to ask a camera for, such as yuyv422, nv12 or mjpeg"
    )
    source.add_argument(
        "--audio-device", metavar="NAME", help="Where a camera's audio comes from, as --list names it"
    )
    source.add_argument("--ca-file", metavar="FILE", help="Trust the TLS certificates in this PEM file")
    source.add_argument("--no-verify-tls", action="store_true", help="Accept any TLS certificate")
    source.add_argument("--loop", action="store_true", help="Play a file again and again")
    flags.add_flags(parser, Look)
    flags.add_flags(parser, InputOptions, fps="Frame rate of a camera, an image sequence or a raw stream")
    parser.add_argument("--record", metavar="OUT", help="Also write a video, which plays even after a crash")
    parser.add_argument(
        "--output",
        dest="destination",
        metavar="URL|-",
        help="Also send the result, with its audio: MPEG-TS to udp, tcp or a pipe, FLV to rtmp or rtmps",
    )
    flags.add_flags(
        parser,
        OutputOptions,
        without="to peak target_size audio_codec audio_bitrate stereo subtitles burn_subtitles strip gain_map",
        format="The recording's format, where its name does not tell",
        audio="The one audio track to record or send: a stream number, a language, or none",
    )
    flags.add_run_flags(parser, converts=False)


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        return _list_devices()
    if not arguments.source:
        raise UsageError(
            "Name a SOURCE: a camera's index or name, a URL, a file, or -.\nSee `tonestream live --list`."
        )
    if not arguments.host:
        raise UsageError("--host needs an address, such as 127.0.0.1, or 0.0.0.0 for every network.")
    options, console = flags.options_from(arguments), Console(arguments.quiet)
    from ..preview.access import Access, listen

    is_any_port = arguments.port is None
    with listen(
        arguments.host, DEFAULT_PORT if is_any_port else arguments.port, or_any_port=is_any_port
    ) as listener:
        access = Access.at(arguments.host, *listener.getsockname()[:2])
        session = _open_session(arguments, options, Report(observer=console))
        from ..preview.server import Server

        server = Server(session, listener, access)
        try:
            server.start()
            # Even --quiet must tell an address that cannot be known otherwise.
            (say if access.token or not arguments.port else console.note)(
                f"Preview at {access.url} (Ctrl-C stops it)"
            )
            session.start()
            if not arguments.no_browser:
                _open_browser(access.url)
            session.wait()
        finally:
            server.close()
            session.close()
            _summarise(session, console)
    return 0


def _open_session(arguments: argparse.Namespace, options: Options, report: Report) -> Session:
    from ..preview.controls import check_operator
    from ..stream.jobs.costs import Workload
    from ..stream.jobs.devices import choose_route
    from ..stream.jobs.ignored_options import ANY_INPUT, ignored, output_traits
    from ..stream.live.address import Trust
    from ..stream.live.audio.decoder import NO_AUDIO, AudioChoice
    from ..stream.live.modes import CameraMode
    from ..stream.live.output.destination import Destination
    from ..stream.live.output.sender import Sender
    from ..stream.live.recorder import Recorder
    from ..stream.live.session import Session
    from ..stream.live.sources import open_feed

    check_operator(options.look.operator)
    source, path, running = arguments.source, arguments.record, options.running
    mode = CameraMode(_camera_size(arguments.camera_size), options.input.fps, arguments.pixel_format)
    trust = Trust(arguments.ca_file, not arguments.no_verify_tls)
    destination = None if arguments.destination is None else Destination.parse(arguments.destination, trust)
    is_encoded = bool(path or destination)
    if arguments.audio_device and not is_encoded:
        raise UsageError("--audio-device needs --output or --record, since the page has no audio.")
    traits = ANY_INPUT | output_traits(path or "-", options, False) if is_encoded else ANY_INPUT
    report.warn_of(ignored(options, traits))
    work = Workload.live(options.look.operator, options.input.size or options.input.fit or mode.size)
    route = choose_route(running, work, report, host_only=True)
    recorder = Recorder(path, options.output, running, report, source) if path else None
    sender = Sender(destination, options.output, running, report) if destination else None
    feed = open_feed(
        source,
        options.input,
        report,
        mode,
        threads=running.threads,
        loop=arguments.loop,
        keeps_size=is_encoded,
        decoder=route.decoder,
        trust=trust,
        audio=AudioChoice(options.output.audio, arguments.audio_device) if is_encoded else NO_AUDIO,
    )
    return Session(feed, options.having(backend=route.backend), report, recorder, sender)


def _camera_size(text: str | None) -> tuple[int, int] | None:
    try:
        if text is None or all(size := parse_size("--camera-size", text)):
            return None if text is None else size
    except UsageError:
        pass
    raise UsageError(f"--camera-size must be like 1280x720, not {text!r}.")


def _list_devices() -> int:
    from ..stream.live.audio.device import list_audio_devices
    from ..stream.live.cameras import driver, list_cameras

    cameras = list_cameras()
    for camera in cameras:
        show(f"{camera.index:<4}{camera.label}  ({camera.device})")
    if not cameras:
        say(f"No cameras were found through {driver()}. Check the cable, and your permission to use one.")
    for name, description in list_audio_devices():  # Scripts read standard output as a list of cameras.
        say(f'--audio-device "{name}"' + f"  ({' '.join(description.split())})" * (description != name))
    return 0


def _open_browser(url: str) -> None:
    import webbrowser

    # With no desktop, the module would start a text browser in this very terminal.
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _summarise(session: Session, console: Console) -> None:
    readings, recorder = session.readings(), session.recorder
    if readings.frames:
        console.note(f"{readings.frames} frames shown, {readings.dropped} dropped")
    if session.sender:
        sent = session.sender.meter.read()
        console.note(f"{session.sender.name}: {sent.frames} frames sent, {sent.dropped} dropped")
    if recorder and recorder.frames:
        console.note(
            f"{recorder.path}: {recorder.frames} frames, {recorder.seconds:.1f} s, {recorder.dropped} dropped"
        )
