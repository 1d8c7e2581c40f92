"""What the kernels need to know to turn codes into light, and light into codes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

LINEAR, POWER, SRGB, PQ, HLG, CAMERA_LOG = range(6)

# Columns of a Dolby Vision reshaping table, which has a row for each piece, in rising order.
# A piece applies above its start, so each component's first one starts below zero.
PIECE_COMPONENT, PIECE_START, PIECE_IS_MMR, PIECE_COEFFICIENTS = range(4)
PIECE_COLUMNS = PIECE_COEFFICIENTS + 22


class LogCurve(NamedTuple):
    """A camera's signal to scene light, in which a grey card is 0.18. Below `black` there is none."""

    black: float = 0.0
    cut: float = 0.0
    # Up to the cut, a cubic in the signal's rise above black.
    toe_slope: float = 0.0
    toe_square: float = 0.0
    toe_cube: float = 0.0
    # Above it, 2^(stops_per_unit · signal + stops_at_zero) − offset.
    stops_per_unit: float = 0.0
    stops_at_zero: float = 0.0
    offset: float = 0.0


MAX_LOG_SIGNAL = 1.1  # Cameras use the codes above legal white.
# So does HLG, and a bright blue passes 1 even in legal codes. This is a little more than codes can hold.
MAX_HLG_SIGNAL = 1.14
# A camera's blue primary has a negative luminance, so a blue lamp could come out black. White is added until the
# luminance is this share of the blue channel. Every colour of BT.2020 has more already.
LEAST_LUMINANCE_PER_BLUE = 0.05


@dataclass(frozen=True)
class Transfer:
    kind: int
    gamma: float = 1.0  # For POWER, and the system gamma of an HLG output.
    log_curve: LogCurve = field(default_factory=LogCurve)  # For CAMERA_LOG.

    def to_signal(self, light: np.ndarray) -> np.ndarray:
        """Display light in 0…1 to an SDR signal in 0…1."""
        light = np.clip(light, 0, 1)
        if self.kind == SRGB:
            return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        return np.asarray(light ** (1 / self.gamma))

    def to_light(self, signal: np.ndarray) -> np.ndarray:
        signal = np.clip(signal, 0, 1)
        if self.kind == SRGB:
            return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
        return np.asarray(signal**self.gamma)


BT1886 = Transfer(POWER, 2.4)


class ConstantLuminance(NamedTuple):
    """BT.2020's other Y'CbCr, whose luma is the signal of the true luminance, and whose green comes last.

    The codes first become R'G'B' as usual, which gives luma and the two differences from it. Luma then takes green's
    place, and `lms_to_rgb` finds green in linear light. BT.2020's camera curve stands in for a POWER transfer.
    """

    red_weight: float = 0.0
    green_weight: float = 0.0
    blue_weight: float = 0.0
    # What a difference is multiplied by, where it is negative and where it is positive.
    red_below: float = 0.0
    red_above: float = 0.0
    blue_below: float = 0.0
    blue_above: float = 0.0


@dataclass(frozen=True, eq=False)
class Decoding:
    """Codes to linear RGB, and that to luminance."""

    to_signal: np.ndarray  # 3×4, affine: codes (reshaped values, for Dolby Vision) to R'G'B' in 0…1.
    transfer: Transfer
    luminance_weights: np.ndarray
    # log2 nits = log_slope · log2(weighted RGB) + log_offset. HLG's OOTF is a slope of 1.2.
    log_offset: float
    log_slope: float = 1.0
    chroma_siting: tuple[float, float] = (0.0, 0.5)
    lms_to_rgb: np.ndarray | None = (
        None  # 3×3, after the transfer function, for ICtCp, IPT and constant luminance.
    )
    reshaping: np.ndarray | None = None
    reshaping_scale: float = 1.0  # Codes to the 0…1 that reshaping works on.
    code_bits: int = 0  # Of integer codes, with any padding; 0 for floats.
    constant_luminance: ConstantLuminance | None = None


def _bayer_thresholds() -> np.ndarray:
    ranks = np.zeros((1, 1))
    for _ in range(3):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    # Kept clear of 0 and 1, so that rounding error never moves an exact code such as black.
    return (0.5 + 0.96 * ((ranks + 0.5) / 64 - 0.5)).astype(np.float32)


# 8×8 values that are added to a code before it is truncated.
ORDERED_DITHER = _bayer_thresholds()
# As its lowest channel rises through this light, a colour that is too bright is darkened less, and then only
# whitened. It is a tinted white, such as the sun, and darkening would turn it into a pastel disc.
TINTED_WHITE = (0.4, 0.7)
# With no shoulder, whitening comes in over this much excess light, and darkening stands in for it until then. A pure
# power has no toe, so whitening a full yellow for its rounding error alone would lift its blue by several codes.
WHITENING_ONSET = 0.002
# Linear BT.709 to the cone responses of Oklab (Ottosson 2020), which are all 1 for white. The eye sees one hue along
# a straight line from grey in their cube roots.
BT709_TO_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
# As a share of the luminance. Only colours beyond BT.2020 have less, and a cube root is too steep there.
LEAST_CONE_RESPONSE = 0.1
# How far a paled colour lies along its line of hue is guessed, and then corrected once. The share of the
# correction that is made falls as less of the colour is taken, or it would draw an edge at the gamut's blue corner.
HUE_CORRECTION_WHEN_GREY, HUE_CORRECTION_WHEN_PURE = 1.2, 0.35


@dataclass(frozen=True, eq=False)
class Encoding:
    """Display light in 0…1, in the source's primaries, to codes."""

    to_display: np.ndarray  # 3×3, with the saturation control folded in.
    luminance_weights: np.ndarray  # Of the display's primaries.
    transfer: Transfer
    to_codes: np.ndarray  # 3×4, affine.
    max_code: float
    light_scale: float = 1.0  # What 1.0 becomes ahead of a PQ or linear transfer.
    # The share of the way from grey to the gamut's dark and bright faces at which compression starts.
    gamut_knees: tuple[float, float] = (1.0, 1.0)
    # Where a colour is too bright for the display, the share of the excess that is met by darkening
    # it. The rest is met by whitening, which keeps some shading inside flames and neon.
    darkening_share: float = 0.8
    # How much of that share has gone when the luminance and the lowest channel add up to white. With all of it, paint
    # keeps its colour, while a pale sky keeps its shading and a flame's core burns white.
    darkening_fade: float = 0.0
    dither: np.ndarray = field(default_factory=lambda: ORDERED_DITHER)
    clips_channels: bool = False  # Each channel is then cut to 0…1, and the gamut is not fitted at all.
    restores_chroma: bool = False  # See chroma.py. Both frames are then PQ in words, and subsampled alike.
    to_cones: np.ndarray = field(default_factory=lambda: BT709_TO_CONES)  # From the display's primaries.

    @property
    def cones_to_chroma(self) -> np.ndarray:
        """Chroma is RGB less its luminance."""
        return np.asarray((np.eye(3) - self.luminance_weights) @ np.linalg.inv(self.to_cones))


_PQ_M1, _PQ_M2, _PQ_C1, _PQ_C2, _PQ_C3 = 2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128
PQ_CONSTANTS = (_PQ_M1, _PQ_M2, _PQ_C1, _PQ_C2, _PQ_C3)
PQ_PEAK_NITS = 10_000.0
HLG_CONSTANTS = (0.17883277, 0.28466892, 0.55991073)
CAMERA_ALPHA, CAMERA_BETA = 1.0992968, 0.018053968  # Of BT.2020's OETF.
REFERENCE_WHITE_NITS = 203.0  # BT.2408


def nits_to_pq(nits: np.ndarray | float) -> np.ndarray:
    """SMPTE ST 2084."""
    power = (np.asarray(nits) / PQ_PEAK_NITS) ** _PQ_M1
    return np.asarray(((_PQ_C1 + _PQ_C2 * power) / (1 + _PQ_C3 * power)) ** _PQ_M2)


def pq_to_nits(signal: np.ndarray | float) -> np.ndarray:
    root = np.asarray(signal) ** (1 / _PQ_M2)
    return np.asarray(
        PQ_PEAK_NITS * (np.maximum(root - _PQ_C1, 0) / (_PQ_C2 - _PQ_C3 * root)) ** (1 / _PQ_M1)
    )


def scene_light_to_sdr(light: np.ndarray) -> np.ndarray:
    """BT.2020's OETF, which is also BT.709's."""
    return np.where(light < CAMERA_BETA, 4.5 * light, CAMERA_ALPHA * light**0.45 - (CAMERA_ALPHA - 1))


def scene_light_to_hlg(light: np.ndarray) -> np.ndarray:
    """BT.2100's OETF."""
    a, b, c = HLG_CONSTANTS
    return np.where(light <= 1 / 12, np.sqrt(3 * light), a * np.log(np.maximum(12 * light, 1) - b) + c)


def hlg_to_scene_light(signal: np.ndarray) -> np.ndarray:
    """BT.2100's inverse OETF."""
    a, b, c = HLG_CONSTANTS
    return np.where(signal <= 0.5, signal**2 / 3, (np.exp((signal - c) / a) + b) / 12)
