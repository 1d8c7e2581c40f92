"""A frame on the device: packs the arguments of frame.cu, and moves the planes."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..mapping import Lattice, Rendering, Table
from ..planes import AnyPlanes, Planes, check_chroma_sizes, has_interleaved_chroma, on_host
from ..signal import Decoding, Encoding
from .declarations import declarations
from .device import Device, DeviceArray

# The output is made in bands of about this size, so that one is copied while the next is worked out.
BAND_PIXELS = 1_000_000

_FILE = declarations("frame")
_pack = _FILE.pack
_TILE_WIDTH, _TILE_HEIGHT, _TILE_STEP = (
    _FILE.constants[f"TILE_{name}"] for name in ("WIDTH", "HEIGHT", "STEP")
)


class CudaFrame:
    def __init__(self, device: Device, planes: Planes, decoding: Decoding) -> None:
        self._device = device
        self._height, self._width = planes[0].shape
        _check(planes)
        sent = (planes[0], _as_pairs(planes[1])) if has_interleaved_chroma(planes) else planes
        resident = self._buffers("source", sent)
        device.order(device.compute, device.uploads)  # Kernels may still be reading the frame before.
        for plane, target in zip(sent, resident, strict=True):
            device.bus.send(plane, target, device.uploads)
        device.order(device.uploads, device.compute)

        optional: dict[str, Any] = {}
        if decoding.lms_to_rgb is not None:
            optional |= {"has_lms": True, "lms_to_rgb": decoding.lms_to_rgb}
        if decoding.reshaping is not None and len(decoding.reshaping):
            pieces = device.resident("reshaping", decoding.reshaping)
            optional |= {"reshaping": pieces, "pieces": pieces.shape[0]}
        self._source = _pack(
            "Source",
            planes=_describe(resident),
            transfer=decoding.transfer.kind,
            gamma=decoding.transfer.gamma,
            log_curve=np.array(decoding.transfer.log_curve),
            siting_x=decoding.chroma_siting[0],
            siting_y=decoding.chroma_siting[1],
            log_slope=decoding.log_slope,
            log_offset=decoding.log_offset,
            reshaping_scale=decoding.reshaping_scale,
            to_signal=decoding.to_signal,
            luminance_weights=decoding.luminance_weights,
            **optional,
        )

    def log_luminance(self, step_px: int, average: bool, black_log_nits: float) -> np.ndarray:
        shape = (-(-self._height // step_px), -(-self._width // step_px))
        if not average:
            return self._points(shape, step_px, (step_px // 2, step_px // 2), black_log_nits)
        out = self._device.buffer("luminance", shape)
        self._device.over_plane("mean_luminance", shape, self._source, step_px, black_log_nits, *shape, out)
        return self._device.fetch(out)

    def log_luminance_at(self, step_px: int, origin_px: tuple[int, int], black_log_nits: float) -> np.ndarray:
        shape = (
            len(range(origin_px[1], self._height, step_px)),
            len(range(origin_px[0], self._width, step_px)),
        )
        return self._points(shape, step_px, origin_px, black_log_nits)

    def _points(
        self, shape: tuple[int, int], step_px: int, origin_px: tuple[int, int], black: float
    ) -> np.ndarray:
        out, (left, top) = self._device.buffer("luminance", shape), origin_px
        arguments = (self._source, step_px, black, top, left, False, 0.0, *shape, out)
        self._device.over_plane("point_luminance", shape, *arguments)
        return self._device.fetch(out)

    def point_samples(
        self, step_px: int, black_log_nits: float, gain_stops: float, cells: tuple[int, int, int, int]
    ) -> DeviceArray:
        top, bottom, left, right = cells
        shape = (bottom - top, right - left)
        out = self._device.buffer("point samples", shape)
        first_px = (top * step_px + step_px // 2, left * step_px + step_px // 2)
        arguments = (self._source, step_px, black_log_nits, *first_px, True, gain_stops, *shape, out)
        self._device.over_plane("point_luminance", shape, *arguments)
        return out

    def apply(self, rendering: Rendering, encoding: Encoding, output: AnyPlanes) -> None:
        output = on_host(output)
        if output[0].shape != (self._height, self._width) or output[1].shape != output[2].shape:
            raise ValueError("the output must be as large as the source, and its chroma planes alike")
        _check(output)
        device, resident = self._device, self._buffers("output", output)
        arguments = (self._source, self._tone(rendering), self._target(encoding, resident))
        band_tiles = -(-BAND_PIXELS // (self._width * _TILE_HEIGHT))
        for top in range(0, self._height, band_tiles * _TILE_HEIGHT):
            bottom = min(top + band_tiles * _TILE_HEIGHT, self._height)
            grid = (-(-self._width // _TILE_STEP), -(-(bottom - top) // _TILE_HEIGHT))
            device.launch("apply_mapping", grid, (_TILE_WIDTH, _TILE_HEIGHT), *arguments, top)
            device.order(device.compute, device.downloads)
            for source, plane in zip(resident, output, strict=True):
                rows = (
                    slice(top, bottom) if len(plane) == self._height else slice(top // 2, (bottom + 1) // 2)
                )
                device.bus.fetch(source[rows], plane[rows], device.downloads)
        device.bus.finish()

    def _buffers(self, name: str, planes: tuple[np.ndarray, ...]) -> list[DeviceArray]:
        return [
            self._device.buffer(f"{name} {i}", plane.shape, plane.dtype) for i, plane in enumerate(planes)
        ]

    def _target(self, encoding: Encoding, planes: list[DeviceArray]) -> np.ndarray:
        return _pack(
            "Target",
            planes=_describe(planes),
            dither=self._device.resident("dither", encoding.dither),
            transfer=encoding.transfer.kind,
            exponent=1 / encoding.transfer.gamma,
            light_scale=encoding.light_scale,
            dark_knee=encoding.gamut_knees[0],
            bright_knee=encoding.gamut_knees[1],
            darkening_share=encoding.darkening_share,
            max_code=encoding.max_code,
            to_display=encoding.to_display,
            luminance_weights=encoding.luminance_weights,
            to_codes=encoding.to_codes,
        )

    def _tone(self, rendering: Rendering) -> np.ndarray:
        mapping = rendering.mapping
        parts: dict[str, Any] = {"light": self._table("light", rendering.light)}
        if mapping.guide:
            parts["guide"] = self._table("guide", mapping.guide)
        if field := mapping.field:
            parts["offset"] = self._nodes("offset", field.lattice, field.offset)
            if field.gain is not None:
                parts["gain"] = self._nodes("gain", field.lattice, field.gain)
        if grid := mapping.grid:
            parts["grid"], parts["grid_first"] = self._nodes("grid", grid.lattice, grid.values), grid.first
            parts["grid_steps_per_unit"] = (grid.values.shape[2] - 1) / (grid.last - grid.first)
        return _pack(
            "Tone",
            slope=mapping.slope,
            gain_stops=rendering.gain_stops,
            black_log_nits=rendering.black_log_nits,
            chroma_power=mapping.chroma_power,
            per_channel=mapping.per_channel,
            **parts,
        )

    def _table(self, name: str, table: Table) -> np.ndarray:
        values = self._device.resident(name, table.values)
        return _pack(
            "Table", values=values, count=values.size, first=table.first, steps_per_unit=table.steps_per_unit
        )

    def _nodes(self, name: str, lattice: Lattice, values: np.ndarray) -> np.ndarray:
        rows, columns, levels = (*values.shape, 1)[:3]
        return _pack(
            "Nodes",
            values=self._device.resident(name, values),
            rows=rows,
            columns=columns,
            levels=levels,
            per_px_x=1 / lattice.step_x_px,
            per_px_y=1 / lattice.step_y_px,
            origin_x_px=lattice.origin_x_px,
            origin_y_px=lattice.origin_y_px,
        )


def _check(planes: Planes) -> None:
    for plane in planes:
        if plane.dtype not in (np.uint8, np.uint16, np.float32):
            raise TypeError(f"planes are uint8, uint16 or float32, not {plane.dtype}")
    check_chroma_sizes(planes)


def _as_pairs(blue: np.ndarray) -> np.ndarray:
    """(height, width, 2): the memory that interleaved chroma planes share."""
    return as_strided(blue, (*blue.shape, 2), (*blue.strides, blue.itemsize), writeable=False)


def _describe(planes: list[DeviceArray]) -> list[np.ndarray]:
    """From three planes, or from luma and one of pairs."""
    is_interleaved = len(planes) == 2
    places = zip((*planes, planes[1]), (0, 0, 1), strict=True) if is_interleaved else ((p, 0) for p in planes)
    return [
        _pack(
            "Plane",
            samples=plane,
            sample_bytes=plane.dtype.itemsize,
            height=plane.shape[0],
            width=plane.shape[1],
            is_interleaved=len(plane.shape) == 3,
            place_in_pair=place,
        )
        for plane, place in places
    ]
