"""What an operator is: frozen parameters, and a function from a scene to a mapping."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from ..kernels.mapping import Mapping, Table
from .scene import Scene

# The codes of an operator that `gives_codes` go to light and back by this power, which keeps ratios between them.
CODE_GAMMA = 2.2


class SceneLight(Enum):
    """The level at which an operator sees linear light that has not been graded."""

    ASSUMED = auto()  # Each shot's log mean is brought to one level.
    REAL = auto()  # In cd/m² where the file or the user gives them, and otherwise assumed.
    AS_EXPOSED = auto()  # 1.0 is reference white, so 0.18 is middle grey.


@dataclass(frozen=True)
class Operator(ABC):
    """Holds no state: whatever must last from frame to frame lives in the scene's history."""

    name: ClassVar[str]
    summary: ClassVar[str]
    # True where a pixel's result depends on its colour and not on its place, apart from `Mapping.detail`.
    is_global: ClassVar[bool] = False
    # True: changes of overall exposure are taken out of what `analyse` sees and put back on its
    # result, so that fades and flashes survive. False: it sees the luminance as it was graded.
    adapts_to_exposure: ClassVar[bool] = True
    scene_light: ClassVar[SceneLight] = SceneLight.ASSUMED
    # True: in video, it sees small highlights squeezed into a fixed room, so that they move nothing else.
    squeezes_highlights: ClassVar[bool] = True
    # False for an operator whose colours are known to fit the display already.
    compresses_gamut: ClassVar[bool] = True
    # True where light that fits an HDR display is never brightened or paled.
    keeps_light: ClassVar[bool] = False
    # True where luminance is a promise: colours that are too bright are then only whitened, never dimmed.
    keeps_luminance: ClassVar[bool] = False
    # At 1 the brightest light is white whatever its colour, as on film. At 0 fire and neon stay coloured, but flat.
    burns_to_white: ClassVar[float] = 0.0
    # True: each channel is simply cut to the display's range, as in most papers, whatever that does to hue.
    clips_channels: ClassVar[bool] = False
    # True for the forms in `published/`. The next two are for them.
    is_published: ClassVar[bool] = False
    # True where a paper colours display codes, not light.
    gives_codes: ClassVar[bool] = False
    # A paper's own weights, which take the place of BT.709's.
    luminance_weights: ClassVar[tuple[float, float, float] | None] = None

    @abstractmethod
    def analyse(self, scene: Scene) -> Mapping: ...


@dataclass(frozen=True)
class GlobalOperator(Operator):
    """One curve for the whole picture, steadied over time."""

    is_global = True

    @abstractmethod
    def curve(self, scene: Scene) -> np.ndarray:
        """The display signal, 0…1, at each point of LOG_NITS, as if this frame were a still."""

    def analyse(self, scene: Scene) -> Mapping:
        wanted = scene.cached("curve", lambda: self.curve(scene))
        return Mapping(Table(scene.follow_signal("curve", wanted)))
