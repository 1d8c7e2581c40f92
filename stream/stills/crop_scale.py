"""Cropping and scaling a picture, with its alpha and whatever its metadata says of its pixels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kernels.errors import UsageError
from ...kernels.notices import Warn
from ..frame import MAX_PIXELS, as_fraction
from ..framing import Box, crop_box, framed_size
from ..options import InputOptions
from .metadata.xmp import cropped_xmp
from .planes import resize_plane
from .still import Still


class CropScale:
    """Planned for one picture. Any of another size is treated as if stretched to that one's."""

    def __init__(
        self, still: Still, options: InputOptions, within_bars: Callable[[], Box | None], warn: Warn
    ) -> None:
        width, height = self.whole_size = still.frame.width, still.frame.height
        box = within_bars() if options.crop == "auto" else crop_box(options, width, height)
        self._box = box = box or Box(width, height)
        self.size = framed_size(options, box.width, box.height, warn)
        if self.size[0] * self.size[1] > MAX_PIXELS:
            raise UsageError(
                f"--size {self.size[0]}x{self.size[1]} is above the limit of {MAX_PIXELS // 10**6} megapixels."
            )
        right, bottom = box.x + box.width, box.y + box.height
        self.part = (box.x / width, box.y / height, right / width, bottom / height)  # As shares of the whole.

    def __call__(self, still: Still) -> Still:
        if self._box[:2] != self.whole_size:
            still = self._cropped(_resized(still, *self.whole_size))
        return _resized(still, *self.size)

    def _cropped(self, still: Still) -> Still:
        def cut(plane: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(self._box.cut(plane))

        packet, lost = cropped_xmp(still.metadata.xmp, self.part)
        metadata = replace(
            still.metadata,
            xmp=packet,
            lost=still.metadata.lost + lost,
            is_equirectangular=still.metadata.is_equirectangular and self._box.width == still.frame.width,
        )
        frame = still.frame.with_planes(map(cut, still.frame.planes))
        return replace(
            still, frame=frame, alpha=None if still.alpha is None else cut(still.alpha), metadata=metadata
        )


def _resized(still: Still, width: int, height: int) -> Still:
    frame = still.frame
    if (width, height) == frame.size:
        return still
    if still.alpha is None:
        return replace(
            still, frame=frame.with_planes(resize_plane(each, width, height) for each in frame.planes)
        )
    # Weighting by alpha keeps the colour of hidden pixels out of the edges.
    weight = as_fraction(still.alpha) + np.float32(1e-4)
    total = resize_plane(weight, width, height)
    planes = []
    for plane in frame.planes:
        with np.errstate(all="ignore"):
            mean = resize_plane(plane * weight, width, height) / total
        planes.append(mean if plane.dtype.kind == "f" else np.rint(mean).astype(plane.dtype))
    return replace(still, frame=frame.with_planes(planes), alpha=resize_plane(still.alpha, width, height))
