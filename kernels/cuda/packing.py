"""The arguments of the frame kernels, each packed once for as long as what it describes lives."""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..cpu.frame.levels import detail_levels
from ..detail import Cells
from ..mapping import Lattice, Rendering, Table
from ..planes import DevicePlanes, Layout
from ..signal import Decoding, Encoding
from .declarations import declarations, variant
from .device import Device, DeviceArray
from .lane import Lane

_FILE = declarations("frame")
_pack = _FILE.pack
_NO_DETAIL = _pack("Detail")
RUN_PX = _FILE.constants["TILE_RUN"]

Described = TypeVar("Described")


class Packed(NamedTuple):
    struct: np.ndarray
    variant: str  # The constants that specialise a kernel for it.
    arrays: list[DeviceArray]  # What the struct points to.
    ready: Any  # An event after which the arrays are complete.


class Uploads:
    """The tables of one struct, on their way to the device."""

    def __init__(self, device: Device, lane: Lane) -> None:
        self._device, self.lane = device, lane
        self.arrays: list[DeviceArray] = lane.keep([])

    def add(self, values: Any, dtype: Any = np.float32) -> DeviceArray:
        device, stream = self._device, self.lane.stream
        if isinstance(values, device.cupy.ndarray):  # Planning may not have filled it yet.
            self.arrays.append(device.cupy.ascontiguousarray(values, dtype))
            stream.wait_event(device.mark(device.compute))
        else:
            self.arrays.append(device.lane_array(values.shape, dtype))
            self.lane.bus.send(values, self.arrays[-1], stream)
        return self.arrays[-1]

    def packed(self, struct: np.ndarray, constants: str = "") -> Packed:
        return Packed(struct, constants, self.arrays, self._device.mark(self.lane.stream))


class Packer:
    """The lane that asks for a struct waits for its tables, and keeps them."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._known: dict[int, tuple[weakref.ref, Packed]] = {}

    def source(self, decoding: Decoding) -> Packed:
        """This one is complete at once, since the planning stream uses it too."""
        if (entry := self._known.get(id(decoding))) is not None:
            return entry[1]
        with self._device.lane() as lane:
            packed = _source(Uploads(self._device, lane), decoding)
        return self._remember(decoding, packed)

    def tone(self, lane: Lane, rendering: Rendering) -> Packed:
        return self._once(lane, rendering, self._tone)

    def target(self, lane: Lane, encoding: Encoding) -> Packed:
        return self._once(lane, encoding, _target)

    def detail(self, lane: Lane, gains: Table | None, decoding: Decoding, planes: DevicePlanes) -> np.ndarray:
        """With room for the nodes of one frame, which `measure_detail` must fill."""
        if not gains or not (levels := detail_levels(decoding, any(planes.layout.chroma_shift))):
            return _NO_DETAIL
        cells = Cells.of(*planes.size)
        rows, columns = cells.node_shape(*planes.size)
        return _pack(
            "Detail",
            log_nits=self._once(lane, levels.log_nits, _table).struct,
            gains=self._once(lane, gains, _table).struct,
            nodes=lane.keep(self._device.lane_array((levels.plane_count, rows, columns, 2))),
            planes=levels.plane_count,
            node_rows=rows,
            node_columns=columns,
            edge_variance=levels.edge_variance,
            max_change=levels.max_change,
            highest=levels.highest,
            **cells._asdict(),
        )

    def close(self) -> None:
        self._known.clear()

    def _once(self, lane: Lane, described: Described, pack: Callable[[Uploads, Described], Packed]) -> Packed:
        if (entry := self._known.get(id(described))) is None:
            return self._remember(described, pack(Uploads(self._device, lane), described))
        lane.stream.wait_event(entry[1].ready)
        return lane.keep(entry[1])

    def _remember(self, described: object, packed: Packed) -> Packed:
        known, key = self._known, id(described)
        known[key] = weakref.ref(described, lambda _: known.pop(key, None)), packed
        return packed

    def _tone(self, uploads: Uploads, rendering: Rendering) -> Packed:
        mapping, field, grid = rendering.mapping, rendering.mapping.field, rendering.mapping.grid
        parts: dict[str, Any] = {}
        for name, table in (("light", rendering.light), ("guide", mapping.guide)):
            if table:
                packed = self._once(uploads.lane, table, _table)
                parts[name] = packed.struct
                uploads.arrays += packed.arrays
        if field:
            parts["offset"] = _nodes(uploads, field.lattice, field.offset)
            if field.gain is not None:
                parts["gain"] = _nodes(uploads, field.lattice, field.gain)
        if grid:
            parts["grid"], parts["grid_first"] = _nodes(uploads, grid.lattice, grid.values), grid.first
            parts["grid_steps_per_unit"] = (grid.values.shape[2] - 1) / (grid.last - grid.first)
        struct = _pack(
            "Tone",
            slope=mapping.slope,
            gain_stops=rendering.gain_stops,
            black_log_nits=rendering.black_log_nits,
            chroma_power=mapping.chroma_power,
            **parts,
        )
        constants = variant(
            HAS_GUIDE="guide" in parts,
            HAS_GAIN="gain" in parts,
            HAS_OFFSET="offset" in parts,
            HAS_GRID="grid" in parts,
            HAS_CHROMA_POWER=mapping.chroma_power != 1,
            PER_CHANNEL=mapping.per_channel,
        )
        return uploads.packed(struct, constants)


def picture(planes: DevicePlanes) -> np.ndarray:
    layout, addresses, pitches = planes.layout, planes.addresses, planes.pitches_bytes
    offsets = 0
    for each in addresses + pitches:
        offsets |= each
    if offsets % layout.sample_bytes:
        raise ValueError("the addresses and pitches of planes must be whole numbers of samples")
    is_aligned = offsets % (RUN_PX * layout.sample_bytes) == 0
    fields = (*addresses, 0)[:3], (*pitches, 0)[:3], *layout[:2], layout.padding_bits, is_aligned
    return np.array(fields, _FILE.structs["Picture"])


@lru_cache(maxsize=16)
def layout_variant(side: str, layout: Layout) -> str:
    """For the SOURCE or the TARGET."""
    shift_x, shift_y = layout.chroma_shift
    if layout.is_interleaved and not shift_x:
        raise ValueError("interleaved chroma must be subsampled")
    values = layout.sample_bytes, shift_x, shift_y, layout.is_interleaved
    names = (f"{side}_{name}" for name in ("BYTES", "SHIFT_X", "SHIFT_Y", "IS_INTERLEAVED"))
    return variant(**dict(zip(names, values, strict=True)))


def _source(uploads: Uploads, decoding: Decoding) -> Packed:
    parts: dict[str, Any] = {}
    if decoding.lms_to_rgb is not None:
        parts["lms_to_rgb"] = decoding.lms_to_rgb
    if decoding.constant_luminance:
        parts["constant_luminance"] = np.array(decoding.constant_luminance)
    if decoding.reshaping is not None and len(decoding.reshaping):
        parts |= {"reshaping": uploads.add(decoding.reshaping), "pieces": len(decoding.reshaping)}
    struct = _pack(
        "Source",
        gamma=decoding.transfer.gamma,
        log_curve=np.array(decoding.transfer.log_curve),
        siting_x=decoding.chroma_siting[0],
        siting_y=decoding.chroma_siting[1],
        log_slope=decoding.log_slope,
        log_offset=decoding.log_offset,
        reshaping_scale=decoding.reshaping_scale,
        to_signal=decoding.to_signal,
        luminance_weights=decoding.luminance_weights,
        **parts,
    )
    constants = variant(
        SOURCE_TRANSFER=decoding.transfer.kind,
        HAS_RESHAPING="pieces" in parts,
        HAS_LMS="lms_to_rgb" in parts,
        HAS_CONSTANT_LUMINANCE="constant_luminance" in parts,
    )
    return uploads.packed(struct, constants)


def _target(uploads: Uploads, encoding: Encoding) -> Packed:
    struct = _pack(
        "Target",
        dither=uploads.add(encoding.dither),
        exponent=1 / encoding.transfer.gamma,
        light_scale=encoding.light_scale,
        dark_knee=encoding.gamut_knees[0],
        bright_knee=encoding.gamut_knees[1],
        darkening_share=encoding.darkening_share,
        darkening_fade=encoding.darkening_fade,
        clips_channels=encoding.clips_channels,
        max_code=min(encoding.max_code, 0xFFFF),  # Floats are not clipped.
        to_display=encoding.to_display,
        luminance_weights=encoding.luminance_weights,
        to_cones=encoding.to_cones,
        cones_to_chroma=encoding.cones_to_chroma,
        to_codes=encoding.to_codes,
    )
    return uploads.packed(struct, variant(TARGET_TRANSFER=encoding.transfer.kind))


def _table(uploads: Uploads, table: Table) -> Packed:
    values = uploads.add(table.values)
    return uploads.packed(
        _pack(
            "Table", values=values, count=values.size, first=table.first, steps_per_unit=table.steps_per_unit
        )
    )


def _nodes(uploads: Uploads, lattice: Lattice, values: np.ndarray) -> np.ndarray:
    rows, columns, levels = (*values.shape, 1)[:3]
    return _pack(
        "Nodes",
        values=uploads.add(values),
        rows=rows,
        columns=columns,
        levels=levels,
        per_px_x=1 / lattice.step_x_px,
        per_px_y=1 / lattice.step_y_px,
        origin_x_px=lattice.origin_x_px,
        origin_y_px=lattice.origin_y_px,
    )
