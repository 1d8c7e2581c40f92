"""Histogram adjustment (Ward Larson et al. 1997): equalisation that never exaggerates contrast."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_NITS
from ...kernels.thresholds import threshold_nits
from ..base import GlobalOperator, SceneLight
from ..curves import capped_shares
from ..parameters import parameter
from ..scene import Scene

DISPLAY_WHITE_NITS = 100.0
_SENSITIVITY_ROUNDS = 6


@dataclass(frozen=True)
class WardChoices:
    bins: int = parameter(100, "Number of histogram bins", 8, 256)
    display_contrast: float = parameter(100.0, "The display's white over its black", 10, 10_000)
    ceiling: str = parameter(
        "linear",
        "Limit contrast to the scene's, to what the eye would see in it, or not at all",
        choices=("linear", "sensitivity", "none"),
    )


@dataclass(frozen=True)
class Ward(WardChoices, GlobalOperator):
    name = "ward"
    summary = "Equalises the log histogram, but never above the scene's contrast (Ward Larson et al. 1997)"
    scene_light = SceneLight.REAL

    def curve(self, scene: Scene) -> np.ndarray:
        display_stops = math.log2(self.display_contrast)
        low, high = scene.histogram.range()
        # A scene that fits the display is scaled linearly; this split puts a flat one near middle grey.
        spare = max(display_stops - (high - low), 0.0)
        above = spare * min(2.4 / display_stops, 0.5)
        edges = np.linspace(low - spare + above, high + above, self.bins + 1)
        counts = np.diff(np.interp(edges, LOG_NITS, scene.histogram.cumulative))
        levels = np.concatenate(([0.0], np.cumsum(self._shares(counts, edges, display_stops))))
        over_black = np.exp2(display_stops * np.interp(LOG_NITS, edges, levels))
        return scene.display.to_signal((over_black - 1) / (self.display_contrast - 1))

    def _shares(self, counts: np.ndarray, edges: np.ndarray, display_stops: float) -> np.ndarray:
        """Each bin's share of the display's log range."""
        linear = (edges[1] - edges[0]) / display_stops
        shares = capped_shares(counts, 1.0 if self.ceiling == "none" else linear)
        if self.ceiling == "sensitivity":
            scene_threshold = _contrast_threshold(np.exp2((edges[:-1] + edges[1:]) / 2))
            for _ in range(_SENSITIVITY_ROUNDS):  # The ceiling depends on where the bin is shown.
                shown = DISPLAY_WHITE_NITS * np.exp2(display_stops * (np.cumsum(shares) - shares / 2 - 1))
                shares = capped_shares(counts, linear * _contrast_threshold(shown) / scene_threshold)
        return shares


def _contrast_threshold(nits: np.ndarray) -> np.ndarray:
    return np.asarray(threshold_nits(nits) / nits)
