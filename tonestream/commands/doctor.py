"""tonestream doctor"""

import argparse
import platform
import traceback
from contextlib import closing

from ..console import Console, say, show
from ..kernels.errors import BackendError, UsageError
from ..kernels.version import VERSION

_LIBRARIES = ("numpy", "numba", "scipy", "pyamg", "av", "OpenImageIO")
_MAX_BENCH_SIDE_PX = 8192


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bench",
        nargs="?",
        const="3840x2160",
        metavar="WxH",
        help="Also time each back end and compare their output; at 3840x2160 unless a size follows",
    )


def run(arguments: argparse.Namespace) -> int:
    """Fails only if a GPU is there and gets something wrong: to have none is no fault."""
    size = None if arguments.bench is None else _bench_size(arguments.bench)
    _show_versions()
    _show_codecs()
    cuda_is_right = _show_backends()
    agrees = _show_bench(*size, cuda_is_right is True) if size else True
    return int(cuda_is_right is False or not agrees)


def _bench_size(text: str) -> tuple[int, int]:
    sides = [int(side) if side.isdecimal() and len(side) < 9 else 0 for side in text.lower().split("x")]
    if len(sides) != 2 or not all(16 <= side <= _MAX_BENCH_SIDE_PX and side % 2 == 0 for side in sides):
        raise UsageError(
            f"--bench takes even sides from 16 to {_MAX_BENCH_SIDE_PX}, like 1920x1080, not {text!r}."
        )
    return sides[0], sides[1]


def _line(name: str, text: object) -> None:
    show(f"  {name:<19}{text}")


def _show_versions() -> None:
    from importlib import metadata

    from ..stream.video.survey import ffmpeg_version

    show("Versions")
    _line("tonestream", VERSION)
    _line("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for name in _LIBRARIES:
        _line(name, next((found.version for found in metadata.distributions(name=name)), "not installed"))
    _line("FFmpeg", ffmpeg_version())


def _show_codecs() -> None:
    from ..stream.video.hardware import DECODERS
    from ..stream.video.survey import SOFTWARE_CODECS, decoder_verdict, encoder_fault, hardware_encoders

    show("Encoders")
    for codec in SOFTWARE_CODECS:
        _line(codec, encoder_fault(codec) or "works")
    for codec in hardware_encoders():
        fault = encoder_fault(codec)
        _line(codec, fault or f"works at {'8' if encoder_fault(codec, 10) else '8 and 10'} bits")
    show("Hardware decoders")
    for decoder in DECODERS:
        _line(decoder, decoder_verdict(decoder))


def _show_backends() -> bool | None:
    """Whether CUDA passed its self-check; None where it cannot be opened."""
    from ..kernels.choice import forget_passes
    from ..kernels.cores import usable_cores
    from ..kernels.cpu.vector.jit import on_compile
    from ..kernels.cuda.backend import CudaBackend
    from ..stream.mapper import COMPILING

    show("Back ends")
    _line("cpu", f"{usable_cores()} threads")
    is_right = None
    try:
        backend = CudaBackend()
    except BackendError as error:
        _line("cuda", error)
    else:
        from ..kernels.cuda.check.comparison import compare_with_cpu

        _line("cuda", backend.device.describe())
        try:
            with closing(backend), on_compile(lambda: say(COMPILING)):
                differences = compare_with_cpu(backend)
        except Exception:  # Whatever it is, it is what the user came to see.
            _line("self-check", f"FAILED\n{traceback.format_exc()}")
            is_right = False
        else:
            for each in differences:
                _line("self-check", f"{'passed' if each.is_small else 'FAILED'}: {each}")
            is_right = all(each.is_small for each in differences)
        if not is_right:
            forget_passes(backend.device.describe())
    _line("auto", "takes cuda for a job that is long enough to gain by it" if is_right else "takes cpu")
    return is_right


def _show_bench(width: int, height: int, with_cuda: bool) -> bool:
    """Whether the back ends agree to within a code."""
    from ..backend_trial import OPERATORS, panning_clip, run_trial

    show(f"One {width}×{height} HDR10 frame to 8-bit 4:2:0, without decoding or encoding")
    clip, console, worst = panning_clip(width, height), Console(), 0
    for operator in OPERATORS:
        cpu = run_trial(clip, operator, "cpu", console)
        text = f"cpu {cpu.milliseconds:.1f} ms"
        if with_cuda:
            cuda = run_trial(clip, operator, "cuda", console)
            worst = max(worst, codes := cuda.codes_from(cpu))
            text += (
                f", cuda {cuda.milliseconds:.1f} ms ({cpu.milliseconds / cuda.milliseconds:.1f}× the speed), "
                f"{cuda.bytes_up / 1e6:.2f} MB up, {cuda.bytes_down / 1e6:.2f} MB down, "
                f"codes differ by {codes}{' (FAILED)' * (codes > 1)}"
            )
        _line(operator, text)
    return worst <= 1
