"""The nine temporal trials, for any operator and any photograph.

Each clip is 10-bit 4:2:0 PQ, 640×360 at 24 fps, and each figure is in mean 8-bit output luma.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage

from tonestream.kernels.signal import nits_to_pq
from tonestream.stream.colour import BT709, BT2020, HDR10, SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import FrameMapper, linear_light
from tonestream.stream.options import Options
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


def map_clip(clip, operator, fps=FPS, **options):
    """The output's luma planes and the report, for a list of `pq_planes`."""
    with FrameMapper(Options(operator, threads=1, backend="cpu", **options)) as mapper:
        frames = (Frame(planes, HDR10, 10, index / fps) for index, planes in enumerate(clip))
        return np.array([mapper(frame, SDR_VIDEO).planes[0] for frame in frames]), mapper.report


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

    def __init__(self, path, other):
        self._path, self._other = path, other
        self._scene = photograph(path)

    @cached_property
    def _plain(self):
        return pq_planes(self._scene)

    @cached_property
    def _noisy(self):
        noise = np.random.default_rng(1).standard_normal((8, HEIGHT, WIDTH, 1), np.float32)
        return [pq_planes(self._scene * (1 + 0.02 * field)) for field in noise]

    @cached_property
    def _off_and_on(self):
        off = np.minimum(self._scene, 300)
        on = off.copy()
        on[24:72, 24:72] = 4000
        return pq_planes(off), pq_planes(on)

    @cached_property
    def _dark_scene(self):
        return pq_planes(photograph(self._other, median_nits=3))

    @cached_property
    def _fading(self):
        return [pq_planes(self._scene * (1 - index / 48) ** 2.4) for index in range(49)]

    @cached_property
    def _panning(self):
        luma, *chroma = pq_planes(photograph(self._path, WIDTH + PAN_PX * PAN_FRAMES))
        starts = range(0, PAN_PX * PAN_FRAMES + 1, PAN_PX)
        return [(luma[:, x : x + WIDTH], *(c[:, x // 2 : (x + WIDTH) // 2] for c in chroma)) for x in starts]

    def run(self, operator, only=None, **options):
        """Every trial's figure by name; compare with LIMITS. `only` names some of the methods below."""
        figures = {}
        for trial in only or ("noise", "patch", "cut", "bars", "fade", "pan"):
            found = getattr(self, trial)(lambda clip: map_clip(clip, operator, **options)[0])
            figures |= {name: max(float(value), figures.get(name, -np.inf)) for name, value in found.items()}
        return figures

    def noise(self, mapped):
        return {"noise": np.abs(np.diff(_means(mapped(self._noisy * 2)))).max()}

    def patch(self, mapped):
        off, on = self._off_and_on
        far_half = np.s_[:, :, WIDTH // 2 :]
        return {
            "blink": np.ptp(_means(mapped(([off] * 6 + [on] * 6) * 3)[far_half])),
            "logo": np.ptp(_means(mapped([off] * 4 + [on] * 48)[far_half])),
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


def _means(frames):
    return frames.mean(axis=(1, 2))
