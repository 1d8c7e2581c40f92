"""Roughly how long a job takes on the CPU or the card, which is all that `auto` needs to know.

Decoding, mapping and encoding overlap, so a frame takes as long as the slowest of them, or as the cores need for
all that they are given. The costs are in milliseconds for a 4K frame, and scale with pixels. They are from an H100
with 16 Xeon cores and 10-bit HEVC, apart from the local operators' times on the host, which are from a like core.
"""

from __future__ import annotations

import math
import os
from typing import NamedTuple

from ...operators.registry import SDR_DEFAULT
from ..source import Source

PIXELS_IN_4K = 3840 * 2160
_CARD_START_S = 1.0  # Importing CuPy, opening the card and loading its kernels.
_NVDEC_START_S = 0.3  # Opening the video a second time.
_DECODE_CORE_MS, _DECODE_CORES = 56.0, 16  # A smaller frame has fewer rows for the cores to share.
_NVDEC_MS, _NVDEC_CALL_MS = 2.5, 0.35  # The second is the same for a frame of any size.
_LAUNCHES_MS = 0.3  # So is this.
_UPLOAD_CORE_MS = 6.4
_ENCODE_CORE_MS = 300.0  # A guess at x264. It matters only that an encoder keeps the cores busy.
_MAPPING_CORES = 6  # More add little.
_PIPED_FRAMES = 2000  # Where nothing tells the length.
_BITS_PER_PIXEL = 0.1  # For the length of a raw stream.


class _OperatorCost(NamedTuple):
    core_ms: float
    card_ms: float
    host_core_ms: float = 0.0  # The planning that stays on the CPU with the CUDA back end, on one thread.
    check: str = "frame"  # The self-check's job that tries its own kernels, if it has any.


_GLOBAL = _OperatorCost(15, 1.2)
_OPERATORS = {
    **dict.fromkeys(("faithful", "natural", SDR_DEFAULT), _OperatorCost(10.5, 1.2)),
    "att": _OperatorCost(15, 1.2, 1, "histograms"),
    "alha": _OperatorCost(44, 1.2, 1.5, "histograms"),
    "bilateral": _OperatorCost(48, 1.2, 7),
    "vivid": _OperatorCost(50, 1.3, 3),
    "levelset": _OperatorCost(171, 1.6, 1.5, "levelset"),
    "gradient": _OperatorCost(68, 3.7, 8, "solver"),
    **dict.fromkeys(("windowed", "visibility", "enhance", "expand"), _OperatorCost(89, 6.4, 8, "solver")),
}


class Workload(NamedTuple):
    """The facts of a job that bear on its speed."""

    operator: str
    decoded_pixels: int  # Of one frame.
    mapped_pixels: int
    frames: float  # Those that are mapped.
    decoded_per_mapped: float = 1.0  # More under --max-fps.
    codec: str | None = None  # None for pictures.
    is_file: bool = False  # Which can be opened a second time.
    has_alpha: bool = False
    has_half_chroma_row: bool = False  # As 4:2:0 of an odd height has, which H.264 and HEVC cannot code.
    encodes_in_software: bool = False
    is_live: bool = False

    @classmethod
    def of(cls, source: Source, operator: str, encodes_in_software: bool) -> Workload:
        facts, path = source.facts(), source.side_streams and source.side_streams.path
        pixels = facts["width"] * facts["height"]
        decoded_per_mapped = facts["fps"] / source.rate if source.side_streams else 1.0
        guessed_frames = 8 * os.path.getsize(path) / (_BITS_PER_PIXEL * pixels) if path else _PIPED_FRAMES
        return cls(
            operator,
            pixels,
            source.geometry.width * source.geometry.height,
            source.frame_estimate or guessed_frames / decoded_per_mapped,
            decoded_per_mapped,
            facts.get("codec"),
            bool(path),
            source.has_alpha,
            facts["height"] % 2 == 1 and facts.get("codec") not in (None, "h264", "hevc"),
            encodes_in_software,
        )

    @classmethod
    def live(cls, operator: str, size: tuple[int, int] | None) -> Workload:
        """The back end is settled before the first frame comes, so that is taken for an hour of 1080p."""
        pixels = math.prod(size or ()) if size and all(size) else 1920 * 1080
        return cls(operator, pixels, pixels, 3600 * 30, is_live=True)

    @property
    def checks(self) -> tuple[str, ...]:
        """The self-check's jobs that it needs. A preview's operator can be changed while it runs."""
        costs = _OPERATORS.values() if self.is_live else [_OPERATORS.get(self.operator, _GLOBAL)]
        return tuple(dict.fromkeys(("frame", "geometry", *(cost.check for cost in costs))))


def job_seconds(work: Workload, cores: int, maps_on_card: bool, decodes_on_card: bool) -> float:
    """Without the start-up that every way has."""
    operator = _OPERATORS.get(work.operator, _GLOBAL)
    decoded, mapped = work.decoded_pixels / PIXELS_IN_4K, work.mapped_pixels / PIXELS_IN_4K
    if decodes_on_card:
        decode_core_ms, decode_ms = 0.0, work.decoded_per_mapped * (_NVDEC_CALL_MS + _NVDEC_MS * decoded)
    else:
        decode_core_ms = work.decoded_per_mapped * _DECODE_CORE_MS * decoded
        decode_ms = decode_core_ms / max(_DECODE_CORES * min(math.sqrt(decoded), 1), 1)
    if maps_on_card:
        map_core_ms = (operator.host_core_ms + _UPLOAD_CORE_MS * (not decodes_on_card)) * mapped
        card_ms = _LAUNCHES_MS + max(operator.card_ms, operator.host_core_ms) * mapped
    else:
        map_core_ms, card_ms = operator.core_ms * mapped, 0.0
    core_ms = decode_core_ms + map_core_ms + _ENCODE_CORE_MS * mapped * work.encodes_in_software
    frame_ms = max(core_ms / cores, decode_ms, map_core_ms / _MAPPING_CORES, card_ms)
    return _CARD_START_S * maps_on_card + _NVDEC_START_S * decodes_on_card + work.frames * frame_ms / 1000
