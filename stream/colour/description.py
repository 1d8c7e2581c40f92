"""What a frame's numbers mean: transfer function, primaries, matrix and range."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ...kernels.notices import Kind, Notice
from ...kernels.signal import REFERENCE_WHITE_NITS as REFERENCE_WHITE_NITS
from ..options import InputOptions
from .camera_log import CAMERA_LOGS

Chromaticity = tuple[float, float]

D65: Chromaticity = (0.3127, 0.3290)
_ACES_WHITE: Chromaticity = (0.32168, 0.33767)
HDR_TRANSFERS = ("pq", "hlg")
SDR_TRANSFERS = ("bt709", "srgb", "gamma22")  # "bt709" is shown through BT.1886, a 2.4 power.
NOT_LINEAR = Kind.IGNORED(
    "--nits-per-unit was ignored, since the input is not linear light.", option="nits_per_unit"
)
CONSTANT_LUMINANCE_MATRICES = ("bt2020c", "chroma-derived-c")

ICTCP_RGB_TO_LMS = np.array([[1688, 2146, 262], [683, 2951, 462], [99, 309, 3688]]) / 4096
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])


@dataclass(frozen=True)
class Primaries:
    """CIE 1931 xy of the three primaries and of white."""

    red: Chromaticity
    green: Chromaticity
    blue: Chromaticity
    white: Chromaticity = D65
    name: str = field(default="custom", compare=False)

    def to_xyz(self) -> np.ndarray:
        """Linear RGB to XYZ, with this white adapted to D65 (Bradford)."""
        columns = np.array([[x, y, 1 - x - y] for x, y in (self.red, self.green, self.blue)]).T
        white = _white_xyz(self.white)
        gains = (_BRADFORD @ _white_xyz(D65)) / (_BRADFORD @ white)
        adapt = np.linalg.inv(_BRADFORD) @ np.diag(gains) @ _BRADFORD
        return np.asarray(adapt @ (columns * np.linalg.solve(columns, white)))

    def to(self, target: Primaries) -> np.ndarray:
        """Linear RGB in these primaries to linear RGB in the target's."""
        return np.linalg.solve(target.to_xyz(), self.to_xyz())


def _white_xyz(white: Chromaticity) -> np.ndarray:
    x, y = white
    return np.array([x / y, 1.0, (1 - x - y) / y])


BT709 = Primaries((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), name="bt709")
BT2020 = Primaries((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), name="bt2020")
P3 = Primaries((0.680, 0.320), (0.265, 0.690), (0.150, 0.060), name="p3")
PRIMARIES = {
    primaries.name: primaries
    for primaries in (
        BT709,
        BT2020,
        P3,
        Primaries(P3.red, P3.green, P3.blue, (0.314, 0.351), name="dci-p3"),
        Primaries((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), name="bt601"),
        Primaries((0.640, 0.330), (0.290, 0.600), (0.150, 0.060), name="bt470bg"),
        Primaries((0.713, 0.293), (0.165, 0.830), (0.128, 0.044), _ACES_WHITE, "acescg"),
        Primaries((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), _ACES_WHITE, "aces2065"),
    )
}
# Apart from the others, since only a flag or a camera's own tag names them.
CAMERA_PRIMARIES = {
    name: Primaries(red, green, blue, name=name)
    for name, (red, green, blue) in {
        "s-gamut": ((0.730, 0.280), (0.140, 0.855), (0.100, -0.050)),
        "s-gamut3": ((0.730, 0.280), (0.140, 0.855), (0.100, -0.050)),
        "s-gamut3-cine": ((0.766, 0.275), (0.225, 0.800), (0.089, -0.087)),
        "v-gamut": ((0.730, 0.280), (0.165, 0.840), (0.100, -0.030)),
        "cinema-gamut": ((0.740, 0.270), (0.170, 1.140), (0.080, -0.100)),
        "d-gamut": ((0.710, 0.310), (0.210, 0.880), (0.090, -0.080)),
        "awg3": ((0.684, 0.313), (0.221, 0.848), (0.0861, -0.102)),
        "awg4": ((0.7347, 0.2653), (0.1424, 0.8576), (0.0991, -0.0308)),
        "apple-wide-gamut": ((0.725, 0.301), (0.221, 0.814), (0.068, -0.076)),
    }.items()
}
NAMED_PRIMARIES = PRIMARIES | CAMERA_PRIMARIES

# Luma weights of red and blue.
_LUMA_WEIGHTS = {
    "bt709": (0.2126, 0.0722),
    "bt2020": (0.2627, 0.0593),
    "bt2020c": (0.2627, 0.0593),
    "bt601": (0.299, 0.114),
    "smpte240m": (0.212, 0.087),
}

# ITU-T H.273 code points, as FFmpeg, AVIF and PNG's cICP use them.
TRANSFER_CODES = {
    **dict.fromkeys((1, 5, 6, 7, 11, 12, 14, 15), "bt709"),
    **{4: "gamma22", 8: "linear", 13: "srgb", 16: "pq", 18: "hlg"},
}
PRIMARIES_CODES = {1: "bt709", 5: "bt470bg", 6: "bt601", 7: "bt601", 9: "bt2020", 11: "dci-p3", 12: "p3"}
MATRIX_CODES = {
    **{0: "rgb", 1: "bt709", 4: "bt601", 5: "bt601", 6: "bt601", 7: "smpte240m", 8: "ycgco"},
    **{9: "bt2020", 10: "bt2020c", 12: "chroma-derived", 13: "chroma-derived-c", 14: "ictcp"},
}


@dataclass(frozen=True, eq=False)
class DolbyReshaping:
    pieces: np.ndarray  # A reshaping table, as kernels/signal.py lays it out.
    to_signal: np.ndarray  # 3×4, affine: reshaped components to L'M'S'.
    lms_to_rgb: np.ndarray


@dataclass(frozen=True)
class Colour:
    """The defaults describe scene-linear BT.709 RGB."""

    transfer: str = "linear"
    primaries: Primaries = BT709
    matrix: str = "rgb"
    full_range: bool = True
    # For linear light that is already graded, the luminance of 1.0. None means scene light on any scale.
    nits_per_unit: float | None = None
    # Where a subsampled chroma sample sits, in luma samples from the first one it covers.
    chroma_siting: tuple[float, float] = (0.0, 0.5)
    # Dolby Vision profile 5: this frame's own way from codes to light, in place of matrix and range.
    dolby: DolbyReshaping | None = None
    # For scene light whose file says so, the luminance that 1.0 had in the scene. It is still not graded.
    scene_nits_per_unit: float | None = None
    # Where SDR is only a last resort, what to tell the user in place of calling it so.
    doubt: Notice | None = field(default=None, compare=False)

    @property
    def is_sdr(self) -> bool:
        return self.transfer in SDR_TRANSFERS

    @property
    def is_log(self) -> bool:
        return self.transfer in CAMERA_LOGS

    @property
    def is_scene_light(self) -> bool:
        """On no known scale, unlike camera log."""
        return self.transfer == "linear" and self.nits_per_unit is None

    def overridden(self, stated: InputOptions) -> Colour:
        """With whatever the user stated in its place. A log curve brings its camera's primaries."""
        log = CAMERA_LOGS.get(stated.transfer or "")
        primaries = stated.primaries or (log and log.primaries)
        return replace(
            self,
            transfer=stated.transfer or self.transfer,
            primaries=NAMED_PRIMARIES[primaries] if primaries else self.primaries,
            matrix=stated.matrix or self.matrix,
            full_range=stated.range == "full" if stated.range else self.full_range,
            nits_per_unit=None if stated.transfer else self.nits_per_unit,
        ).measured_in(stated.nits_per_unit)

    def measured_in(self, nits_per_unit: float | None) -> Colour:
        """Linear light with this luminance for 1.0. It stays graded, or scene light, as it was."""
        if not nits_per_unit or self.transfer != "linear":
            return self
        if self.is_scene_light:
            return replace(self, scene_nits_per_unit=nits_per_unit)
        return replace(self, nits_per_unit=nits_per_unit)

    def rgb_to_components(self) -> np.ndarray:
        """Non-linear R'G'B' (L'M'S' for ICtCp) to the planes' components, chroma centred on zero.

        Constant luminance has no such matrix, and gets the usual one with the same weights.
        """
        if self.matrix == "rgb":
            return np.eye(3)
        if self.matrix == "ycgco":
            return np.array([[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0.0, -0.5]])
        if self.matrix == "ictcp":  # BT.2100 table 7
            hlg = [[3625, -7465, 3840], [9500, -9212, -288]]
            pq = [[6610, -13613, 7003], [17933, -17390, -543]]
            return np.array([[2048, 2048, 0], *(hlg if self.transfer == "hlg" else pq)]) / 4096
        red, blue = _LUMA_WEIGHTS.get(self.matrix) or self.primaries.to_xyz()[1, ::2]
        luma = np.array([red, 1 - red - blue, blue])
        return np.array([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])


SRGB = Colour("srgb")
DISPLAY_LIGHT = Colour("linear", nits_per_unit=REFERENCE_WHITE_NITS)
SDR_VIDEO = Colour("bt709", BT709, "bt709", full_range=False)
HDR10 = Colour("pq", BT2020, "bt2020", full_range=False)
HLG = replace(HDR10, transfer="hlg")
