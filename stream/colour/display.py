"""Which display a job maps for. That is settled here, and nowhere else."""

from dataclasses import replace
from functools import lru_cache

from ...kernels.signal import PQ_PEAK_NITS
from ...operators import registry
from ...operators.display import HDR_SIGNAL, SDR, Display
from ..options import Look, OutputOptions
from .description import HDR10, HLG, SDR_VIDEO, SRGB, Colour
from .matrices import TRANSFER_FUNCTIONS, as_written

_HDR_BLACK_NITS = 0.0001
_USUAL_PEAK_NITS = 1000.0
_VIDEO_COLOURS = {"sdr": SDR_VIDEO, "hdr10": HDR10, "hlg": HLG}


def display_for(look: Look, output: OutputOptions | None = None) -> Display:
    """A wrong operator or setting is refused."""
    standard, peak_nits = (output.to, output.peak) if output else ("sdr", None)
    if look.operator == registry.EXPANDING:
        peak_nits = vars(registry.make_operator(look.operator, look.settings, look.as_published))["peak_nits"]
        return Display("hdr10" if standard == "sdr" else standard, peak_nits, _HDR_BLACK_NITS, HDR_SIGNAL)
    if standard == "sdr":
        if look.operator != "auto" or look.as_published:
            registry.make_operator(look.operator, look.settings, look.as_published)
        return SDR
    from ...operators.hdr import KEEPING_LIGHT, make_hdr_operator

    make_hdr_operator(
        registry.GRADED_DEFAULT if look.operator == "auto" else look.operator,
        look.settings,
        look.as_published,
    )
    keeps_light = look.operator in KEEPING_LIGHT and not peak_nits
    is_untouched = keeps_light and (look.settings, look.exposure, look.saturation) == ({}, 0, 1)
    peak_nits = peak_nits or (PQ_PEAK_NITS if keeps_light and standard == "hdr10" else _USUAL_PEAK_NITS)
    return Display(standard, peak_nits, _HDR_BLACK_NITS, HDR_SIGNAL, keeps_grade=is_untouched)


def video_colour(display: Display) -> Colour:
    return _VIDEO_COLOURS[display.standard]


def picture_colour(display: Display) -> Colour:
    """Of full-range R'G'B' codes."""
    return replace(video_colour(display), matrix="rgb", full_range=True) if display.is_hdr else SRGB


@lru_cache(maxsize=16)
def as_shown(display: Display, source: Colour, target: Colour) -> Display:
    """With the signal of the codes that are written. SDR that is stored as linear light looks as sRGB does."""
    if display.is_hdr and not target.is_sdr:
        return display
    written = as_written(source, target)
    return replace(display, signal=TRANSFER_FUNCTIONS[(written if written.is_sdr else SRGB).transfer])
