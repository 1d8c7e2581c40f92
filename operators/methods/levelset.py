"""Level-set tone mapping with detail refinement (Tai et al., section 3)."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import Field, Lattice, Mapping
from ..base import Operator, SceneLight
from ..curves import LIGHT_RATE_STOPS_PER_S, MIN_RANGE_STOPS, log_light_tone
from ..parameters import parameter
from ..scene import Scene
from .barladian import BarladianResponse

HISTOGRAM_BINS = 256
NOTABLE_DETAIL = 0.03
_SHOULDER_KNEE = 0.95  # Late, since the curve has a shoulder of its own and only detail passes it.


@dataclass(frozen=True)
class LevelsetChoices:
    steps: int = parameter(6, "Steps of the level-set flow; more take coarser detail", 0, 100)
    edge_stops: float = parameter(
        0.25, "Steps between pixels above this stay in the profile", 0.05, 2, unit="stops"
    )
    bright_percent: float = parameter(
        5.0, "100 / q: the share of the pixels that makes up the bright region", 0.1, 50, unit="%"
    )
    gain_bias: float = parameter(0.6, "b: higher gives the bright region more contrast", 0.01, 0.99)


@dataclass(frozen=True)
class Levelset(LevelsetChoices, BarladianResponse, Operator):
    name = "levelset"
    summary = "Barladian's curve on a level-set profile, with the fine detail put back (Tai et al.)"
    scene_light = SceneLight.REAL

    detail: float = parameter(1.0, "Contrast of the detail layer; 1 is the scene's", 0, 3)

    def analyse(self, scene: Scene) -> Mapping:
        kernels, size = scene.kernels, (scene.width, scene.height)
        # As `scene.log_luminance()`, but a device keeps this plane and those made from it.
        plane = kernels.point_samples.every_pixel(
            kernels.workers,
            scene.frame,
            size,
            scene.source_black,
            scene.gain_stops,
            scene.area_px,
            scene.squeeze,
        )
        profile = kernels.levelset.level_set_profile(kernels.workers, plane, self.steps, self.edge_stops)

        step = scene.sample_step_px
        sampled, levels = (
            kernels.multigrid.download(layer[scene.area_px.slices][::step, ::step])
            for layer in (plane, profile)
        )
        lit = sampled > scene.black
        levels, details = levels[lit], np.exp2((sampled - levels)[lit])

        log_response, light = self.responses(scene, self.adaptive_gain(scene, levels, details))
        response = np.exp2(scene.follow("response", log_response, LIGHT_RATE_STOPS_PER_S))
        light = scene.display.to_light(scene.follow_signal("curve", scene.display.to_signal(light)))
        tables, spread = np.array((response, light), np.float32), scene.follow("spread", _spread(details))
        kernels.levelset.recompose(
            kernels.workers, plane, profile, tables, spread.astype(np.float32), self.detail
        )
        tone = log_light_tone(scene.display, _SHOULDER_KNEE)
        return Mapping(tone, slope=0.0, field=Field(Lattice.of_blocks(1), plane))

    def adaptive_gain(self, scene: Scene, levels: np.ndarray, details: np.ndarray) -> float:
        """k / K_max by eq. 15 and 16, from samples of the profile and the detail."""
        low, high = scene.histogram.range(MIN_RANGE_STOPS)
        notable = levels[np.abs(details - 1) > NOTABLE_DETAIL]
        wanted = int(len(levels) * self.bright_percent / 100) + 1
        if len(notable) < wanted:
            return 0.0
        dimmest = float(np.partition(notable, -wanted)[-wanted])
        bins_below = min(
            max(math.floor((dimmest - low) / (high - low) * HISTOGRAM_BINS), 0), HISTOGRAM_BINS - 1
        )
        return float((bins_below / HISTOGRAM_BINS) ** math.log(self.gain_bias, 0.5))


def _spread(details: np.ndarray) -> np.ndarray:
    """detail_min, mean⁻, mean⁺ and detail_max, kept apart for a picture without detail."""
    below, above = details[details < 1], details[details >= 1]
    mean_below, mean_above = (float(part.mean()) if part.size else 1.0 for part in (below, above))
    least = below.min(initial=mean_below * (1 - NOTABLE_DETAIL))
    return np.array([least, mean_below, mean_above, above.max(initial=mean_above * (1 + NOTABLE_DETAIL))])
