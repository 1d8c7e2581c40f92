"""Barladian's operator (Tai et al., section 3.3): revised Tumblin–Rushmeier, then a white point."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_NITS
from ..base import GlobalOperator, SceneLight
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene

DISPLAY_WHITE_NITS = 100.0


def contrast_sensitivity(adaptation_nits: float) -> float:
    """Eq. 9."""
    return min(1.855 + 0.4 * math.log10(adaptation_nits + 2.3e-5), 2.655)


@dataclass(frozen=True)
class BarladianDisplay:
    display_adaptation_nits: float = parameter(
        20.0, "L_da: what the viewer is adapted to, where white is 100", 2, 100, unit="nits"
    )
    display_contrast: float = parameter(100.0, "C_max: the display's white over its black", 10, 1000)
    white_level: float = parameter(0.98, "L_dwt: the display light given to the scene's white", 0.5, 1)


@dataclass(frozen=True)
class BarladianResponse(BarladianDisplay):
    """The curve, which the level-set operator builds on."""

    def responses(self, scene: Scene, gain: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """log2 L_d (eq. 14, or 6 without gain) and L_df (eq. 10) on LOG_NITS; `gain` is k / K_max."""
        mean, white = scene.histogram.log_mean, scene.histogram.range(MIN_RANGE_STOPS)[1]
        scene_gamma = contrast_sensitivity(2**mean)
        display_gamma = contrast_sensitivity(self.display_adaptation_nits)
        # Eq. 7; eq. 8's denominator is eq. 9 for every allowed L_da.
        scale = math.sqrt(self.display_contrast) ** (scene_gamma / display_gamma - 1)
        log_nits = np.append(LOG_NITS, white)
        ratio = log_nits - mean
        if gain:  # Held above white, where eq. 14's denominator would pass through zero.
            ratio -= np.log2(1 - 0.9 * gain * np.exp2(np.minimum(log_nits - white, 0)))
        anchor = math.log2(scale * self.display_adaptation_nits / DISPLAY_WHITE_NITS)
        log_response = anchor + scene_gamma / display_gamma * ratio
        response = np.exp2(log_response)
        at_white = response[-1]
        burn = abs((self.white_level - 1) * at_white + self.white_level) / at_white**2  # Eq. 13, inverted
        return log_response[:-1], (response * (1 + burn * response) / (1 + response))[:-1]


@dataclass(frozen=True)
class Barladian(BarladianResponse, GlobalOperator):
    name = "barladian"
    summary = "Matches perceived brightness, so dim scenes stay dim, with a white point (Barladian 2003)"
    scene_light = SceneLight.REAL

    def curve(self, scene: Scene) -> np.ndarray:
        return scene.display.to_signal(self.responses(scene)[1])
