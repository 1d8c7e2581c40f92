"""What the published forms share: every pixel's luminance goes in, and what the paper shows comes out."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...kernels.mapping import Field, Lattice, Mapping, Table
from ..base import CODE_GAMMA, Operator
from ..curves import IDENTITY
from ..measuring import ZERO_LOG
from ..scene import Scene

_CURVE_POINTS = 16_385
_LEAST_RANGE = 1.0001  # The papers divide by the picture's range, so one without any is shown as mid grey.


@dataclass(frozen=True)
class Published(Operator):
    """Has no memory and no safeguards. Colours are (channel / luminance)^s times the result, and are then clipped.

    The result runs from 0 to 1. It is display light, or with `gives_codes` the codes themselves.
    """

    is_published = clips_channels = True
    adapts_to_exposure = squeezes_highlights = compresses_gamut = False

    @abstractmethod
    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        """The result at each pixel."""

    def colour_exponent(self) -> float:
        return 1.0

    def analyse(self, scene: Scene) -> Mapping:
        luminance = true_luminance(scene)
        if luminance.max() < _LEAST_RANGE * luminance.min():
            return Mapping(Table(np.full(2, 0.5)))
        return self._mapping(luminance, scene)

    def _mapping(self, luminance: np.ndarray, scene: Scene) -> Mapping:
        signal = self._signal(self.tone_map(luminance, scene), scene).astype(np.float32)
        every_pixel = Field(Lattice.of_blocks(1), signal)
        return Mapping(IDENTITY, slope=0.0, field=every_pixel, chroma_power=self._chroma_power())

    def _signal(self, result: np.ndarray, scene: Scene) -> np.ndarray:
        return np.clip(result, 0, 1) if self.gives_codes else scene.display.to_signal(result)

    def _chroma_power(self) -> float:
        return self.colour_exponent() * (CODE_GAMMA if self.gives_codes else 1)


@dataclass(frozen=True)
class PublishedCurve(Published):
    """One curve for the whole picture, which is held level beyond its darkest and brightest pixels."""

    is_global = True

    @abstractmethod
    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        """The result at luminances that reach from the picture's darkest to its brightest."""

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        return self.curve(luminance, luminance)

    def _mapping(self, luminance: np.ndarray, scene: Scene) -> Mapping:
        darkest, brightest = luminance.min(), luminance.max()
        signal = self._signal(self.curve(np.geomspace(darkest, brightest, _CURVE_POINTS), luminance), scene)
        first, last = np.log2((darkest, brightest)) - scene.to_stated_stops
        return Mapping(Table(signal, float(first), float(last)), chroma_power=self._chroma_power())


def true_luminance(scene: Scene) -> np.ndarray:
    """Of every pixel, in float64: in cd/m² where that is known, and otherwise as the file's numbers stand.

    A pixel without light has no logarithm, so it counts as the darkest that has some. It is still shown black.
    """
    stops = scene.frame.log_luminance(1, False, ZERO_LOG).astype(np.float64)
    darkest = stops.min(where=stops > ZERO_LOG, initial=stops.max())
    return np.asarray(np.exp2(np.maximum(stops, darkest) + scene.gain_stops + scene.to_stated_stops))


def log_mean(luminance: np.ndarray) -> float:
    return float(np.exp(np.log(luminance).mean()))
