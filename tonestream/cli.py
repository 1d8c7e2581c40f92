"""The command line. argparse, because the richer libraries take longer to import than `--help` may take."""

import argparse
import atexit
import gc
import glob
import os
import re
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from .console import discard_output, say
from .kernels.errors import TonestreamError, UsageError
from .kernels.version import VERSION

# Each is a module of `commands`, but for those that are `convert` with the operator of their name.
_OPERATOR_COMMANDS = ("enhance", "expand")
COMMANDS = {
    "convert": "Tone-map a video, an image sequence or a picture",
    "batch": "Convert files and folders on all cores",
    "live": "Preview a camera, a stream or a file in the browser, and tune it by eye",
    "merge": "Merge bracketed exposures into a radiance map",
    "enhance": "Lift the shadows of an ordinary picture or video",
    "expand": "Make HDR from an ordinary picture or video",
    "score": "Measure a tone-mapped picture or video against its source",
    "compare": "Show every operator side by side on a web page",
    "lut": "Write a look as a 3D table for Resolve or FFmpeg, or for log and SDR in OBS",
    "probe": "Say what a file is, and what convert would do with it",
    "operators": "List the operators and their parameters",
    "doctor": "Check the install, the codecs and the GPU",
}
FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # More than starting a conversion makes.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = re.sub(r"(?<=://)\S+", "…", message)  # A misplaced address may hold a stream key.
        raise UsageError(f"{message}\nSee `{self.prog} --help`.")


class _Terminated(KeyboardInterrupt):
    """Lets SIGTERM clean up just as Ctrl-C does."""


def build_parser(only: str | None = None) -> argparse.ArgumentParser:
    """With `only`, the other commands are listed but not imported."""
    parser = _Parser(prog="tonestream", description="Streaming HDR tone mapping.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"tonestream {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary}.", allow_abbrev=False)
        if only in (None, name):
            if name in _OPERATOR_COMMANDS:
                command.set_defaults(operator=name)
            module = import_module(
                f".commands.{'convert' if name in _OPERATOR_COMMANDS else name}", __package__
            )
            module.configure(command)
            command.set_defaults(run=module.run)
            # A command that has details to print has the flag already.
            with suppress(argparse.ArgumentError):
                command.add_argument("--verbose", action="store_true", help="Print the traceback of a bug")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    _fill_closed_streams()
    # Our matrices are tiny, and BLAS's idle threads spin on cores that the codecs need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
        # Walking numba's objects slows start-up and stalls a preview. Frames are in no cycles.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(_skip_last_collection)
    try:
        arguments = build_parser(words[0] if words else "").parse_args(words)
        if hasattr(arguments, "inputs"):
            arguments.inputs = [name for word in arguments.inputs for name in _matches(word)]
        status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except TonestreamError as error:
        say(f"tonestream: {error}")
        return WRONG_CALL if isinstance(error, UsageError) else FAILED
    except KeyboardInterrupt as stop:
        say("tonestream: interrupted.")
        status = 128 + signal.SIGTERM if isinstance(stop, _Terminated) else INTERRUPTED
        if argv is None and any(thread.name == "tonestream-map" for thread in threading.enumerate()):
            os._exit(status)  # It is still compiling, and would crash an orderly exit.
        return status
    except BrokenPipeError:
        discard_output()
        return FAILED
    except MemoryError:
        say("tonestream: out of memory. Close other programs, or use --size.")
        return FAILED
    except Exception as error:
        if "--verbose" in words:
            raise
        say(f"tonestream: unexpected {type(error).__name__}: {error}\nThis is a bug; --verbose shows where.")
        return FAILED


def _matches(word: str) -> list[str]:
    """Windows' shells leave `*` and `?` to the program. A name that exists, or matches nothing, stays as it is."""
    if os.path.lexists(word) or not {"*", "?"} & set(word):
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def _skip_last_collection() -> None:
    """It takes half a second, but without it OpenImageIO reports its objects as leaks."""
    if "OpenImageIO" not in sys.modules:
        gc.freeze()


def _fill_closed_streams() -> None:
    """A service may start us without them. Each takes its old descriptor, which an output file otherwise would."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115


def _terminate(_number: int, _frame: object) -> NoReturn:
    raise _Terminated
