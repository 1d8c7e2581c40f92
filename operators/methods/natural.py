"""A fixed photographic curve, for scene light whose exposure is known."""

from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import NITS
from ...kernels.signal import REFERENCE_WHITE_NITS
from ..base import GlobalOperator, SceneLight
from ..parameters import parameter
from ..scene import Scene

_MID_GREY = 0.18  # Of reference white in the scene, and of white on the display.


@dataclass(frozen=True)
class Natural(GlobalOperator):
    name = "natural"
    summary = "One fixed photographic curve for camera log and renders, which keeps the exposure as shot"
    scene_light = SceneLight.AS_EXPOSED
    adapts_to_exposure = False
    squeezes_highlights = False
    burns_to_white = True

    contrast: float = parameter(1.4, "Stops shown for each stop of the scene's shadows", 1, 2.5)
    white_stops: float = parameter(6.0, "Light above 18% grey that is shown as white", 3, 12, unit="stops")
    gain_stops: float = parameter(
        0.0, "Corrects the camera's exposure, before the curve", -6, 6, unit="stops"
    )

    def curve(self, scene: Scene) -> np.ndarray:
        """x / (a·x + b) in a power of the light, with a and b set by grey and white."""
        powered = (NITS * 2**self.gain_stops / (_MID_GREY * REFERENCE_WHITE_NITS)) ** self.contrast
        white = 2 ** (self.white_stops * self.contrast)
        a = (white - 1 / _MID_GREY) / (white - 1)
        return scene.display.to_signal(powered / (a * powered + 1 / _MID_GREY - a))
