"""Three planes as one array of pixels. NumPy takes several times as long over that."""

import numpy as np

from ..planes import Planes
from .vector.jit import bare_kernel


def interleaved(planes: Planes) -> np.ndarray:
    """(height, width, 3), from contiguous planes of one size and type."""
    pixels = np.empty((*planes[0].shape, 3), planes[0].dtype)
    _interleave(planes[0].ravel(), planes[1].ravel(), planes[2].ravel(), pixels.ravel())
    return pixels


@bare_kernel
def _interleave(first: np.ndarray, second: np.ndarray, third: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(first)):
        out[3 * i], out[3 * i + 1], out[3 * i + 2] = first[i], second[i], third[i]
