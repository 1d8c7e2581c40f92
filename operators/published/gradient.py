"""Gradient domain compression (Fattal et al. 2002) as section 3.2 of Liang has it."""

from dataclasses import dataclass

import numpy as np

from ...kernels.solvers.systems import PoissonSystem
from ..methods.gradient import attenuation, gaussian_pyramid
from ..parameters import parameter
from ..scene import Scene
from .base import Published
from .solving import solved, stretched

_LEAST_GRADIENT = 1e-4  # Eq. 12 has no value where the picture is flat.


@dataclass(frozen=True)
class Gradient(Published):
    name = "gradient"
    summary = (
        "Liang's equations 10 to 18 over Fattal's pyramid, stretched from the least value to the greatest"
    )
    gives_codes = True

    alpha: float = parameter(0.1, "α, as a share of each level's mean gradient", 0.01, 4)
    beta: float = parameter(0.85, "β: lower attenuates large gradients more; 1 leaves them alone", 0.5, 1)
    s: float = parameter(0.5, "The power of the colour ratios; Fattal et al. have 0.4 to 0.6", 0.1, 1)

    def tone_map(self, luminance: np.ndarray, scene: Scene) -> np.ndarray:
        fields = scene.kernels.fields
        pyramid = gaussian_pyramid(scene.kernels, np.log(luminance / luminance.max()))
        magnitudes = [fields.gradient_magnitude(level) for level in pyramid]
        alphas = self.alpha * np.maximum(fields.plane_means(*magnitudes), _LEAST_GRADIENT)
        floors = np.full_like(alphas, _LEAST_GRADIENT)
        factor = attenuation(scene.kernels, magnitudes, alphas, floors, self.beta - 1)
        compressed = solved(PoissonSystem(fields.attenuated_divergence(pyramid[0], factor)), scene)
        return stretched(np.exp(compressed - compressed.max()))

    def colour_exponent(self) -> float:
        return self.s
