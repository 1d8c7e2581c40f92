"""Level-set tone mapping with detail refinement, as section 3 of Tai et al. has it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..methods.levelset import HISTOGRAM_BINS, NOTABLE_DETAIL, LevelsetChoices
from ..scene import Scene
from .barladian import TumblinRushmeier
from .base import Published, log_mean

_LOW_PASS_PX, _LOCAL_MEAN_PX = 5, 3


@dataclass(frozen=True)
class Levelset(LevelsetChoices, TumblinRushmeier, Published):
    name = "levelset"
    summary = "Equations 2 and 14 to 23 of Tai et al."

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        kernels, stops = scene.kernels, np.log2(luminance).astype(np.float32)
        # The paper leaves eq. 2's speed and steps open, so the flow is the default form's.
        flowed = kernels.levelset.level_set_profile(
            kernels.workers, kernels.multigrid.upload(stops), self.steps, self.edge_stops
        )
        log_profile = kernels.multigrid.download(flowed).astype(np.float64)
        profile, detail = np.exp2(log_profile), np.exp2(stops - log_profile)

        adaptation = log_mean(profile)
        k = self._bright_share(log_profile, detail) * 0.9 * adaptation / profile.max()  # Eq. 16 and 17
        response = self.response(profile, adaptation, k)
        surround = (response + _mean(response, _LOW_PASS_PX)) / 2  # Eq. 18
        shown = self.with_white_point(response, surround)
        mean = _mean(shown, _LOCAL_MEAN_PX)
        return np.asarray((mean + _contrast_gain(detail) * (shown - mean)) * detail)  # Eq. 19

    def _bright_share(self, log_profile: np.ndarray, detail: np.ndarray) -> float:
        """bias((H_size − r) / H_size), with r from eq. 15."""
        notable = log_profile[np.abs(detail - 1) > NOTABLE_DETAIL]
        counts = np.histogram(notable, HISTOGRAM_BINS, (log_profile.min(), log_profile.max()))[0]
        r = 1 + np.searchsorted(
            np.cumsum(counts[::-1]), detail.size * self.bright_percent / 100, side="right"
        )
        return float(max(1 - r / HISTOGRAM_BINS, 0) ** math.log(self.gain_bias, 0.5))


def _mean(plane: np.ndarray, side_px: int) -> np.ndarray:
    """Summed afresh at each pixel, since a running sum would keep a trace of the sun."""
    return np.asarray(ndimage.correlate(plane, np.full((side_px, side_px), side_px**-2), mode="nearest"))


def _contrast_gain(detail: np.ndarray) -> np.ndarray:
    """Eq. 20 to 23. As printed, eq. 23 is negative; the text wants a gain that falls to zero."""
    gain = np.abs(detail - 1) + 1
    for side, extreme in ((detail >= 1, detail.max()), (detail < 1, detail.min())):
        mean = detail[side].mean() if side.any() else extreme
        beyond = side & (np.abs(detail - 1) > abs(mean - 1))
        gain[beyond] = mean * (extreme - detail[beyond]) / (extreme - mean)
    return np.asarray(gain)
