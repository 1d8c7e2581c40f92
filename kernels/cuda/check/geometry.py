"""The self-check's job for frames that stay on the device, and are cropped, scaled and turned there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...backend import Backend, DeviceBackend
from ...mapping import Mapping, Rendering
from ...planes import Transform
from ..resampling import axes_of
from .frame import DECODING, ENCODING, LAYOUT, LIGHT, made_up
from .result import Result

_NV12 = LAYOUT._replace(sample_bytes=1, is_interleaved=True)
_TRANSFORM = Transform((120, 30, 4, 2), (70, 20), (74, 26), (16, 128, 128), (0.0, 0.5), True, True)


def results(backend: Backend) -> Iterator[Result]:
    frame, rendering = backend.load(made_up(LAYOUT), DECODING), Rendering(Mapping(LIGHT), LIGHT)
    if isinstance(backend, DeviceBackend):
        resident = backend.device_planes(_NV12)
        frame.apply(rendering, ENCODING, resident)
        rendered = backend.download(resident)
        turned = list(backend.download(replace(resident, transform=_TRANSFORM)))
    else:
        rendered = made_up(_NV12._replace(is_interleaved=False))
        frame.apply(rendering, ENCODING, rendered)
        turned = [_transformed(plane, index) for index, plane in enumerate(rendered)]
    yield Result("a frame left on the device", np.concatenate(rendered, axis=None), 1)
    # The two start from codes that may differ by one, and only the device rounds.
    yield Result("the scaled frame", np.concatenate(turned, axis=None), 2)


def _transformed(plane: np.ndarray, index: int) -> np.ndarray:
    values = plane.astype(float)
    for axis in axes_of(_TRANSFORM, _NV12.chroma_shift, _NV12.chroma_shift, index):
        firsts, weights = axis.taps()
        sums = (values[:, firsts[:, None] + np.arange(weights.shape[1])] * weights).sum(axis=2)
        values = np.where(firsts < 0, _TRANSFORM.black_codes[index], sums.clip(max=255)).T
    return np.asarray(values.T.clip(min=0))
