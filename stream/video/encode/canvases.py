"""Planes for the mapper to fill, which then reach the encoder without a copy wherever they can."""

from typing import Any

import av
import numpy as np
from av import VideoFrame
from av.codec.codec import Capabilities

from ....kernels.backend import Backend
from ...frame import Frame, as_codes
from ...picture import Picture
from ...pool import FramePool, ordinary_memory
from ..decode.alpha import OPAQUE, lay_over_black
from ..pixels import copied, layout_of, wrapped
from ..target import Target


class HostCanvases:
    """`encoded_size` may be a pixel more than `size` each way."""

    def __init__(
        self, target: Target, size: tuple[int, int], encoded_size: tuple[int, int], backend: Backend | None
    ) -> None:
        self._target, self._encoded_size = target, encoded_size
        self._bit_depth = av.VideoFormat(target.pixel_format).components[0].bits
        self._has_alpha = "yuva" in target.pixel_format
        self._pool = FramePool(
            layout_of(target.pixel_format, *size), backend.host_memory if backend else ordinary_memory
        )
        # FFmpeg's own threads must not let go of our memory: they would wait for the GIL while it waits for them.
        has_frame_threads = av.Codec(target.encoder, "w").capabilities & Capabilities.frame_threads
        self._needs_copy = has_frame_threads or self._has_alpha or (size[0] | size[1]) % 2

    def take(self) -> Frame:
        return Frame(self._pool.take(), self._target.colour, self._bit_depth)

    def for_encoder(self, picture: Picture) -> VideoFrame:
        frame, pixel_format = picture.frame, self._target.pixel_format
        alpha = None if picture.alpha is None else as_codes(picture.alpha, np.dtype(np.uint16))
        if alpha is not None and not self._has_alpha:
            lay_over_black(frame, alpha)
        if not self._needs_copy:
            return wrapped(frame, pixel_format)
        result = copied(frame, pixel_format, self._encoded_size)
        if self._has_alpha:
            _fill_alpha(result, alpha)
        return result


def _fill_alpha(canvas: Any, alpha: np.ndarray | None) -> None:
    plane, bits = canvas.planes[3], canvas.format.components[3].bits
    codes = np.frombuffer(plane, "u2" if bits > 8 else "u1").reshape(plane.height, -1)[:, : plane.width]
    codes[:] = (OPAQUE if alpha is None else alpha) >> 16 - bits
