"""Whether bright colours keep the hue that the eye sees on their way to white.

Patches of each colour, at 1 to 16 times diffuse white, are put into a photograph. Wherever a patch of the 8-bit
result has an Oklab chroma above 0.03, its hue must be within 4° of the source's.
"""

import colorsys
import warnings

import numpy as np

from tonestream.kernels.signal import REFERENCE_WHITE_NITS, nits_to_pq, pq_to_nits
from tonestream.stream.colour.description import BT709, BT2020, SRGB, Colour
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper
from tonestream.stream.options import Look

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import colour as science

LIMIT_DEGREES = 4
_LEAST_CHROMA, _TOWARD_YELLOW_DEGREES = 0.03, 20
_LEVELS = 2 ** np.linspace(0, 4, 9)  # Of the highest channel, in diffuse whites.
_PATCH_PX = 8  # The dither's period.

FLAMES = [(1, 0.25, 0.02), (1, 0.4, 0.05)]  # These may also turn toward yellow, as real ones do.
NAMED = [*FLAMES, (1, 0.03, 0.02), (0.03, 0.08, 1), (0.25, 0.5, 1)]


def circle(white_share):
    """36 hues on the edge of a gamut, with some white mixed in."""
    edge = np.array([colorsys.hsv_to_rgb(turn, 1, 1) for turn in np.arange(36) / 36]) ** 2.2
    return white_share + (1 - white_share) * edge


COLOURS = {"named": NAMED, "nearly pure": circle(0.03), "pale": circle(0.25), "pure": circle(0)}


def mapped_by(operator):
    def mapped(signal, primaries):
        with FrameMapper(Look(operator), still=True) as mapper:
            return mapper(Frame.from_rgb(signal, Colour("pq", primaries)), SRGB).frame.to_rgb()

    return mapped


def hue_and_chroma(rgb, primaries=BT709):
    """In Oklab, and in degrees."""
    _, a, b = np.moveaxis(science.XYZ_to_Oklab(np.asarray(rgb) @ primaries.to_xyz().T), -1, 0)
    return np.degrees(np.arctan2(b, a)), np.hypot(a, b)


def worst_turn_degrees(mapped, photograph_nits, colours, primaries):
    """`mapped(signal, primaries)` takes 16-bit PQ and gives 8-bit sRGB. The photograph is in BT.2020."""
    patches = nits_to_pq(REFERENCE_WHITE_NITS * _LEVELS[:, None, None] * np.array(colours))
    signal = nits_to_pq(np.clip(photograph_nits @ BT2020.to(primaries).T, 0, 10_000))
    area = tuple(slice(4 * _PATCH_PX, (4 + count) * _PATCH_PX) for count in patches.shape[:2])
    signal[area] = patches.repeat(_PATCH_PX, axis=0).repeat(_PATCH_PX, axis=1)
    codes = mapped(np.rint(65535 * signal).astype(np.uint16), primaries)[area]
    means = codes.reshape(len(_LEVELS), _PATCH_PX, len(colours), _PATCH_PX, 3).mean(axis=(1, 3))
    hue, chroma = hue_and_chroma(science.models.eotf_sRGB(means / 255))
    turns = (hue - hue_and_chroma(pq_to_nits(patches), primaries)[0] + 180) % 360 - 180
    allowed = [_TOWARD_YELLOW_DEGREES * (tuple(colour) in FLAMES) for colour in colours]
    return float(np.abs(turns[(chroma > _LEAST_CHROMA) & ~((turns > 0) & (turns <= allowed))]).max(initial=0))
