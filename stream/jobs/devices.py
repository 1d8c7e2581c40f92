"""What `--backend` and `--decoder` come to for a job. A name that is given is used or refused, never swapped."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ...kernels.choice import Card, find_card, find_trusted_card, has_cupy, opening_card
from ...kernels.cores import usable_cores
from ...kernels.errors import BackendError, TonestreamError
from ...kernels.notices import Kind
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..options import Running
from ..report import Report
from ..source import Source
from .costs import Workload, job_seconds

Opened = TypeVar("Opened", Source, Source | None)

# Their decoders agree to the last bit, so the choice changes no picture. PyAV opens AV1 only in software.
_NVDEC_CODECS = ("hevc", "h264", "vp9")
_NVDEC = DecoderChoice("cuda", keeps_on_device=True, may_fall_back=True)
_MIN_GAIN = 0.1  # Less is within the error of the costs, and not worth the card.
_CARD_BYTES_PER_PIXEL = 160  # NVDEC's surfaces, the frames in the queues and the solvers' levels.
_CONTEXT_BYTES = 600 << 20  # What a process takes of the card by opening it.
_USABLE_SHARE = 0.8  # Of the card's free memory.
# Processes take turns on the card, so more only cost memory, unless each has a decoder of its own.
MAX_CARD_PROCESSES = 4


class Route(NamedTuple):
    backend: str
    decoder: DecoderChoice


def host_decoder(running: Running) -> DecoderChoice:
    """For a caller that reads the frames itself, or knows nothing of them yet."""
    return SOFTWARE if running.decoder == "auto" else DecoderChoice(running.decoder)


def fastest_route(running: Running, work: Workload, host_only: bool = False) -> Route:
    """If the card works. Nothing is imported or opened to find this."""
    if running.decoder == "cuda" and work.has_half_chroma_row:  # FFmpeg does not copy that row from NVDEC.
        raise BackendError("--decoder cuda cannot decode an odd height. Leave it out to decode in software.")
    plain = Route("cuda" if running.backend == "cuda" else "cpu", host_decoder(running))
    routes = [plain]
    if running.backend == "cuda" or (running.backend == "auto" and work.frames > 1 and has_cupy()):
        routes = [plain, plain._replace(backend="cuda")]
        suits_nvdec = work.codec in _NVDEC_CODECS and not (work.has_alpha or work.has_half_chroma_row)
        if running.decoder == "auto" and suits_nvdec and work.is_file and not host_only:
            routes.append(Route("cuda", _NVDEC))
    cores = running.threads or usable_cores()

    def seconds(route: Route) -> float:
        estimate = job_seconds(work, cores, route.backend == "cuda", not route.decoder.is_software)
        return estimate if route == plain else estimate * (1 + _MIN_GAIN)

    best = min(routes, key=seconds)
    can_stay = not host_only and (work.is_file or running.backend == "cuda")
    if best.backend == running.decoder == "cuda" and can_stay:
        return Route("cuda", DecoderChoice("cuda", keeps_on_device=True))
    return best


def choose_route(running: Running, work: Workload, report: Report, host_only: bool = False) -> Route:
    """The fastest, unless `auto` finds the card absent, wrong or full."""
    route = fastest_route(running, work, host_only)
    if route.backend == "cuda" and running.backend == "auto" and not usable_card(running, work, report):
        return Route("cpu", host_decoder(running))
    return route


def usable_card(running: Running, work: Workload, report: Report) -> Card | None:
    """None, and a warning, if `auto` cannot have it."""
    from ...kernels.cpu.vector.jit import on_compile
    from ..mapper import COMPILING

    if running.backend == "cuda":
        return find_card()
    try:
        with on_compile(lambda: report.note(COMPILING)):  # The self-check runs the CPU's kernels.
            card = find_trusted_card(work.checks)
        if (needed := card_bytes(work)) <= card.free_bytes:
            return card
        fault = f"The GPU has {card.free_bytes >> 20} MiB free, and this job needs about {needed >> 20}."
    except BackendError as error:
        fault = str(error)
    words = "The CPU is used instead of CUDA. {fault} `--backend cpu` skips this check."
    report.warn(Kind.FALLBACK(words, fault=fault))
    return None


def card_bytes(work: Workload) -> int:
    return _CARD_BYTES_PER_PIXEL * max(work.decoded_pixels, work.mapped_pixels)


def processes_that_fit(card: Card, bytes_each: int) -> int:
    return max(int(_USABLE_SHARE * card.free_bytes) // (_CONTEXT_BYTES + bytes_each), 1)


def open_on_route(
    open_with: Callable[[DecoderChoice], Source],
    running: Running,
    describe: Callable[[Source], Workload],
    report: Report,
    host_only: bool = False,
) -> tuple[Source, Running]:
    """The source, and `running` with its back end settled. Only opening a file tells which decoder is best for it."""
    stays = running.backend == running.decoder == "cuda" and not host_only
    first = host_decoder(running)._replace(keeps_on_device=stays)
    with ExitStack() as stack:
        with opening_card() if running.backend == "cuda" else nullcontext():
            opened = stack.enter_context(open_with(first))

        def reopen(decoder: DecoderChoice) -> Source:
            return opened if decoder == first else open_with(decoder)

        source, settled = open_for(describe(opened), reopen, running, report, host_only)
        if source is opened:
            stack.pop_all()
    return source, settled


def open_for(
    work: Workload,
    open_with: Callable[[DecoderChoice], Opened],
    running: Running,
    report: Report,
    host_only: bool = False,
) -> tuple[Opened, Running]:
    """The same where the work is known. What NVDEC cannot decode goes to software, with all its threads."""
    route = choose_route(running, work, report, host_only)
    if route.decoder.may_fall_back:
        try:
            source = open_with(route.decoder)
            if source is None or source.is_hardware:
                return source, replace(running, backend=route.backend)
            source.close()
        except TonestreamError as error:  # If the file is at fault, software meets that too.
            report.detail(str(error))
        report.detail("NVDEC cannot decode this video, so it is decoded in software.")
        route = fastest_route(replace(running, decoder="software"), work)
    return open_with(route.decoder), replace(running, backend=route.backend)
