"""The one step that has memory: from each frame's measurement, in order, to how it is to be rendered."""

from dataclasses import replace

import numpy as np

from ..kernels.mapping import Mapping, Rendering, Table
from .adaptation.tracker import SceneTracker
from .base import Operator
from .scene import Scene

_DETAIL_STEP_STOPS = 0.25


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
        return Rendering(
            mapping,
            replace(mapping.tone, values=light),
            scene.gain_stops,
            scene.source_black,
            _detail_gains(mapping, scene),
            scene.is_still,
        )

    return tracker.dead_band(scene.display)(mapping, scene.gain_stops, exposure_stops, anew)


def _detail_gains(mapping: Mapping, scene: Scene) -> Table | None:
    """What undoes the curve's slope in stops, as far as the mapping allows. No detail ends larger than it began."""
    if not mapping.detail:
        return None
    tone = mapping.tone
    edges = np.linspace(tone.first, tone.last, round((tone.last - tone.first) / _DETAIL_STEP_STOPS) + 1)
    slopes = np.diff(np.log2(np.maximum(scene.display.to_light(tone(edges)), 1e-30))) / (edges[1] - edges[0])
    first, last = edges[[0, -1]] + np.array([0.5, -0.5]) * _DETAIL_STEP_STOPS - scene.gain_stops
    return Table(1 / np.clip(slopes, 1 / (1 + mapping.detail), 1) - 1, first, last)


def _expose(light: np.ndarray, stops: float) -> np.ndarray:
    """Scale display light; a gain above 1 rolls off toward white instead of clipping."""
    gain = 2.0 ** min(max(stops, -60.0), 60.0)
    exposed = gain * light / (1 + (gain - 1) * light) if gain > 1 else gain * light
    return np.where(exposed > 1e-12, exposed, 0.0)  # Denormal floats would slow the kernels.
