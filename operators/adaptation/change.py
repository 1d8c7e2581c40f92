"""How a frame differs from the one before: its motion, its exposure, and whether a cut lies between them."""

from typing import NamedTuple

import numpy as np

from ...kernels.kernel_table import KernelTable
from ..measuring import Measurement
from ..scene import Area

# Highlights that come out of the dark below the first level begin a fade-in, which is taken to end at the second.
FADE_IN_LOG_NITS = (3.0, 7.5)
_DARK_LOG_NITS = -2.0  # Too dark to tell one shot from another.
_CUT_MISMATCH, _CUT_MISMATCH_RISE, _CUT_CHANGED_SHARE = 0.55, 0.2, 0.25
_MIN_CELLS_INSIDE_BARS = 8
# A broadcast's lower third and logo stand still too, but are smaller.
_STILL_STOPS, _STILL_SHARE = 0.01, 0.25


class Change(NamedTuple):
    was_dark: bool = False
    is_dark: bool = False
    is_cut: bool = False
    is_first: bool = False  # No frame before it had any structure.
    is_same_shot: bool = False  # It was compared with an earlier frame, and found to follow it.
    motion_px: tuple[float, float] = (0.0, 0.0)
    exposure_stops: float = 0.0  # The change that the whole picture shares.


class CutDetector:
    """Black and white-out frames are passed over, so neither a fade nor a flash is a cut."""

    def __init__(self, kernels: KernelTable) -> None:
        self._kernels = kernels
        self._reference: np.ndarray | None = None  # The last thumbnail that had structure.
        # Of the edges after alignment, lately: 0 is the same picture, 0.7 and more an unrelated one.
        self._usual_mismatch = 0.0
        self._is_dark = False

    def compare(self, measured: Measurement, area_px: Area, restarts: bool) -> Change:
        if not (thumbnail := measured.thumbnail):
            return Change()
        is_dark = measured.top < (_DARK_LOG_NITS if measured.is_calibrated else measured.black + 1)
        change, self._is_dark = Change(self._is_dark, is_dark), is_dark
        before = None if restarts else self._reference
        self._reference = thumbnail.log_nits if thumbnail.has_structure else before
        if restarts or not thumbnail.has_structure:
            self._usual_mismatch = 0.0
            return change
        if before is None:
            is_sudden = measured.top >= FADE_IN_LOG_NITS[0] or not measured.is_calibrated
            return change._replace(is_cut=is_sudden and not is_dark, is_first=True)

        # Bars would match from one shot to the next, and not follow a fade.
        after, cell_px = thumbnail.log_nits, thumbnail.cell_px
        inside = tuple(slice(-(-edge.start // cell_px), edge.stop // cell_px) for edge in area_px.slices)
        if min(after[inside].shape) >= _MIN_CELLS_INSIDE_BARS:
            before, after = before[inside], after[inside]
        found = self._kernels.motion.match(
            before, after, min(after.shape[1] // 8, 5), min(len(after) // 8, 3)
        )
        mismatch = found.residual_edges / (found.own_edges + 1e-6)
        is_unrelated = mismatch > max(_CUT_MISMATCH, self._usual_mismatch + _CUT_MISMATCH_RISE)
        is_changed = is_unrelated and found.changed_share > _CUT_CHANGED_SHARE
        if is_changed and not is_dark and not _partly_stands_still(before, after):
            self._usual_mismatch = _CUT_MISMATCH  # Until the new shot shows how restless it is.
            return change._replace(is_cut=True)
        self._usual_mismatch = 0.0 if is_dark else (self._usual_mismatch + mismatch) / 2
        # Motion that no shift explains also moves the median, but the cells then disagree about it.
        agreement = min(max(2 * abs(found.median_residual) / (found.median_spread + 1e-6) - 1, 0.0), 1.0)
        motion_px = (found.shift_x * cell_px, found.shift_y * cell_px)
        return change._replace(
            is_same_shot=True, motion_px=motion_px, exposure_stops=found.median_residual * agreement
        )


def _partly_stands_still(before: np.ndarray, after: np.ndarray) -> bool:
    """As the desktop does round a window that opens. Shadows and clipped skies are alike in any two shots."""
    is_telling = (after > _DARK_LOG_NITS) & (after < after.max() - _STILL_STOPS)
    return bool((is_telling & (np.abs(after - before) < _STILL_STOPS)).mean() > _STILL_SHARE)
