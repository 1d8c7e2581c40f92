"""The corrections that a DNG asks of its reader (DNG 1.7, "Opcode List Processing"). LibRaw ignores them.

Those that change a pixel by its own value and position are applied. The others are dropped with a warning.
"""

import struct
from collections.abc import Callable, Iterator

import numpy as np
from PIL.ExifTags import Base

from ....kernels.notices import Kind, Warn
from ..metadata.directory import Directory

MAX_OPCODES, MAX_MAP_POINTS, _MAX_DEGREE = 64, 4096, 8
_VIGNETTE, _TABLE, _POLYNOMIAL, _GAIN_MAP = 3, 7, 8, 9
_NAMES = {
    **dict.fromkeys((1, 2, 14), "lens distortion"),
    **dict.fromkeys((4, 5), "bad pixels"),
    **dict.fromkeys((_VIGNETTE, _GAIN_MAP), "lens shading"),
}
_HEADER = struct.Struct(">I8xI")  # Its number and its length, round its version and flags.
_AREA = struct.Struct(">8I")  # Top, left, bottom, right, first plane, planes, and the steps down and across.
_MAP = struct.Struct(">2I4dI")  # Down and across: points, spacing and origin. Then its planes.

# From parameters, some pixels' light, their plane, and their rows and columns, with the whole picture's shape.
_Change = Callable[[bytes, np.ndarray, int, list[np.ndarray], tuple[int, ...]], np.ndarray]


def filter_colours(pattern: np.ndarray, height: int, width: int) -> np.ndarray:
    """The colour of each pixel of a mosaic."""
    return np.tile(pattern, (height // len(pattern) + 1, width // pattern.shape[1] + 1))[:height, :width]


def has_opcodes_to_apply(raw: Directory) -> bool:
    return any(_is_applied(tag, number) for tag, number, _ in _opcodes(raw))


def apply_opcodes(raw: Directory, light: np.ndarray, pattern: np.ndarray | None, warn: Warn) -> None:
    """In place. The third list is meant for after demosaicing, so on a mosaic its planes are the filter's colours."""
    dropped = []
    for tag, number, parameters in _opcodes(raw):
        if not _is_applied(tag, number):
            dropped.append(number)
            continue
        try:
            _apply(number, parameters, light, pattern if tag == Base.OpcodeList3 else None)
        except (ValueError, struct.error):
            warn(Kind.DAMAGED("Its correction of {what} is damaged, and was ignored.", what=_name(number)))
    _warn_of(dropped, warn)


def warn_of_opcodes(raw: Directory, warn: Warn) -> None:
    """For a file that is developed with none of them."""
    _warn_of([number for _, number, _ in _opcodes(raw)], warn)


def _warn_of(numbers: list[int], warn: Warn) -> None:
    if what := " and ".join(dict.fromkeys(map(_name, numbers))):
        warn(Kind.DROPPED("Its correction of {what} is not applied.", what=what).routine())


def _name(number: int) -> str:
    return _NAMES.get(number, f"opcode {number}")


def _is_applied(tag: int, number: int) -> bool:
    """The first list is for codes as they are stored."""
    return tag != Base.OpcodeList1 and number in _CHANGES


def _opcodes(raw: Directory) -> Iterator[tuple[int, int, bytes]]:
    """Each one's list, number and parameters, up to the first that begins beyond its list."""
    for tag in (Base.OpcodeList1, Base.OpcodeList2, Base.OpcodeList3):
        block, position = raw.raw(tag), 4
        for _ in range(min(int.from_bytes(block[:4]), MAX_OPCODES)):
            if position + _HEADER.size > len(block):
                break
            number, size = _HEADER.unpack_from(block, position)
            position += _HEADER.size + size
            yield tag, number, block[position - size : position]


def _apply(number: int, parameters: bytes, light: np.ndarray, pattern: np.ndarray | None) -> None:
    height, width, count = light.shape
    area = np.s_[:, :]
    planes = range(count if pattern is None else int(pattern.max()) + 1)
    if number != _VIGNETTE:
        top, left, bottom, right, first, plane_count, down, across = _AREA.unpack_from(parameters)
        parameters, planes = parameters[_AREA.size :], planes[first : first + plane_count]
        if top < bottom and left < right:  # An empty area stands for the whole.
            area = np.s_[top:bottom:down, left:right:across]
    positions = [np.arange(height)[area[0]], np.arange(width)[area[1]]]
    for plane in planes:
        values = light[area][..., plane if pattern is None else 0]
        is_changed = pattern is None or filter_colours(pattern, height, width)[area] == plane
        np.copyto(
            values, _CHANGES[number](parameters, values, plane, positions, light.shape), where=is_changed
        )


def _gain_map(
    parameters: bytes, values: np.ndarray, plane: int, positions: list[np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """A coarse grid of gains, which is laid over the whole picture and interpolated."""
    rows, columns, *layout, planes = _MAP.unpack_from(parameters)
    if not (0 < rows <= MAX_MAP_POINTS and 0 < columns <= MAX_MAP_POINTS and planes):
        raise ValueError
    grid = np.frombuffer(parameters, ">f4", rows * columns * planes, _MAP.size).reshape(rows, columns, planes)
    gains = grid[..., min(plane, planes - 1)].astype(np.float32)
    if not (np.isfinite(layout).all() and np.isfinite(grid).all() and grid.min() >= 0):
        raise ValueError
    for axis, (spacing, origin) in enumerate(zip(layout[:2], layout[2:], strict=True)):
        last = gains.shape[axis] - 1
        at = np.clip(((positions[axis] + 0.5) / shape[axis] - origin) / max(spacing, 1e-9), 0, last)
        before = at.astype(int)
        low, high = gains.take(before, axis), gains.take(np.minimum(before + 1, last), axis)
        gains = low + (high - low) * np.expand_dims(at - before, 1 - axis).astype(np.float32)
    return np.asarray(values * gains)


def _vignette(
    parameters: bytes, values: np.ndarray, _plane: int, positions: list[np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """A polynomial in the square of the distance from the optical centre, where the farthest corner is at 1."""
    *terms, centre_x, centre_y = _finite(struct.unpack_from(">7d", parameters))
    down, across = (
        np.square(each + 0.5 - centre * side, dtype=np.float32)
        for each, centre, side in zip(positions, (centre_y, centre_x), shape, strict=False)
    )
    distance_squared = (down[:, None] + across) / max(down.max() + across.max(), 1)
    return np.asarray(values * np.polyval(np.array([*terms[::-1], 1], np.float32), distance_squared))


def _polynomial(parameters: bytes, values: np.ndarray, *_where: object) -> np.ndarray:
    """Lossy DNG stores its light on a curve, which this undoes."""
    degree = int.from_bytes(parameters[:4])
    if degree > _MAX_DEGREE:
        raise ValueError
    terms = _finite(struct.unpack_from(f">{degree + 1}d", parameters, 4))
    return np.asarray(np.polyval(np.array(terms[::-1], np.float32), values))


def _table(parameters: bytes, values: np.ndarray, *_where: object) -> np.ndarray:
    table = np.frombuffer(parameters, ">u2", int.from_bytes(parameters[:4]), 4)
    return np.asarray(np.interp(values * 65535, np.arange(len(table)), table / 65535))


def _finite(numbers: tuple[float, ...]) -> tuple[float, ...]:
    if not np.isfinite(numbers).all():
        raise ValueError
    return numbers


_CHANGES: dict[int, _Change] = {
    _GAIN_MAP: _gain_map,
    _VIGNETTE: _vignette,
    _POLYNOMIAL: _polynomial,
    _TABLE: _table,
}
