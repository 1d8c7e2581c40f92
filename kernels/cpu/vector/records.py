"""Named tuples as NumPy records, which a kernel takes as one pointer.

numba passes a tuple field by field through every call, and that was most of the code that it compiled.
"""

import struct
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Fields = TypeVar("Fields", bound=tuple[Any, ...])


def as_record(fields: Fields) -> Fields:
    """It has the same attributes inside a kernel. Each shape of its arrays is compiled anew, so keep them fixed."""
    return np.array([fields], _dtype(fields))[0]  # type: ignore[no-any-return]


def starting_with(record: Fields, integers: Sequence[int]) -> Fields:
    """A copy whose first fields are these. NumPy itself would copy and set them one by one, far more slowly."""
    original: Any = record
    changed = bytearray(original.tobytes())
    struct.pack_into(f"{len(integers)}q", changed, 0, *integers)
    return np.frombuffer(changed, original.dtype)[0]  # type: ignore[no-any-return]


def _dtype(value: Any) -> Any:
    if hasattr(value, "_fields"):
        return np.dtype([(name, _dtype(each)) for name, each in value._asdict().items()], align=True)
    if isinstance(value, list):
        return np.dtype((_dtype(value[0]), len(value)))
    if isinstance(value, np.ndarray):
        return np.dtype((np.float32, value.shape))
    return np.dtype(np.float64 if isinstance(value, float) else np.int64)
