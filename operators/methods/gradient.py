"""Gradient domain compression (Fattal et al. 2002): shrink the large gradients, and integrate again."""

from dataclasses import dataclass

import numpy as np

from ...kernels.kernel_table import KernelTable
from ...kernels.solvers.steps import DeviceArray
from ...kernels.solvers.systems import PoissonSystem
from ..curves import MIN_RANGE_STOPS
from ..parameters import parameter
from ..scene import Scene
from ..solving.levels import exposed
from ..solving.whole_frame import Cells, Problem, WholeFrameOperator

_COARSEST_SIDE = 32
# β is meant for a pyramid this deep. Other depths share out the same attenuation, so size changes no look.
_NOMINAL_LEVELS = 5
_MIN_MEAN_GRADIENT_STOPS = 0.01
_SHOWN_STOPS = 3.5  # Of the display signal, over the solution's robust range.


@dataclass(frozen=True)
class Gradient(WholeFrameOperator):
    name = "gradient"
    summary = "Attenuates large gradients at every scale and solves a Poisson equation (Fattal et al. 2002)"

    alpha: float = parameter(
        0.5, "α: gradients below this share of their level's mean are all treated alike", 0.01, 4
    )
    beta: float = parameter(0.9, "β: lower attenuates large gradients more; 1 leaves them alone", 0.5, 1)

    def bent(self, v: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
        """The solution is a logarithm. Shown as it is, it would lift the shadows and flatten the highlights."""
        return exposed((np.exp2(_SHOWN_STOPS * v) - 1) / (2**_SHOWN_STOPS - 1), bend_stops)

    def pose(self, scene: Scene, grid: Cells, log_nits: np.ndarray) -> Problem:
        fields, pyramid = scene.kernels.fields, gaussian_pyramid(scene.kernels, log_nits)
        magnitudes = [fields.gradient_magnitude(level) for level in pyramid]
        means = scene.follow("gradients", _mean_gradients(scene, log_nits, magnitudes))
        alphas = self.alpha * np.maximum(means, _MIN_MEAN_GRADIENT_STOPS)
        power = (self.beta - 1) * _NOMINAL_LEVELS / max(len(pyramid), 3)
        factor = attenuation(scene.kernels, magnitudes, alphas, alphas, power)
        min_range = MIN_RANGE_STOPS * scene.follow("factor", fields.plane_means(factor).item())
        return Problem(PoissonSystem(fields.attenuated_divergence(pyramid[0], factor)), factor, min_range)


def gaussian_pyramid(kernels: KernelTable, plane: np.ndarray) -> list[DeviceArray]:
    """From the plane itself down."""
    blurred, upload = kernels.fields.blurred, kernels.multigrid.upload
    pyramid = [upload(plane)]
    while min(pyramid[-1].shape) >= 2 * _COARSEST_SIDE:
        pyramid.append(upload(blurred(blurred(pyramid[-1]))[::2, ::2]))
    return pyramid


def attenuation(
    kernels: KernelTable, magnitudes: list[DeviceArray], alphas: np.ndarray, floors: np.ndarray, power: float
) -> DeviceArray:
    """Liang's eq. 12, multiplied up over a pyramid. No gradient counts as less than its level's floor."""
    factor = np.ones((1, 1), np.float32)
    for magnitude, alpha, floor in zip(magnitudes[::-1], alphas[::-1], floors[::-1], strict=True):
        factor = kernels.fields.resampled(factor, magnitude.shape[0], magnitude.shape[1], 0.5, 0.0, 0.0)
        kernels.fields.attenuate(factor, magnitude, alpha, floor, power)
    return factor


def _mean_gradients(scene: Scene, log_nits: np.ndarray, magnitudes: list[DeviceArray]) -> np.ndarray:
    """At each level. A caption's edges would count for much, so the surroundings of highlights are left out."""
    fields, summed = scene.kernels.fields, []
    if not scene.squeeze:
        return fields.plane_means(*magnitudes)
    nearness = log_nits > scene.squeeze.least_highlight
    for magnitude in magnitudes:
        nearness = fields.blurred(fields.blurred(scene.kernels.multigrid.upload(nearness)))
        weights = (1 - 8 * nearness).clip(1e-3)
        summed += [magnitude * weights, weights]
        nearness = nearness[::2, ::2]
    totals = fields.totals(*summed)
    return np.array(totals[::2] / totals[1::2], float)
