"""No tone mapping: what `auto` uses for a picture that is already SDR."""

from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import LOG_MAX, LOG_MIN, NITS, Mapping, Table
from ...kernels.signal import REFERENCE_WHITE_NITS
from ..base import Operator, SceneLight
from ..scene import Scene


@dataclass(frozen=True)
class Unchanged(Operator):
    name = "none"
    summary = "Converts the encoding only; light above reference white is clipped"
    is_global = True
    scene_light = SceneLight.AS_EXPOSED
    adapts_to_exposure = False
    squeezes_highlights = False
    compresses_gamut = False

    def analyse(self, scene: Scene) -> Mapping:
        # The table ends at white, so that interpolation does not round off the corner there.
        light = NITS / NITS[-1]
        stops_to_white = float(np.log2(REFERENCE_WHITE_NITS)) - LOG_MAX
        return Mapping(
            Table(scene.display.to_signal(light), LOG_MIN + stops_to_white, LOG_MAX + stops_to_white)
        )
