"""The pixels from which a frame's statistics are taken."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..scene import Area

_STILL_SAMPLES = 1_000_000
# The most along a video's longer and shorter sides. Bars in a 16:9 frame then seldom change the step.
_VIDEO_SAMPLES_ALONG, _VIDEO_SAMPLES_ACROSS, _MIN_VIDEO_SAMPLES = 194, 110, 13_500


class SamplePoints(NamedTuple):
    """A percentile of a few thousand samples depends on which they are, so black bars must not change that.

    The lattice therefore passes through the frame's centre, and in video its step follows the picture inside
    the bars.
    """

    size: tuple[int, int]
    step_px: int
    origin_px: tuple[int, int]

    @classmethod
    @lru_cache(maxsize=16)
    def of(
        cls, size: tuple[int, int], is_still: bool, picture: tuple[int, int] | None = None
    ) -> SamplePoints:
        width, height = picture or size
        if is_still:
            step = math.sqrt(width * height / _STILL_SAMPLES)
        else:
            step = max(max(width, height) / _VIDEO_SAMPLES_ALONG, min(width, height) / _VIDEO_SAMPLES_ACROSS)
            step = min(step, math.sqrt(width * height / _MIN_VIDEO_SAMPLES))
        step_px = max(round(step), 1)
        return cls(size, step_px, (size[0] // 2 % step_px, size[1] // 2 % step_px))

    def inside(self, lit: Area) -> SamplePoints:
        """A video's points for the picture that these found. A title on black is not a small picture."""
        top, bottom, left, right = self.area_px(lit)
        width, height = self.size
        picture = (
            max(width - 2 * min(left, width - right), width // 2),
            max(height - 2 * min(top, height - bottom), height // 2),
        )
        return self.of(self.size, False, picture)

    def without_rim(self, samples: np.ndarray, lit: Area, black: float) -> np.ndarray:
        """The picture's outermost samples are made black: one dim line at a bar's edge would set the range."""
        if self.step_px == 1:
            return samples
        inside, trimmed = lit.inset(1).slices, np.full_like(samples, black)
        trimmed[inside] = samples[inside]
        return trimmed if trimmed.max() > black else samples

    def area_px(self, cells: Area) -> Area:
        """From the first lit sample to the last, or to the frame's edge where there is no bar."""

        def span(first: int, stop: int, axis: int) -> tuple[int, int]:
            at = range(self.origin_px[axis], self.size[axis], self.step_px)
            return at[first] if first else 0, self.size[axis] if stop == len(at) else at[stop - 1] + 1

        return Area(*span(cells.top, cells.bottom, 1), *span(cells.left, cells.right, 0))
