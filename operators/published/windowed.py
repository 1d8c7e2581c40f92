"""Linear windowed tone mapping as Shan et al. (2010) have it, with the enhancement and expansion of section 5."""

from dataclasses import dataclass

import numpy as np

from ...kernels.signal import PQ_PEAK_NITS, REFERENCE_WHITE_NITS
from ...kernels.solvers.steps import DeviceArray
from ...kernels.solvers.systems import WindowSystem
from ..display import SDR
from ..parameters import parameter
from ..scene import Scene
from ..solving.windows import MAX_STOPS, activity
from .base import Published, log_mean
from .solving import solved, stretched

_WHITE_CODE = 255


@dataclass(frozen=True)
class _Windows(Published):
    window: int = parameter(3, "Side of the windows", 3, 255, unit="px", odd=True)
    epsilon: float = parameter(0.1, "ε: how firmly each window's slope is held to the guidance", 0.01, 10)
    beta1: float = parameter(0.6, "β₁: exponent of the window's mean", 0, 1)
    beta2: float = parameter(0.2, "β₂: exponent of the window's deviation", 0, 0.5)
    beta3: float = parameter(0.1, "β₃: exponent of the pixel itself", 0, 0.5)

    def bracket(self, scene: Scene, image: DeviceArray, kappa: float) -> DeviceArray:
        """Of eq. 6."""
        exponents = (self.beta1, self.beta2, self.beta3)
        return activity(scene.kernels, image, self.window // 2, exponents, kappa, min_contrast=0.0)


@dataclass(frozen=True)
class Windowed(_Windows):
    name = "windowed"
    summary = "Equations 3 to 6 of Shan et al. (2010), stretched from the least value to the greatest"
    gives_codes = True

    kappa: float = parameter(0.05, "κ, where the log mean is 1", 0.001, 10)
    s: float = parameter(0.5, "Eq. 5's power of the colour ratios; the paper has 0.4 to 0.6", 0.1, 1)

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        multigrid = scene.kernels.multigrid
        image = multigrid.upload(np.clip(luminance / log_mean(luminance), 2**-MAX_STOPS, 2**MAX_STOPS))
        guidance, ones = 1 / self.bracket(scene, image, self.kappa), multigrid.allocate(image.shape) + 1
        stiffness = float(self.epsilon) / (guidance * guidance)  # Eq. 3
        return stretched(solved(WindowSystem(image, self.window // 2, guidance, stiffness, ones), scene))

    def colour_exponent(self) -> float:
        return self.s


@dataclass(frozen=True)
class Enhance(Windowed):
    name = "enhance"
    summary = "Section 5.1 of Shan et al. (2010), which is `windowed` with smaller exponents"

    beta1: float = parameter(0.4, "β₁: exponent of the window's mean", 0, 1)
    beta3: float = parameter(0.05, "β₃: exponent of the pixel itself", 0, 0.5)


@dataclass(frozen=True)
class Expand(_Windows):
    name = "expand"
    summary = "Equation 10 of Shan et al. (2010) on 8-bit codes, stretched from black to the peak"

    peak_nits: float = parameter(1000.0, "Luminance of the brightest pixel", 100, PQ_PEAK_NITS, unit="nits")

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        multigrid = scene.kernels.multigrid
        image = multigrid.upload(_WHITE_CODE * SDR.to_signal(luminance / REFERENCE_WHITE_NITS))
        guidance = self.bracket(scene, image, kappa=1.0)
        stiffness, weight = multigrid.allocate(image.shape) + float(self.epsilon), 1 / (guidance * guidance)
        return stretched(solved(WindowSystem(image, self.window // 2, guidance, stiffness, weight), scene))
