"""Equirectangular maps, whose left and right edges meet."""

import numpy as np

from .frame import Frame

_MIN_WIDTH_PX = 64
_BLENDED_SHARE = 0.25  # Of the width, on each side of the seam.
_NEARBY_COLUMNS = 4


def looks_equirectangular(frame: Frame) -> bool:
    """Few maps say what they are. They are twice as wide as high, and their edges differ as neighbours do."""
    if frame.width != 2 * frame.height or frame.width < _MIN_WIDTH_PX:
        return False
    plane = frame.planes[1 if frame.colour.matrix == "rgb" else 0]
    around_seam = np.hstack([plane[:, -_NEARBY_COLUMNS:], plane[:, :_NEARBY_COLUMNS]]).astype(np.float64)
    values = np.maximum(np.nan_to_num(around_seam, posinf=0), 0)
    steps = np.abs(np.diff(np.log(values + 0.01 * np.median(values) + 1e-30))).mean(axis=0)
    return bool(steps[_NEARBY_COLUMNS - 1] <= 2 * np.delete(steps, _NEARBY_COLUMNS - 1).max() + 0.01)


def half_turned(frame: Frame) -> Frame:
    """The same scene with its seam in the middle."""
    return frame.with_planes(np.roll(plane, _half_turn_px(frame, plane), axis=1) for plane in frame.planes)


def blend_over_seam(output: Frame, turned: Frame) -> None:
    """Fade towards the mapping of the half-turned scene, which has no edge where `output` has its own."""
    for plane, other in zip(output.planes, turned.planes, strict=True):
        reach = max(round(plane.shape[1] * _BLENDED_SHARE), 1)
        columns = np.arange(-reach, reach)
        weights = (0.5 + 0.5 * np.cos(np.pi * (columns + 0.5) / reach)).astype(np.float32)
        opposite = other[:, columns + _half_turn_px(output, plane)]
        blended = plane[:, columns] * (1 - weights) + opposite * weights
        plane[:, columns] = blended if plane.dtype.kind == "f" else np.rint(blended)


def _half_turn_px(frame: Frame, plane: np.ndarray) -> int:
    """An even number of pixels, so that subsampled chroma stays with its luma."""
    return frame.width // 4 * (2 if plane.shape[1] == frame.width else 1)
