"""Made-up desktops, as sRGB codes, and as an HDR capture holds them."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from tonestream.stream.colour.description import BT709, BT2020
from tonestream.stream.colour.matrices import TRANSFER_FUNCTIONS

SWATCHES = [(230,) * 3, (188,) * 3, (118,) * 3, (63,) * 3, (255, 192, 203)]


def wallpaper(kind, size=(640, 360)):
    """`plain` and `gradient` are drawn, and `photograph` has texture at every level up to white."""
    y, x = np.indices(size[::-1])[..., None] / size[0]
    if kind == "photograph":
        noise = np.random.default_rng(0).normal(size=(*size[::-1], 3))
        grey = ndimage.gaussian_filter(noise[..., :1], (size[0] / 60, size[0] / 60, 0))
        codes = 130 + 50 * grey / grey.std() + 3 * noise + (-10, 0, 15)
    else:
        codes = (30, 60, 110) + (x * (90, 10, 60) + y * (0, 140, 60)) * (kind == "gradient")
    return np.clip(codes, 0, 255).astype(np.uint8)


def with_window(codes, box=(0.2, 0.15, 0.8, 0.8), is_dark=False):
    """A page of text and swatches under a title bar. The box is in shares of the picture."""
    picture = Image.fromarray(codes)
    left, top, right, bottom = np.multiply(box, picture.size * 2).round()
    draw, line_px = ImageDraw.Draw(picture), picture.height / 24
    draw.rectangle((left, top, right, bottom), "#202020" if is_dark else "white")
    draw.rectangle((left, top, right, top + line_px), "#383838" if is_dark else "#e6e6f0")
    font, ink = ImageFont.load_default(0.8 * line_px), "white" if is_dark else "black"
    words = "The quick brown fox jumps over the lazy dog. " * 3
    for y in np.arange(top + 1.5 * line_px, bottom - 4 * line_px, line_px):
        draw.text(
            (left + line_px, y), words[: int(1.8 * (right - left) / line_px)], ink, font, stroke_width=0.3
        )
    for index, colour in enumerate(SWATCHES):
        start, width = left + (right - left) * (index + 1) / 7, (right - left) / 7
        draw.rectangle((start, bottom - 3 * line_px, start + width, bottom - line_px), colour)
    return np.asarray(picture)


def captured(codes, white_nits):
    """BT.2020 light."""
    return white_nits * TRANSFER_FUNCTIONS["srgb"].to_light(codes / 255) @ BT709.to(BT2020).T
