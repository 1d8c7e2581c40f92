"""A TIFF directory's fields as they are stored. Pillow's cuts short those whose type it does not expect."""

import struct

import numpy as np

from .layout import Data

MAX_FIELDS = 4096
_TYPES = {
    **{1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "2u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "2i4"},
    **{11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8"},
}
_ASCII = 2
_BIG_TIFF = (b"II+\0", b"MM\0+")


class Directory:
    """The first, or that at `offset`, of TIFF, BigTIFF or JPEG XR. A field that overruns the file is absent."""

    def __init__(self, data: Data, offset: int | None = None) -> None:
        self._data, self.byte_order = data, ">" if data[:2] == b"MM" else "<"
        self._fields: dict[int, tuple[int, int, int]] = {}
        word, count_type = ("Q", "Q") if data[:4] in _BIG_TIFF else ("I", "H")
        word_bytes = struct.calcsize(word)
        entry = struct.Struct(f"{self.byte_order}HH{word}{word}")
        try:
            if offset is None:
                (offset,) = struct.unpack_from(self.byte_order + word, data, word_bytes)
            (count,) = struct.unpack_from(self.byte_order + count_type, data, offset)
        except (struct.error, OverflowError):
            return
        self.offset, first = offset, offset + struct.calcsize(count_type)
        for index in range(min(count, MAX_FIELDS, (len(data) - first) // entry.size)):
            at = first + index * entry.size
            tag, kind, length, pointer = entry.unpack_from(data, at)
            if kind in _TYPES:
                size = length * np.dtype(_TYPES[kind]).itemsize
                start = pointer if size > word_bytes else at + 4 + word_bytes
                if size and start + size <= len(data):
                    self._fields[tag] = (kind, start, start + size)

    def __contains__(self, tag: int) -> bool:
        return tag in self._fields

    def raw(self, tag: int) -> bytes:
        return self._data[slice(*self._fields[tag][1:])] if tag in self else b""

    def field(self, tag: int) -> tuple[int, int, bytes | list[float]]:
        """Its type, its count and its values, as tifffile writes them. A fraction is two numbers."""
        kind, values = self._fields[tag][0], self._values(tag)
        return kind, len(values), self.raw(tag) if kind == _ASCII else values.ravel().tolist()

    def _values(self, tag: int) -> np.ndarray:
        return np.frombuffer(self.raw(tag), self.byte_order + _TYPES[self._fields[tag][0]])

    def numbers(self, tag: int, *default: float) -> np.ndarray:
        """As finite float64."""
        if tag not in self:
            return np.array(default, float)
        with np.errstate(all="ignore"):
            values = self._values(tag).astype(float)
            values = values[:, 0] / values[:, 1] if values.ndim == 2 else values
        return np.nan_to_num(values, posinf=0, neginf=0)

    def integer(self, tag: int, default: int = 0) -> int:
        return int(self.numbers(tag, default)[0])
