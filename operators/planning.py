"""The one step that has memory: from each frame's measurement, in order, to how it is to be rendered."""

from dataclasses import replace

import numpy as np

from ..kernels.mapping import Rendering
from .adaptation.tracker import SceneTracker
from .base import Operator
from .scene import Scene


def plan_rendering(
    scene: Scene, operator: Operator, tracker: SceneTracker, exposure_stops: float
) -> Rendering:
    """For the scene that the tracker has just observed, with the user's exposure."""
    mapping = operator.analyse(scene)
    if scene.squeeze:
        mapping = scene.squeeze.undo(mapping)
    exposure_stops += tracker.exposure_stops

    def anew() -> Rendering:
        light = _expose(scene.display.to_light(mapping.tone.values), exposure_stops)
        return Rendering(mapping, replace(mapping.tone, values=light), scene.gain_stops, scene.source_black)

    return tracker.dead_band(scene.display)(mapping, scene.gain_stops, exposure_stops, anew)


def _expose(light: np.ndarray, stops: float) -> np.ndarray:
    """Scale display light; a gain above 1 rolls off toward white instead of clipping."""
    gain = 2.0 ** min(max(stops, -60.0), 60.0)
    exposed = gain * light / (1 + (gain - 1) * light) if gain > 1 else gain * light
    return np.where(exposed > 1e-12, exposed, 0.0)  # Denormal floats would slow the kernels.
