"""Crops, scales, pads and turns planes on the device, as FFmpeg's filters do on the host."""

from typing import NamedTuple

import numpy as np

from ..cpu.frame.halving import ROUNDING
from ..planes import DevicePlanes, Layout, Transform
from .declarations import declarations, variant
from .device import Device
from .lane import Lane
from .packing import Packed, Uploads
from .transfers import allocate

_FILE = declarations("resample")
_SHARPNESS = 0.6  # Keys's parameter, as FFmpeg has it.
# FFmpeg scales in fixed point. It is followed, since a bright colour can turn one code of the source into two.
_WEIGHT_BITS, _ROW_BITS = (14, 12), 15  # Across and down, and the result between the two.
_NEGLIGIBLE_WEIGHT = 0.002
_MAX_KNOWN = 8  # A video has one geometry, unless its size changes.


class Axis(NamedTuple):
    """What happens to a plane along one of the source's axes. Lengths are in samples."""

    start: int
    length: int
    scaled_length: int
    padded_length: int
    offset: int  # Of the picture within the padding.
    # How far into the pixels that it stands for a sample lies, as a share of them: in the source, and in the result.
    phases: tuple[float, float]
    flips: bool

    def taps(self, weight_bits: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each result, its first sample or -1 for padding, and the weights from there on.

        With `weight_bits`, they are rounded as FFmpeg's are.
        """
        samples, shares = self._window(drops_negligible=bool(weight_bits))
        # What would lie beyond an edge goes to the edge's sample.
        count = min(samples.shape[1], self.length)
        inside, picture = samples.clip(0, self.length - 1), self.offset + np.arange(self.scaled_length)
        starts = np.minimum(inside[:, 0], self.length - count)
        firsts, weights = np.full(self.padded_length, -1), np.zeros((self.padded_length, count))
        firsts[picture] = self.start + starts
        np.add.at(
            weights, (picture[:, None], inside - starts[:, None]), shares / shares.sum(1, keepdims=True)
        )
        if weight_bits:  # Each weight passes its error on to the next.
            weights = np.diff(np.round(weights.cumsum(1) * 2**weight_bits), prepend=0) / 2**weight_bits
        return (firsts[::-1], weights[::-1]) if self.flips else (firsts, weights)

    def _window(self, drops_negligible: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each result's samples, and their shares of it (Keys 1981)."""
        # FFmpeg steps in 16.16 fixed point, and over a row that drifts by enough to show at an edge.
        ratio = round(self.length / self.scaled_length * 2**16) / 2**16
        centres = (np.arange(self.scaled_length)[:, None] + self.phases[1]) * ratio - self.phases[0]
        if ratio == 1 and self.phases[0] == self.phases[1]:
            return np.round(centres).astype(int), np.ones_like(centres)
        width = max(self.length / self.scaled_length, 1)  # It widens to shrink, so that nothing aliases.
        count = int(np.ceil(4 * width))
        # FFmpeg rounds toward zero here, so a window that starts before the picture may lose its first tap.
        first = np.maximum(np.floor(centres - 2 * width) + 1, np.trunc(centres - (count - 1) / 2))
        samples = first.astype(int) + np.arange(count)
        distance = np.minimum(np.abs(samples - centres) / width, 2)
        near = ((2 - _SHARPNESS) * distance + _SHARPNESS - 3) * distance**2 + 1
        shares = np.where(distance < 1, near, -_SHARPNESS * (distance - 1) * (distance - 2) ** 2)
        if drops_negligible:
            shares[np.abs(shares).cumsum(1) <= _NEGLIGIBLE_WEIGHT] = 0
        return samples, shares


def axes_of(
    transform: Transform, shifts: tuple[int, int], result_shifts: tuple[int, int], plane: int
) -> list[Axis]:
    """Across and down, where chroma is subsampled by `shifts` before and by `result_shifts` after."""
    flips = (transform.flip_x, transform.flip_y)[:: -1 if transform.transpose else 1]
    axes = []
    for i in range(2):
        shift, result_shift = (shifts[i], result_shifts[i]) if plane else (0, 0)
        length, start = transform.crop[i::2]
        scaled, padded = transform.scaled_size[i], transform.padded_size[i]
        sited = (transform.chroma_siting[i] + 0.5) / 2
        phases = (sited if shift else 0.5, sited if result_shift else 0.5)
        lengths = -(-length >> shift), -(-scaled >> result_shift), -(-padded >> result_shift)
        offset_px = (padded + 1 - scaled) // 2 >> result_shifts[i] << result_shifts[i]
        axes.append(Axis(start >> shift, *lengths, offset_px >> result_shift, phases, flips[i]))
    return axes


class Resampler:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._known: dict[tuple[Layout, Transform, tuple[int, int]], list[Packed]] = {}

    def transformed(self, lane: Lane, planes: DevicePlanes) -> DevicePlanes:
        """The planes with their transform applied, once the lane has been left."""
        if (cropped := as_view(planes)) is not None:
            return cropped
        layout, transform = planes.layout, planes.transform
        assert transform is not None
        if layout.sample_bytes == 4:
            raise ValueError("only planes of codes can be scaled or turned on the device")
        if (shifts := planes.chroma_shift) != layout.chroma_shift:
            size = layout.width, layout.height
            whole = Transform((*size, 0, 0), size, size, transform.black_codes, transform.chroma_siting)
            planes = self._resampled(lane, planes, whole, shifts)
        return self._resampled(lane, planes, transform, shifts)

    def close(self) -> None:
        self._known.clear()

    def _resampled(
        self, lane: Lane, source: DevicePlanes, transform: Transform, shifts: tuple[int, int]
    ) -> DevicePlanes:
        device, layout = self._device, source.layout
        result = Layout(*transform.size, layout.sample_bytes, shifts, False, layout.padding_bits)
        target = lane.keep(allocate(device, result))
        origins = list(zip(source.addresses, source.pitches_bytes, strict=True))
        if layout.is_interleaved:
            origins.append((origins[1][0] + layout.sample_bytes, origins[1][1]))
        places = zip(target.addresses, target.pitches_bytes, strict=True)
        jobs = self._jobs(lane, layout, transform, shifts)
        with lane.stream:
            for job, shape, *ends in zip(jobs, result.stored_shapes, origins, places, strict=True):
                rows = [np.array(each, _FILE.structs["Rows"]) for each in ends]
                device.over_plane("resample", shape, job.struct, *rows, variant=job.variant)
        return target

    def _jobs(
        self, lane: Lane, layout: Layout, transform: Transform, shifts: tuple[int, int]
    ) -> list[Packed]:
        """One for each of the three planes."""
        if (jobs := self._known.get(key := (layout, transform, shifts))) is None:
            jobs = [self._job(lane, layout, transform, shifts, plane) for plane in range(3)]
            if len(self._known) >= _MAX_KNOWN:
                self._known.clear()
            self._known[key] = jobs
        lane.stream.wait_event(jobs[-1].ready)
        return lane.keep(jobs)

    def _job(
        self, lane: Lane, layout: Layout, transform: Transform, shifts: tuple[int, int], plane: int
    ) -> Packed:
        uploads, taps = Uploads(self._device, lane), []
        axes = axes_of(transform, layout.chroma_shift, shifts, plane)
        # The host halves deep codes with a kernel of its own, which rounds only its result.
        is_halved = layout.sample_bytes == 2 and all(axis.length == 2 * axis.scaled_length for axis in axes)
        for axis, weight_bits in zip(axes, _WEIGHT_BITS, strict=True):
            firsts, weights = axis.taps(None if is_halved else weight_bits)
            tables = {"firsts": uploads.add(firsts, np.int32), "weights": uploads.add(weights.T)}
            taps.append(_FILE.pack("Taps", size=len(weights), count=weights.shape[1], **tables))
        struct = _FILE.pack(
            "Resampling",
            across=taps[0],
            down=taps[1],
            step=2 if plane and layout.is_interleaved else 1,
            transposes=transform.transpose,
            black=transform.black_codes[plane],
            padding_bits=layout.padding_bits,
            rounding=(ROUNDING if is_halved else 0.5) * 2**layout.padding_bits,
            row_steps_per_code=2.0 ** ((32 if is_halved else _ROW_BITS) - 8 * layout.sample_bytes),
        )
        return uploads.packed(struct, variant(SAMPLE_BYTES=layout.sample_bytes))


def as_view(planes: DevicePlanes) -> DevicePlanes | None:
    """The transformed planes where they lie, if the transform is no more than a crop on whole chroma samples."""
    layout, transform = planes.layout, planes.transform
    if transform is None:
        return planes
    width, height, x, y = transform.crop
    if not all(
        0 < scaled <= padded
        for scaled, padded in zip(transform.scaled_size, transform.padded_size, strict=True)
    ):
        raise ValueError("a transform must leave a picture that fits its padding")
    if not (0 <= x < x + width <= layout.width and 0 <= y < y + height <= layout.height):
        raise ValueError("the crop must lie inside the planes")
    is_turned = transform.transpose or transform.flip_x or transform.flip_y
    is_resized = not (width, height) == transform.scaled_size == transform.padded_size
    if is_turned or is_resized or planes.chroma_shift != layout.chroma_shift:
        return None
    shift_x, shift_y = layout.chroma_shift
    chroma = (x >> shift_x << layout.is_interleaved, y >> shift_y)
    addresses = tuple(
        address + row * pitch + column * layout.sample_bytes
        for address, pitch, (column, row) in zip(
            planes.addresses, planes.pitches_bytes, ((x, y), chroma, chroma), strict=False
        )
    )
    return DevicePlanes(
        layout._replace(width=width, height=height), addresses, planes.pitches_bytes, planes.owner
    )
