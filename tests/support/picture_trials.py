"""Trials for faults of a still picture that scores miss or reward, for any operator and any photograph.

A photograph is scaled to a median luminance of 1, and a square of it is replaced. Each figure is measured in the
8-bit result, inside the square and away from its rim.
"""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

import tonestream
from tonestream.scores.tmqi import LUMINANCE_WEIGHTS
from tonestream.stream.mapper import linear_light
from tonestream.stream.stills.read import read_still

LIMITS = {"hair": 8, "wires": 8, "grain": 1.6, "skin": 1.6, "sun": 16, "clipped": 1, "step": 2, "glow": 2}
_NOISE_STOPS, _FLARE = 0.15, 0.005
_STEP_RATIOS = (1.3, 2, 4, 30)


def scene_light(path):
    return np.maximum(linear_light(read_still(path, flatten=True).frame), 0)


class PictureTrials:
    """At a `scale` of 1 the picture is 768×512 and the square 192 px. `turn_degrees` turns the lines and the step."""

    def __init__(self, light, scale=1.0, turn_degrees=0.0):
        width, height, self._side = (round(px * scale) for px in (768, 512, 192))
        planes = (Image.fromarray(np.ascontiguousarray(light[..., at], np.float32)) for at in range(3))
        picture = np.dstack([plane.resize((width, height), Image.Resampling.BILINEAR) for plane in planes])
        self._picture = picture / np.float32(np.median(picture @ LUMINANCE_WEIGHTS))
        top, left, rim = (height - self._side) // 2, (width - self._side) // 2, round(40 * scale)
        self._square = np.s_[top : top + self._side, left : left + self._side]
        self._inner, self._turn = np.s_[rim:-rim, rim:-rim], np.radians(turn_degrees)
        # From the square's centre, in sides.
        self._y, self._x = (np.indices((self._side, self._side)) - (self._side - 1) / 2) / self._side

    def run(self, operator, only=LIMITS, **options):
        """Every trial's figure by name; compare with the limits."""
        return self.run_with(lambda light: tonestream.tonemap(light, operator, **options), only)

    def run_with(self, mapped, only=LIMITS):
        """`mapped(light)` gives 8-bit RGB."""
        return {trial: float(getattr(self, trial)(mapped)) for trial in only}

    def hair(self, mapped):
        return self._range_off_lines(mapped, 0.5, 8)

    def wires(self, mapped):
        return self._range_off_lines(mapped, 4, 0.25)

    def grain(self, mapped):
        return self._contrast_gain(mapped, (1 / 8,) * 3, 0)

    def skin(self, mapped):
        return self._contrast_gain(mapped, (2.9, 1.8, 1.3), 1.5)

    def sun(self, mapped):
        radius = np.hypot(self._x, self._y)
        square = np.where(radius[..., None] < 1 / 12, np.array([0.7, 0.9, 2]) * 2**14, 4)
        return 255 - self._inside(mapped, square)[radius[self._inner] < 1 / 16].mean(axis=0).min()

    def clipped(self, mapped):
        """Percent of the picture, beyond the brightest half percent."""
        return max(100 * np.mean(mapped(self._picture) @ LUMINANCE_WEIGHTS >= 250) - 0.5, 0)

    def step(self, mapped):
        """The most that luma beside an edge passes the luma far from it, on the same side."""
        across = self._x * np.cos(self._turn) + self._y * np.sin(self._turn)
        bands = np.floor(across[self._inner] * 48).astype(int)
        worst = 0.0
        for ratio in _STEP_RATIOS:
            luma = self._inside(mapped, np.where(across < 0, ratio**-0.5, ratio**0.5)) @ LUMINANCE_WEIGHTS
            profile = ndimage.mean(luma, bands, range(-13, 13))
            worst = max(worst, profile[0] - profile.min(), profile.max() - profile[-1])
        return worst

    def glow(self, mapped):
        """The range of luma round a circle about a round glow."""
        square = 1 + 60 * np.exp(-0.5 * (np.hypot(self._x, self._y) * 14) ** 2)
        luma = self._inside(mapped, square) @ LUMINANCE_WEIGHTS
        return unevenness_on_circles(
            luma, (np.array(luma.shape) - 1) / 2, np.linspace(0.1, 0.4, 7) * len(luma)
        )

    def _inside(self, mapped, square):
        picture = self._picture.copy()
        picture[self._square] = square if square.ndim == 3 else square[..., None]
        return mapped(picture)[self._square][self._inner].astype(float)

    def _range_off_lines(self, mapped, ground, line):
        fan, side = Image.new("1", (self._side, self._side)), self._side
        for angle in self._turn + np.radians(np.linspace(-32, 32, 9)):
            root = side / 2 - side / 2 * np.array([np.sin(self._turn), np.cos(self._turn)])
            tip = root + 2 * side * np.array([np.sin(angle), np.cos(angle)])
            ImageDraw.Draw(fan).line([*root, *tip], 1)
        is_line = np.asarray(fan)
        luma = self._inside(mapped, np.where(is_line, line, ground)) @ LUMINANCE_WEIGHTS
        return np.ptp(np.percentile(luma[~is_line[self._inner]], (0.2, 99.8)))

    def _contrast_gain(self, mapped, colour, blur_px):
        noise = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(self._x.shape), blur_px)
        stops = noise * (_NOISE_STOPS / noise.std())
        luma = self._inside(mapped, np.exp2(stops)[..., None] * colour) @ LUMINANCE_WEIGHTS
        return np.log2((luma / 255) ** 2.2 + _FLARE).std() / stops[self._inner].std()


def unevenness_on_circles(luma, centre, radii_px):
    """The largest range round any of the circles, with dither averaged away."""
    angles, smooth = np.linspace(0, 2 * np.pi, 180), ndimage.gaussian_filter(luma.astype(float), 1)
    unit = np.array([np.sin(angles), np.cos(angles)])
    circles = (np.array(centre)[:, None] + radius * unit for radius in radii_px)
    return max(np.ptp(ndimage.map_coordinates(smooth, circle, order=1)) for circle in circles)
