"""Opening any input as a Source."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, BinaryIO

from ..decoder_choice import SOFTWARE, DecoderChoice
from ..operator_choice import operator_name
from ..options import InputOptions, Options, OutputOptions
from ..source import Source
from ..stills.route import names_pictures
from .costs import Workload

if TYPE_CHECKING:
    from ..video.target import Target


def open_source(
    path: str,
    options: InputOptions,
    warn: Callable[[str], None],
    threads: int | None = None,
    *,
    target: Target | None = None,
    pipe: BinaryIO | None = None,
    decoder: DecoderChoice = SOFTWARE,
    keeps_alpha: bool = False,
    output: OutputOptions | None = None,
) -> Source:
    """Without a target to state them, rotation and pixel shape are applied. Each kind loads only its own libraries."""
    if pipe is None and names_pictures(path):
        from ..stills.source import PictureSource

        if target is not None:
            from ..video.encode.encoder import with_alpha

            keeps_alpha = with_alpha(target) is not None
        return PictureSource(path, options, warn, keeps_alpha, output)
    from ..video.source import VideoSource

    keeps_matrix = target is not None and (target.is_quicktime or target.traits.is_discarded)
    keeps_aspect = target is not None and target.keeps_aspect
    return VideoSource(
        path,
        options,
        warn,
        threads,
        pipe=pipe,
        keeps_matrix=keeps_matrix,
        keeps_aspect=keeps_aspect,
        decoder=decoder,
    )


def workload(source: Source, options: Options, target: Target | None) -> Workload:
    """Without a target, the frames become pictures."""
    encodes_in_software = options.output.format != "null"
    if target:
        from ..video.hardware import encoder_family

        is_encoded = bool(encodes_in_software or options.output.codec) and target.encoder != "rawvideo"
        encodes_in_software = is_encoded and not encoder_family(target.encoder)
    return Workload.of(source, operator_name(source.colour, options.look.operator), encodes_in_software)


def is_equirectangular(source: Source) -> bool:
    """Whether it is a 360° video. A picture says so itself."""
    if source.side_streams is None:
        return False
    from ..video.mux.header import states_equirectangular

    return states_equirectangular(source.side_streams)
