"""The frame kernels' arguments, as the records, and tuples of numbers and arrays, that numba takes."""

from functools import lru_cache

import numpy as np

from ...mapping import LOG_NITS, Lattice, Rendering, Table
from ...planes import Planes, check_chroma_sizes, has_interleaved_chroma
from ...signal import PIECE_COLUMNS, POWER, ConstantLuminance, Decoding, Encoding
from ..vector.pieces import LEAST_ROOTED, NO_PIECES, light_pieces, root_pieces, to_positions
from ..vector.processor import LANES
from ..vector.records import as_record, starting_with
from .decode import Source
from .encode import Target
from .planes import Plane, describe_plane
from .tone import Lookup, Nodes, Tone

_DITHER_COLUMNS = np.arange(LANES) % 8
_NO_PLANES = [Plane(0, 0, 0, 0, 0, 0)] * 3
_MAX_RESHAPING_PIECES = 24  # Eight for each component.
_NO_LOOKUP = Lookup(np.zeros(0, np.float32), 0.0, 0.0)
_NO_NODES = Nodes(np.zeros((0, 0), np.float32), 1, 1.0, 1.0, 0.0, 0.0)


def pack_sources(planes: Planes, decoding: Decoding) -> tuple[Source, Source]:
    """One for analysis, and a quicker one for mapping.

    Analysis must put a pixel in the same histogram bin on every machine and back end, so it uses no pieces.
    """
    described, (exact, quick) = _describe(planes, has_interleaved_chroma(planes)), _bare_sources(decoding)
    return starting_with(exact, described), starting_with(quick, described)


def pack_target(planes: Planes, encoding: Encoding) -> Target:
    return starting_with(_bare_target(encoding), _describe(planes))


@lru_cache(maxsize=16)
def _bare_sources(decoding: Decoding) -> tuple[Source, Source]:
    lms_to_rgb, reshaping = decoding.lms_to_rgb, decoding.reshaping
    pieces = np.zeros((0, PIECE_COLUMNS)) if reshaping is None else reshaping
    is_linear = reshaping is None and lms_to_rgb is None and not decoding.constant_luminance
    exact = Source(
        _NO_PLANES,
        float(decoding.chroma_siting[0]),
        float(decoding.chroma_siting[1]),
        decoding.to_signal,
        bool(np.ptp(decoding.to_signal[:, 0]) < 1e-12) and is_linear,
        decoding.transfer.kind,
        float(decoding.transfer.gamma),
        np.array(decoding.transfer.log_curve),
        False,
        NO_PIECES,
        lms_to_rgb is not None,
        np.zeros((3, 4)) if lms_to_rgb is None else np.column_stack((lms_to_rgb, np.zeros(3))),
        decoding.luminance_weights,
        float(decoding.log_slope),
        float(decoding.log_offset),
        len(pieces),
        np.pad(pieces, ((0, max(_MAX_RESHAPING_PIECES - len(pieces), 0)), (0, 0))),
        float(decoding.reshaping_scale),
        decoding.constant_luminance is not None,
        np.array(decoding.constant_luminance or ConstantLuminance()),
    )
    quick, cubics = exact, light_pieces(decoding.transfer.kind)
    if cubics is not NO_PIECES:
        quick = exact._replace(
            to_signal=to_positions(decoding.to_signal, decoding.transfer.kind),
            has_pieces=True,
            light_pieces=cubics,
        )
    return as_record(exact), as_record(quick)


@lru_cache(maxsize=16)
def _bare_target(encoding: Encoding) -> Target:
    is_power = encoding.transfer.kind == POWER
    root_degree = 2 if is_power and encoding.max_code <= 255 else 3
    target = Target(
        _NO_PLANES,
        encoding.to_display,
        encoding.luminance_weights,
        encoding.to_cones,
        encoding.cones_to_chroma,
        float(encoding.gamut_knees[0]),
        float(encoding.gamut_knees[1]),
        float(encoding.darkening_share),
        float(encoding.darkening_fade),
        encoding.clips_channels,
        LEAST_ROOTED if is_power else 0.0,
        encoding.transfer.kind,
        float(encoding.transfer.gamma),
        root_pieces(1 / (encoding.transfer.gamma if is_power else 2.4), root_degree),
        float(encoding.light_scale),
        encoding.to_codes,
        float(encoding.max_code),
        encoding.dither[:, _DITHER_COLUMNS],
    )
    return as_record(target)


def _floats(array: np.ndarray) -> np.ndarray:
    """Always the same numba type, so that nothing is compiled twice."""
    floats = np.ascontiguousarray(array, np.float32)
    return floats if floats.flags.behaved else floats.copy()


def _describe(planes: Planes, is_interleaved: bool = False) -> tuple[int, ...]:
    """The fields of three `Plane`s, with which both a `Source` and a `Target` start."""
    check_chroma_sizes(planes)
    blue, red = (describe_plane(plane, is_interleaved) for plane in planes[1:])
    return describe_plane(planes[0]) + blue + red


def pack_table(table: Table | None) -> Lookup:
    if table is None:
        return _NO_LOOKUP
    return Lookup(
        _floats(np.concatenate((table.values, table.values[-1:]))),
        float(table.first),
        float(table.steps_per_unit),
    )


def _nodes(lattice: Lattice, values: np.ndarray | None) -> Nodes:
    if values is None:
        return _NO_NODES
    return Nodes(
        _floats(values.reshape(len(values), -1)),
        values.shape[1],
        float(lattice.step_x_px),
        float(lattice.step_y_px),
        float(lattice.origin_x_px),
        float(lattice.origin_y_px),
    )


def pack_curve(rendering: Rendering) -> Lookup:
    """A global mapping's display light, as one function of the source's log2 nits."""
    mapping, light = rendering.mapping, rendering.light
    if mapping.guide or mapping.slope != 1:
        light = Table(light(mapping.slope * (mapping.guide(LOG_NITS) if mapping.guide else LOG_NITS)))
    return pack_table(light)._replace(first=float(light.first - rendering.gain_stops))


def pack_tone(rendering: Rendering) -> Tone:
    mapping = rendering.mapping
    field, grid = mapping.field, mapping.grid
    return Tone(
        pack_table(rendering.light),
        pack_table(mapping.guide),
        float(mapping.slope),
        _nodes(field.lattice, field.gain) if field else _NO_NODES,
        _nodes(field.lattice, field.offset) if field else _NO_NODES,
        _nodes(grid.lattice, grid.values) if grid else _NO_NODES,
        float(grid.first) if grid else 0.0,
        float((grid.values.shape[2] - 1) / (grid.last - grid.first)) if grid else 0.0,
        float(rendering.gain_stops),
        float(rendering.black_log_nits),
        float(mapping.chroma_power),
        bool(mapping.per_channel),
    )
