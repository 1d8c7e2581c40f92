"""Opening any input as a Source."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO

from ...kernels.cores import usable_cores
from ...kernels.notices import Warn
from ..colour.display import display_for
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..mapper import FrameMapper
from ..operator_choice import operator_name
from ..options import InputOptions, Options, OutputOptions
from ..report import Report
from ..source import Source
from ..stills.route import names_pictures
from ..stills.still import Destination
from .costs import Workload
from .devices import open_on_route

if TYPE_CHECKING:
    from ..video.overlay.choice import Subtitles
    from ..video.target import Target

_FEW_THREADS = 8  # FFmpeg itself gives a decoder at most twice as many.


def open_source(
    path: str,
    options: InputOptions,
    warn: Warn,
    threads: int | None = None,
    *,
    target: Target | None = None,
    pipe: BinaryIO | None = None,
    decoder: DecoderChoice = SOFTWARE,
    output: OutputOptions | None = None,
    destination: Destination | None = None,
) -> Source:
    """Without a target to state them, rotation and pixel shape are applied. Each kind loads only its own libraries."""
    if pipe is None and names_pictures(path):
        from ..stills.source import PictureSource

        if target:
            output, destination = target.options, destination_for(target)
        return PictureSource(path, options, warn, output, destination)
    from ..video.source import VideoSource

    if target and _encodes_in_software(target) and not (options.size or options.fit):
        # It takes several times as long over a frame as the decoder, each of whose threads holds one in memory.
        cores = threads or usable_cores()
        threads = threads if cores <= _FEW_THREADS else min(max(cores // 2, _FEW_THREADS), 2 * _FEW_THREADS)
    return VideoSource(path, options, warn, threads, pipe=pipe, target=target, decoder=decoder)


def destination_for(target: Target) -> Destination:
    from ..video.encode.encoder import with_alpha

    return Destination(None, with_alpha(target) is not None)


@contextmanager
def open_for_mapping(
    path: str, options: Options, report: Report, still: bool, **how: Any
) -> Iterator[tuple[Source, FrameMapper]]:
    look, running = options.look, options.running
    display = display_for(look, options.output)
    open_with = partial(open_source, path, options.input, report.warn, running.threads, output=options.output)
    with report.timing("decode"):
        source, running = open_on_route(
            lambda decoder: open_with(decoder=decoder, **how),
            running,
            partial(workload, options=options, target=how.get("target")),
            report,
            host_only=options.output.gain_map,  # Its writer reads the source's frames.
        )
    if source.has_gain_map:  # That its base is SDR already is no news.
        look = replace(look, operator=operator_name(source.colour, look.operator, for_hdr=display.is_hdr))
    with (
        source,
        FrameMapper(
            look, running, report, still=still, display=display, equirectangular=is_equirectangular(source)
        ) as mapper,
    ):
        mapper.choose_operator(source.colour)  # A wrong setting is refused before any output exists.
        yield source, mapper


def workload(source: Source, options: Options, target: Target | None) -> Workload:
    """Without a target, the frames become pictures."""
    encodes_in_software = _encodes_in_software(target) if target else options.output.format != "null"
    operator = operator_name(source.colour, options.look.operator, for_hdr=options.output.to != "sdr")
    return Workload.of(source, operator, encodes_in_software)


def _encodes_in_software(target: Target) -> bool:
    from ..video.hardware import encoder_family

    is_encoded = (
        bool(target.options.format != "null" or target.options.codec) and target.encoder != "rawvideo"
    )
    return is_encoded and not encoder_family(target.encoder)


def subtitles_to_burn(source: Source, options: Options, warn: Warn) -> Subtitles | None:
    """A track that they take is left out of the source's side streams."""
    if options.output.burn_subtitles is None:
        return None
    from ..video.overlay.choice import choose_subtitles

    if subtitles := choose_subtitles(source, options, warn):
        subtitles.leave_out_of(source)
    return subtitles


def is_equirectangular(source: Source) -> bool:
    """Whether it is a 360° video. A picture says so itself."""
    if source.side_streams is None:
        return False
    from ..video.mux.header import states_equirectangular

    return states_equirectangular(source.side_streams)
