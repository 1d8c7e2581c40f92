"""The nine temporal trials and the long ones, for any operator and any photograph.

Each clip but the render's is 10-bit 4:2:0 PQ, 640×360 at 24 fps, and each figure is in mean 8-bit output luma.
"""

from functools import cached_property

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from tonestream.kernels.signal import nits_to_pq
from tonestream.stream.colour.description import BT709, BT2020, HDR10, SDR_VIDEO, Colour
from tonestream.stream.colour.display import display_for
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Look, OutputOptions, Running
from tonestream.stream.report import Report
from tonestream.stream.stills.read import read_still

WIDTH, HEIGHT, FPS = 640, 360, 24
PAN_PX, PAN_FRAMES = 8, 48
LIMITS = {
    "noise": 0.1,
    "blink": 1,
    "logo": 3,
    "cut": 2,
    "bars": 1.5,
    "black": 0.5,
    "fade": 0.5,
    "half": 0.85,
    "pan": 1,
}
LONG_LIMITS = {
    "lasting logo": 3,
    "captions": 2,
    "glint": 3,
    "side bars": 1.5,
    "settle": 2,
    "render's fade-in": 0.6,
    "drift": 6,
}
NINE = ("noise", "patch", "cut", "bars", "fade", "pan")
LONG = ("lasting_logo", "captions", "glint", "side_bars", "settle")
LINEAR = ("render_fade_in",)  # Long too, but not PQ, so the peers have no figure.
# Nothing moves in most long clips, and time constants are in seconds, so few frames a second tell as much.
SLOW_FPS = 2
RENDER_FPS = 8
FAR_HALF, UPPER_HALF = np.s_[:, :, WIDTH // 2 :], np.s_[:, : HEIGHT // 2]
# Top, left and side in pixels: 1%, 3% and 3% of the picture.
LOGO_PLACES = ((24, 24, 48), (136, 150, 83), (262, 40, 83))
_LUMINANCE = BT2020.to_xyz()[1].astype(np.float32)


def pq_planes(nits):
    """BT.2020 light of even size, or grey, as HDR10 planes."""
    nits = np.asarray(nits, np.float32)
    rgb = np.repeat(nits[..., None], 3, axis=2) if nits.ndim == 2 else nits
    luma, *chroma = np.tensordot(HDR10.rgb_to_components().astype(np.float32), nits_to_pq(rgb), (1, 2))
    chroma = [
        (plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]) / 4 for plane in chroma
    ]
    return tuple(
        np.rint(plane).astype(np.uint16) for plane in (64 + 876 * luma, *(512 + 896 * c for c in chroma))
    )


def linear_planes(light):
    """BT.2020 light as a render's planes."""
    return tuple(np.ascontiguousarray(np.moveaxis(light, 2, 0), np.float32))


def map_clip(clip, operator, fps=FPS, hdr10_peak=None, **options):
    """The output's luma planes and the report, for a list of `pq_planes` or `linear_planes`.

    With a peak, the output is HDR10 for such a display, and its luma is on the scale of 8-bit codes.
    """
    report, lumas, look = Report(), [], Look(operator, **options)
    display = hdr10_peak and display_for(look, OutputOptions(to="hdr10", peak=hdr10_peak))
    with FrameMapper(look, Running("cpu", threads=1), report, display=display) as mapper:
        for index, planes in enumerate(clip):
            form = (Colour(primaries=BT2020), 32) if planes[0].dtype == np.float32 else (HDR10, 10)
            mapped = mapper(Frame(planes, *form, index / fps), *((HDR10, 10) if display else (SDR_VIDEO, 8)))
            report.count(mapped.result)
            lumas.append(mapped.frame.planes[0])
    return np.array(lumas) / np.float32(4) if display else np.array(lumas), report


def photograph(path, width=WIDTH, height=HEIGHT, median_nits=40):
    """The middle of a picture, filling the size, in BT.2020 nits clipped at 1,000."""
    rgb = np.maximum(
        linear_light(read_still(path, flatten=True).frame) @ BT709.to(BT2020).T.astype(np.float32), 0
    )
    scale = max(width / rgb.shape[1], height / rgb.shape[0])
    rgb = ndimage.gaussian_filter(rgb, (0.3 / scale, 0.3 / scale, 0))
    rgb = ndimage.zoom(rgb, (scale, scale, 1), order=1, mode="nearest")
    top, left = (rgb.shape[0] - height) // 2, (rgb.shape[1] - width) // 2
    rgb = rgb[top : top + height, left : left + width]
    return np.minimum(rgb * (median_nits / np.median(rgb @ _LUMINANCE)), 1000).astype(np.float32)


class Trials:
    """Clips are made once and serve every operator. `other` is the scene that is cut to."""

    def __init__(self, path, other, other_is_mirrored=False):
        self._path, self._other, self._other_step = path, other, -1 if other_is_mirrored else 1
        self._scene = photograph(path)
        self._clipped = np.minimum(self._scene, 300)

    @cached_property
    def _dark(self):
        return photograph(self._other, median_nits=3)[:, :: self._other_step]

    @cached_property
    def _plain(self):
        return pq_planes(self._scene)

    @cached_property
    def _noisy(self):
        noise = np.random.default_rng(1).standard_normal((8, HEIGHT, WIDTH, 1), np.float32)
        return [pq_planes(self._scene * (1 + 0.02 * field)) for field in noise]

    @cached_property
    def _off_and_on(self):
        return pq_planes(self._clipped), self.with_logo(*LOGO_PLACES[0])

    def with_logo(self, top, left, side, nits=4000):
        picture = self._clipped.copy()
        picture[top : top + side, left : left + side] = nits
        return pq_planes(picture)

    @cached_property
    def _with_logos(self):
        return [self.with_logo(*place) for place in LOGO_PLACES]

    @cached_property
    def _captioned(self):
        text = Image.new("L", (WIDTH, HEIGHT))
        font = ImageFont.load_default(26)
        line = "We should have left before it got so dark."
        ImageDraw.Draw(text).text((WIDTH // 2, HEIGHT - 36), line, 255, font, "mm", stroke_width=1)
        cover = np.asarray(text, np.float32)[..., None] / 255
        return pq_planes(self._dark * (1 - cover) + 1000 * cover)

    @cached_property
    def _glinting(self):
        return drifting_lamp(self._clipped)

    @cached_property
    def _drifting(self):
        luma, *chroma = pq_planes(photograph(self._path, WIDTH + 432))
        starts = range(0, 433, 12)  # At 6 frames a second.
        return [(luma[:, x : x + WIDTH], *(c[:, x // 2 : (x + WIDTH) // 2] for c in chroma)) for x in starts]

    @cached_property
    def _dark_scene(self):
        return pq_planes(self._dark)

    @cached_property
    def _fading(self):
        return [pq_planes(self._scene * (1 - index / 48) ** 2.4) for index in range(49)]

    @cached_property
    def _panning(self):
        luma, *chroma = pq_planes(photograph(self._path, WIDTH + PAN_PX * PAN_FRAMES))
        starts = range(0, PAN_PX * PAN_FRAMES + 1, PAN_PX)
        return [(luma[:, x : x + WIDTH], *(c[:, x // 2 : (x + WIDTH) // 2] for c in chroma)) for x in starts]

    def run(self, operator, only=None, **options):
        """Every trial's figure by name; compare with the limits. `only` names some of the methods below."""
        return self.run_with(lambda clip, fps=FPS: map_clip(clip, operator, fps, **options)[0], only or NINE)

    def run_with(self, mapped, trials):
        """`mapped(clip, fps)` gives the luma planes."""
        figures = {}
        for trial in trials:
            found = getattr(self, trial)(mapped)
            figures |= {name: max(float(value), figures.get(name, -np.inf)) for name, value in found.items()}
        return figures

    def noise(self, mapped):
        return {"noise": np.abs(np.diff(_means(mapped(self._noisy * 2)))).max()}

    def patch(self, mapped):
        off, on = self._off_and_on
        return {
            "blink": np.ptp(_means(mapped(([off] * 6 + [on] * 6) * 3)[FAR_HALF])),
            "logo": np.ptp(_means(mapped([off] * 4 + [on] * 48)[FAR_HALF])),
        }

    def cut(self, mapped):
        second = [self._dark_scene] * 5
        return {"cut": np.abs(_means(mapped([self._plain] * 5 + second))[5:] - _means(mapped(second))).max()}

    def bars(self, mapped):
        bar = 60
        luma, *chroma = self._plain
        padded = [np.pad(plane, ((bar // 2, bar // 2), (0, 0)), constant_values=512) for plane in chroma]
        boxed = mapped([(np.pad(luma, ((bar, bar), (0, 0)), constant_values=64), *padded)] * 3)
        return {
            "bars": np.abs(_means(boxed[:, bar:-bar]) - _means(mapped([self._plain] * 3))).max(),
            "black": max(abs(boxed[:, :bar].mean() - 16), abs(boxed[:, -bar:].mean() - 16)),
        }

    def fade(self, mapped):
        levels = _means(mapped([self._plain] * 3 + self._fading))[3:] - 16
        return {"fade": np.diff(levels).max(), "half": levels[24] / levels[0], "black": abs(levels[-1])}

    def pan(self, mapped):
        first = WIDTH - 160 - 48  # The strip crosses from near one edge to near the other.
        frames = mapped(self._panning)
        strips = [frame[:, first - index * PAN_PX :][:, :160].mean() for index, frame in enumerate(frames)]
        return {"pan": np.abs(np.diff(strips)).max()}

    def lasting_logo(self, mapped):
        off = self._off_and_on[0]
        return {"lasting logo": max(lasting_swing(mapped, off, on, 10) for on in self._with_logos)}

    def captions(self, mapped):
        clip = ([self._dark_scene] * 2 * SLOW_FPS + [self._captioned] * 5 * SLOW_FPS) * 2
        return {"captions": np.ptp(_means(mapped(clip, SLOW_FPS)[UPPER_HALF]))}

    def glint(self, mapped):
        return {"glint": np.ptp(_means(mapped(self._glinting, SLOW_FPS)[FAR_HALF]))}

    def side_bars(self, mapped):
        bar = 80
        luma, *chroma = self._plain
        padded = [np.pad(plane, ((0, 0), (bar // 2, bar // 2)), constant_values=512) for plane in chroma]
        boxed = mapped([(np.pad(luma, ((0, 0), (bar, bar)), constant_values=64), *padded)] * 3)
        return {"side bars": np.abs(_means(boxed[:, :, bar:-bar]) - _means(mapped([self._plain] * 3))).max()}

    def settle(self, mapped):
        """The fade-out's frames backward, at 8 a second, take 1.5 s."""
        return {"settle": np.ptp(_means(mapped(self._fading[::-4] + [self._plain] * 27, 8))[16:])}

    def render_fade_in(self, mapped):
        """The median ends at middle grey after 1.5 s."""
        light, frames = self._scene * (0.18 / 40), round(1.5 * RENDER_FPS)
        clip = [linear_planes(light * min(index / frames, 1) ** 2.4) for index in range(2 * frames)]
        levels = _means(mapped(clip, RENDER_FPS)) - 16
        return {"render's fade-in": levels[frames // 4] / levels[-1]}

    def drift(self, mapped):
        frames = mapped(self._drifting, 6)
        return {
            "drift": np.ptp([frame[:, 456 - 12 * at :][:, :160].mean() for at, frame in enumerate(frames)])
        }


def drifting_lamp(nits):
    """A lamp 48 px wide at half its height of 3,000 nits takes 4 s to come in from the left, and stays 6 s."""
    y, x = np.ogrid[:HEIGHT, :WIDTH]
    lamps = (
        np.exp2(-((np.hypot(x - centre, y - 110) / 24) ** 4))
        for centre in np.linspace(-60, 180, 4 * SLOW_FPS)
    )
    clip = [pq_planes(nits + (3000 - nits) * lamp[..., None].astype(np.float32)) for lamp in lamps]
    return clip + clip[-1:] * 6 * SLOW_FPS


def lasting_swing(mapped, off, on, seconds):
    return np.ptp(_means(mapped([off] * 2 + [on] * seconds * SLOW_FPS, SLOW_FPS)[FAR_HALF]))


def _means(frames):
    return frames.mean(axis=(1, 2))
