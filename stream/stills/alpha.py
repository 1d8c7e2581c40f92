"""Straight and associated (premultiplied) alpha."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kernels.notices import Kind
from ..frame import as_fraction
from .still import Stored

_BAND_ROWS = 64
_SAMPLES = 250_000
_VISIBLE_GLOW_SHARE = 0.001


def settle_alpha(stored: Stored, flatten: bool, may_hide_all: Callable[[], bool] = bool) -> None:
    """Leave straight alpha that hides something, or none. To flatten is to lay the picture over black.

    Some writers fill an unused alpha with zeros, so one that hides all is ignored unless `may_hide_all()`.
    """
    alpha = stored.alpha
    if alpha is None:
        return
    stored.has_alpha = True
    if alpha.dtype.kind == "f":
        np.fmin(alpha, 1, out=alpha)  # Also makes NaN opaque.
        np.maximum(alpha, 0, out=alpha)
    if as_fraction(alpha.min(keepdims=True)).item() > 1 - 1e-6:
        stored.alpha = None
    elif not alpha.any() and any(channel.any() for channel in stored.channels) and not may_hide_all():
        stored.alpha, stored.has_alpha = None, False
        stored.warn(Kind.DROPPED("Its alpha is zero everywhere, and was ignored."))
    elif flatten:
        stored.alpha, stored.metadata = None, replace(stored.metadata, is_flattened=True)
        if not stored.alpha_is_associated:
            stored.channels = _over_black(stored, alpha)
    elif stored.alpha_is_associated:
        _unpremultiply(stored, alpha)


def multiply(plane: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        product = plane * as_fraction(alpha)
    return np.asarray(
        product if plane.dtype.kind == "f" else np.rint(product, out=product).astype(plane.dtype)
    )


def _over_black(stored: Stored, alpha: np.ndarray) -> list[np.ndarray]:
    if stored.colour.matrix == "rgb":
        return [multiply(channel, alpha) for channel in stored.channels]
    middle = 1 << ((stored.bit_depth or 8) - 1)
    blacks = (0 if stored.colour.full_range else middle // 8, middle, middle)
    return [
        np.rint(black + (channel.astype(np.float32) - black) * as_fraction(alpha)).astype(channel.dtype)
        for channel, black in zip(stored.channels, blacks, strict=True)
    ]


def _unpremultiply(stored: Stored, alpha: np.ndarray) -> None:
    """Divide by alpha, except where that would outshine every solid pixel.

    Such a pixel is a glow, light that covers nothing. Its gain eases back to 1 as its alpha falls to 0.
    """
    is_float = stored.channels[0].dtype.kind == "f"
    glowing = 0
    with np.errstate(all="ignore"):
        ceiling = _brightest_solid(stored.channels, alpha) if is_float else np.float32(1)
        for top in range(0, len(alpha), _BAND_ROWS):
            bands = [channel[top : top + _BAND_ROWS] for channel in stored.channels]
            cover = as_fraction(alpha[top : top + _BAND_ROWS])
            peak = as_fraction(np.fmax.reduce(bands))
            room = np.fmin(ceiling * cover / np.fmax(peak, 0), 1) if is_float else 1
            gain = np.where(cover > 1e-9, np.fmax(room * room / cover, 1), 1)
            glowing += int(np.count_nonzero((cover == 0) & (peak > 0.02)))
            for band in bands:
                band[:] = band * gain if is_float else np.minimum(band * gain + 0.5, np.iinfo(band.dtype).max)
    if glowing > _VISIBLE_GLOW_SHARE * alpha.size:
        stored.warn(
            Kind.ADVICE("It has light where its alpha is zero, which viewers hide. JPEG output shows it.")
        )


def _brightest_solid(channels: list[np.ndarray], alpha: np.ndarray) -> np.float32:
    step = max(1, round((alpha.size / _SAMPLES) ** 0.5))
    cover = alpha[::step, ::step]
    straight = np.fmax.reduce([channel[::step, ::step] for channel in channels]) / cover
    solid = straight[(cover > 0.5 * cover.max()) & np.isfinite(straight)]
    return np.float32(max(solid.max(initial=0), 1))
