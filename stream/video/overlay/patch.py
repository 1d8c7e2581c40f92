"""A block of subtitles in a frame's own codes, and blending it in."""

import numpy as np

from ....kernels.signal import BT1886, REFERENCE_WHITE_NITS, nits_to_pq, scene_light_to_hlg
from ...colour.description import BT709, Colour
from ...colour.matrices import TRANSFER_FUNCTIONS, decoding_for
from ...frame import Frame

_LEVELS = np.linspace(0, 1, 256, dtype=np.float32)


class Patch:
    """Blending takes a product and a sum a sample. A sample that the subtitles do not cover keeps its code."""

    def __init__(self, rgba: np.ndarray, x: int, y: int, like: Frame) -> None:
        rows, columns = like.chroma_shape
        self._steps = down, across = 1 + (rows < like.height), 1 + (columns < like.width)
        # It is widened to whole chroma samples.
        padding = (y % down, -(y + rgba.shape[0]) % down), (x % across, -(x + rgba.shape[1]) % across)
        planes = np.pad(np.moveaxis(rgba, 2, 0), ((0, 0), *padding))
        self._x, self._y = x - x % across, y - y % down
        self._cover, is_seen = _LEVELS.take(planes[3]), planes[3] > 0
        to_codes = np.linalg.inv(
            np.vstack((decoding_for(like.colour, like.bit_depth).to_signal, (0, 0, 0, 1)))
        )
        to_codes = to_codes[:3].astype(np.float32)
        signal = _signal(np.stack([plane[is_seen] for plane in planes[:3]]), like.colour)
        self._codes = np.zeros((3, *is_seen.shape), np.float32)
        for codes, seen in zip(self._codes, _mixed(to_codes[:, :3], signal) + to_codes[:, 3:], strict=True):
            codes[is_seen] = seen
        self._rounding = np.float32(0.5 * (like.bit_depth < 32))
        self._terms = self._terms_for(self._cover)

    def blend(self, frame: Frame, alpha: np.ndarray | None) -> None:
        """In place. Where the frame is transparent, it becomes as opaque as the subtitles."""
        terms = self._terms if alpha is None else self._terms_for(self._cover_with(alpha))
        for plane, (kept, added), steps in zip(
            frame.planes, terms, ((1, 1), *[self._steps] * 2), strict=True
        ):
            part, own = self._part_of(plane, kept.shape, steps)
            blended = part * kept[own]
            blended += added[own]
            part[...] = blended

    def _terms_for(self, cover: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        luma, blue, red = self._codes * cover
        chroma_kept = 1 - self._subsampled(cover)
        chroma = ((chroma_kept, self._subsampled(each) + self._rounding) for each in (blue, red))
        return [(1 - cover, luma + self._rounding), *chroma]

    def _subsampled(self, plane: np.ndarray) -> np.ndarray:
        down, across = self._steps
        phases = [plane[row::down, column::across] for row in range(down) for column in range(across)]
        return np.asarray(sum(phases) / np.float32(len(phases)))

    def _cover_with(self, alpha: np.ndarray) -> np.ndarray:
        """Raises the frame's straight alpha, and returns the subtitles' share of the colour."""
        opaque = 1 if alpha.dtype.kind == "f" else np.iinfo(alpha.dtype).max
        part, own = self._part_of(alpha, self._cover.shape)
        cover = self._cover.copy()
        both = cover[own] + part / opaque * (1 - cover[own])
        part[...] = both if opaque == 1 else np.rint(both * opaque)
        cover[own] /= np.maximum(both, 1e-6)
        return cover

    def _part_of(
        self, plane: np.ndarray, shape: tuple[int, ...], steps: tuple[int, int] = (1, 1)
    ) -> tuple[np.ndarray, tuple[slice, slice]]:
        """What it covers of a plane, and what lies on the plane of its own: an odd size ends within a sample."""
        part = plane[self._y // steps[0] :, self._x // steps[1] :][: shape[0], : shape[1]]
        return part, (slice(part.shape[0]), slice(part.shape[1]))


def _signal(rgb: np.ndarray, colour: Colour) -> np.ndarray:
    """From three rows of 8-bit SDR codes. In HDR their white is BT.2408's graphics white."""
    if colour.is_sdr:
        return _LEVELS.take(rgb)
    curve = TRANSFER_FUNCTIONS["srgb"] if colour.transfer == "linear" else BT1886
    light = (REFERENCE_WHITE_NITS * curve.to_light(_LEVELS)).take(rgb)
    nits = np.maximum(_mixed(BT709.to(colour.primaries).astype(np.float32), light), 0)
    if colour.transfer == "pq":
        return nits_to_pq(nits)
    if colour.transfer == "linear":
        return np.asarray(nits / (colour.nits_per_unit or REFERENCE_WHITE_NITS))
    decoding = decoding_for(colour, 32)  # Its OOTF is undone.
    shown = nits / 2**decoding.log_offset
    luminance = np.maximum(_mixed(decoding.luminance_weights[None], shown), 1e-9)
    return scene_light_to_hlg(shown * luminance ** (1 / decoding.log_slope - 1))


def _mixed(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Their product. BLAS would start threads, which then spin beside the encoder's."""
    return np.asarray(np.einsum("ij,jk->ik", matrix, rows))
