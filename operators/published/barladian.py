"""Barladian's operator (2003) as section 3.3 of Tai et al. has it."""

from dataclasses import dataclass

import numpy as np

from ..methods.barladian import DISPLAY_WHITE_NITS, BarladianDisplay, contrast_sensitivity
from .base import PublishedCurve, log_mean


@dataclass(frozen=True)
class TumblinRushmeier(BarladianDisplay):
    def response(self, at: np.ndarray, adaptation: float, k: float = 0.0) -> np.ndarray:
        """L_d as a share of display white, by eq. 14, which is eq. 6 where k is 0."""
        exponent = contrast_sensitivity(adaptation) / contrast_sensitivity(self.display_adaptation_nits)
        m = np.sqrt(self.display_contrast) ** (exponent - 1)  # Eq. 7 and 8
        nits = m * self.display_adaptation_nits * (at / (adaptation - k * at)) ** exponent
        return np.asarray(nits / DISPLAY_WHITE_NITS)

    def with_white_point(self, response: np.ndarray, surround: np.ndarray) -> np.ndarray:
        """Eq. 17, which is eq. 10 where the surround is the response. The greatest response is white."""
        white = response.max()
        white_squared = white**2 / max(
            abs((self.white_level - 1) * white + self.white_level), 1e-12
        )  # Eq. 13
        return np.asarray(response * (1 + response / white_squared) / (1 + surround))


@dataclass(frozen=True)
class Barladian(TumblinRushmeier, PublishedCurve):
    name = "barladian"
    summary = "Equations 6 to 13 of Tai et al."

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        response = self.response(at, log_mean(luminance))
        return self.with_white_point(response, response)
