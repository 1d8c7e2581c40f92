"""A frame's luminance histogram, and the curve that was applied to it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_NITS, Rendering
from ...operators.adaptation.histogram import Histogram
from ...operators.scene import Scene
from ..colour.matrices import TRANSFER_FUNCTIONS
from ..frame import Frame

NITS_RANGE = (0.01, 10_000.0)
_BINS = 96
_EDGES = np.linspace(math.log2(NITS_RANGE[0]), math.log2(NITS_RANGE[1]), _BINS + 1)
_CENTRES = (_EDGES[:-1] + _EDGES[1:]) / 2
_MIN_SAMPLES = 12  # For a bin's percentiles to mean something.


@dataclass(frozen=True)
class Tones:
    """What the chart needs of a frame. It is cheap to take, and the work waits until somebody looks."""

    histogram: Histogram
    samples: np.ndarray
    sample_codes: np.ndarray  # The output's luma at the same points.
    rendering: Rendering
    is_calibrated: bool

    @classmethod
    def of(cls, scene: Scene, rendering: Rendering, output: Frame) -> Tones:
        step, (left, top) = scene.sample_step_px, scene.sample_origin_px
        codes = output.planes[0][top::step, left::step].copy()
        return cls(scene.whole_histogram, scene.samples, codes, rendering, scene.is_calibrated)

    def chart(self) -> dict[str, object]:
        """Lists over bins that are even in log luminance: the share of the pixels, and the sRGB code, 0…1.

        A local operator has no one curve, so it gets its pixels' median, and a band that holds 80% of them.
        """
        rendering, mapping = self.rendering, self.rendering.mapping
        # Graded light is drawn at its own nits; scene light at the level that it was given.
        gain_stops = rendering.gain_stops if self.is_calibrated else 0.0
        below = np.interp(_EDGES + gain_stops, LOG_NITS, self.histogram.cumulative)
        chart: dict[str, object] = {
            "nits": NITS_RANGE,
            "is_calibrated": self.is_calibrated,
            "shares": _listed(np.diff(below), 5),
        }
        if mapping.is_local:
            low, middle, high = self._percentiles(gain_stops)
            return chart | {"curve": _listed(middle), "band": [_listed(low), _listed(high)]}
        guide = mapping.guide(_CENTRES + gain_stops) if mapping.guide else _CENTRES + gain_stops
        codes = TRANSFER_FUNCTIONS["srgb"].to_signal(rendering.light(mapping.slope * guide))
        return chart | {"curve": _listed(codes), "band": None}

    def _percentiles(self, gain_stops: float) -> np.ndarray:
        bins = np.floor((self.samples - gain_stops - _EDGES[0]) / (_EDGES[1] - _EDGES[0])).astype(int)
        inside = (bins >= 0) & (bins < _BINS)
        counts = np.bincount(bins[inside] * 256 + self.sample_codes[inside], minlength=_BINS * 256)
        running = counts.reshape(_BINS, 256).cumsum(axis=1)
        codes = np.array([(running >= share * running[:, -1:]).argmax(axis=1) for share in (0.1, 0.5, 0.9)])
        return np.where(running[:, -1] >= _MIN_SAMPLES, codes / 255, np.nan)


def _listed(values: np.ndarray, digits: int = 4) -> list[float | None]:
    return [round(value, digits) if math.isfinite(value) else None for value in values.tolist()]
