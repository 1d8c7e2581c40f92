"""Which display a job maps for. That is settled here, and nowhere else."""

from dataclasses import replace
from functools import lru_cache

from ...operators import registry
from ...operators.display import HDR_SIGNAL, SDR, Display
from ..options import Look
from .description import HDR10, SDR_VIDEO, SRGB, Colour
from .matrices import TRANSFER_FUNCTIONS, as_written

_HDR_BLACK_NITS = 0.0001


def display_for(look: Look) -> Display:
    """A wrong operator or setting is refused."""
    if look.operator == "auto" and not look.as_published:
        return SDR
    operator = registry.make_operator(look.operator, look.settings, look.as_published)
    if look.operator != registry.EXPANDING:
        return SDR
    return Display("hdr10", vars(operator)["peak_nits"], _HDR_BLACK_NITS, HDR_SIGNAL)


def video_colour(display: Display) -> Colour:
    return HDR10 if display.is_hdr else SDR_VIDEO


@lru_cache(maxsize=16)
def as_shown(display: Display, source: Colour, target: Colour) -> Display:
    """With the signal of the codes that are written. SDR that is stored as linear light looks as sRGB does."""
    if display.is_hdr and not target.is_sdr:
        return display
    written = as_written(source, target)
    return replace(display, signal=TRANSFER_FUNCTIONS[(written if written.is_sdr else SRGB).transfer])
