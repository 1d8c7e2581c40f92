"""A line in every window, all solved for at once (Shan et al. 2010): what its three uses share."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...kernels.errors import UsageError
from ...kernels.kernel_table import KernelTable
from ...kernels.notices import Kind
from ...kernels.signal import REFERENCE_WHITE_NITS
from ...kernels.solvers.steps import DeviceArray
from ...kernels.solvers.systems import WindowSystem
from ..parameters import parameter
from ..scene import Scene
from .levels import biased
from .whole_frame import Cells, Problem, WholeFrameOperator

_MIN_CONTRAST = 0.02  # A window flatter than this holds only noise, and is boosted no further.
MAX_STOPS = 20.0  # From the log mean: squares must stay well inside float32.
_MAX_GUIDANCE_EDIT = 100.0
WHITE_LOG_NITS = math.log2(REFERENCE_WHITE_NITS)
DEPTH_STOPS = 14.0  # Below white; 8-bit codes end before that.
GAMMA = 2.4
# Of the signal. A picture with less keeps its contrast, rather than being fitted by its noise.
MIN_SPAN = 0.4


@dataclass(frozen=True)
class WindowedOperator(WholeFrameOperator):
    """What compression, enhancement and expansion share."""

    window: int = parameter(
        3, "Side of the windows, in cells of the grid; time grows with its square", 3, 255, odd=True
    )
    epsilon: float = parameter(0.1, "ε: how firmly each window's slope is held to the guidance", 0.01, 10)
    beta1: float = parameter(0.6, "β₁: exponent of the window's mean", 0, 1)
    beta2: float = parameter(0.2, "β₂: exponent of the window's deviation", 0, 0.5)
    beta3: float = parameter(0.1, "β₃: exponent of the pixel itself", 0, 0.5)
    # Planes as large as the picture. Guidance multiplies c; fixed holds display signals, NaN where free.
    guidance: np.ndarray | None = field(default=None, compare=False, repr=False, metadata={"array": True})
    fixed: np.ndarray | None = field(default=None, compare=False, repr=False, metadata={"array": True})

    def activity(self, scene: Scene, image: DeviceArray, kappa: float) -> DeviceArray:
        exponents = (self.beta1, self.beta2, self.beta3)
        return activity(scene.kernels, image, self.window // 2, exponents, kappa, _MIN_CONTRAST)

    def edited(self, scene: Scene, grid: Cells, slope: DeviceArray) -> DeviceArray:
        if self.guidance is None:
            return slope
        factors = _checked("guidance", self.guidance, scene)
        if not (factors.min() >= 1 / _MAX_GUIDANCE_EDIT and factors.max() <= _MAX_GUIDANCE_EDIT):
            raise UsageError(
                f"guidance must hold factors from {1 / _MAX_GUIDANCE_EDIT:g} to {_MAX_GUIDANCE_EDIT:g}."
            )
        return slope * scene.kernels.multigrid.upload(_on_grid(factors, grid))

    def pinned(self, scene: Scene, grid: Cells) -> np.ndarray | None:
        if self.fixed is None:
            return None
        signals = _checked("fixed", self.fixed, scene)
        if np.any(np.abs(signals - 0.5) > 0.5):
            raise UsageError(
                "fixed must hold display signals from 0 to 1, and NaN for the pixels that are free."
            )
        pins = _on_grid(signals, grid)
        return None if np.isnan(pins).all() else pins

    def compression(
        self, scene: Scene, grid: Cells, stops: np.ndarray, kappa: float, min_stops: float
    ) -> Problem:
        """Eq. 3 and 6, for log2 of the paper's Iʰ. A picture counts as spanning `min_stops` at least."""
        image = scene.kernels.multigrid.upload(np.exp2(np.clip(stops, -MAX_STOPS, MAX_STOPS)))
        slope = self.edited(scene, grid, 1 / self.activity(scene, image, kappa))
        stiffness = float(self.epsilon) / (slope * slope)
        system = WindowSystem(
            image, self.window // 2, slope, stiffness, scene.kernels.multigrid.allocate(image.shape) + 1
        )
        slopes = slope * image * np.float32(math.log(2))
        return Problem(
            system, slopes, min_stops * scene.follow("slope", scene.kernels.fields.plane_means(slopes).item())
        )


@dataclass(frozen=True)
class SdrWindowedOperator(WindowedOperator):
    squeezes_highlights = False
    compresses_gamut = False

    def bend_limits(self, scene: Scene) -> tuple[float, float]:
        return -1.5, 1.5

    def bent(self, v: np.ndarray, bend_stops: np.ndarray | float) -> np.ndarray:
        return biased(v, bend_stops)

    def clipping_range(self, scene: Scene) -> tuple[float, float]:
        white = WHITE_LOG_NITS + scene.gain_stops * scene.is_calibrated
        if scene.whole_histogram.range()[1] > white + 0.5:
            scene.warn(
                Kind.ADVICE(
                    "{operator} is for ordinary pictures, and clips this one's HDR highlights. Use convert.",
                    operator=self.name,
                )
            )
        return white - DEPTH_STOPS, white


def activity(
    kernels: KernelTable,
    image: DeviceArray,
    radius: int,
    exponents: tuple[float, float, float],
    kappa: float,
    min_contrast: float,
) -> DeviceArray:
    """The bracket of eq. 6. A window's deviation counts as at least `min_contrast` of its mean."""
    rise, variance, unused = (kernels.multigrid.allocate(image.shape) for _ in range(3))
    radius = min(radius, max(image.shape))
    kernels.windows.window_moments(image, radius, rise, unused)
    kernels.windows.window_moments(kernels.fields.blurred(image), radius, unused, variance)
    beta1, beta2, beta3 = map(float, exponents)
    return kernels.fields.activity(image, rise, variance, (beta1, beta2, beta3), min_contrast, kappa)


def gamma_signal(log_nits: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp2((log_nits - np.float32(WHITE_LOG_NITS)) / np.float32(GAMMA)))


def _checked(name: str, given: object, scene: Scene) -> np.ndarray:
    shape = (scene.height, scene.width)
    if not isinstance(given, np.ndarray) or given.shape != shape or given.dtype.kind not in "fiu":
        found = f"{given.dtype} {given.shape}" if isinstance(given, np.ndarray) else type(given).__name__
        raise UsageError(f"{name} must be a NumPy array of numbers of shape {shape}, not {found}.")
    return given.astype(np.float32, copy=False)


def _on_grid(plane: np.ndarray, grid: Cells) -> np.ndarray:
    """The mean over each cell, NaN aside."""
    total, count = np.nan_to_num(plane), np.isfinite(plane).astype(np.float32)
    for axis in (0, 1):
        starts = np.arange(0, total.shape[axis], grid.step_px)
        total, count = np.add.reduceat(total, starts, axis), np.add.reduceat(count, starts, axis)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)[grid.area.slices]
