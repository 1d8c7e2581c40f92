"""A curve ahead of a 3D table, which spreads the table's points over the stops of linear light."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

_ENTRIES = 65_536  # The most that the format allows. They lie evenly in light, so the shadows need them all.
_PROBES = np.exp2(np.arange(-60, 60, 0.125), dtype=np.float32)
_WHITE_SHARE, _SHADOW_SHARE = 0.998, 0.08  # Of the look's highest signal.
_HEADROOM = 4  # A coloured light's strongest channel is that much above its luminance.


class Shaper(NamedTuple):
    """Linear up to about `toe`, and logarithmic from there to `top`."""

    toe: float
    top: float

    @classmethod
    def for_look(cls, look: Callable[[np.ndarray], np.ndarray]) -> Self:
        """It spans the light over which the look's greys rise. `look` takes and gives rows of RGB."""
        greys = look(np.repeat(_PROBES[:, None], 3, axis=1))[:, 1]
        shadow, white = (
            float(_PROBES[np.argmax(greys >= share * greys.max())]) for share in (_SHADOW_SHARE, _WHITE_SHARE)
        )
        return cls(max(shadow, 2 * _HEADROOM * white / _ENTRIES), _HEADROOM * white)

    def entries(self) -> np.ndarray:
        return self.to_signal(np.linspace(0, self.top, _ENTRIES))

    def to_signal(self, light: np.ndarray) -> np.ndarray:
        return np.asarray(np.log1p(light.clip(0, self.top) / self.toe) / np.log1p(self.top / self.toe))

    def to_light(self, signal: np.ndarray) -> np.ndarray:
        return np.asarray(self.toe * np.expm1(signal * np.log1p(self.top / self.toe)))
