"""A video's alpha, as a plane of 16-bit codes with the shape of its picture."""

import numpy as np
from av import VideoFrame
from av.video.reformatter import VideoReformatter

from ....kernels.notices import Kind, Notice
from ...colour.description import Colour
from ...frame import Frame
from ...source import Geometry
from .crop_scale import CropScaler

OPAQUE = 65_535


def has_alpha(frame: VideoFrame) -> bool:
    return any(component.is_alpha for component in frame.format.components)


class AlphaReader:
    def __init__(self, geometry: Geometry, threads: int | None) -> None:
        self._scaler: CropScaler[None] = CropScaler(geometry, lambda _message: None, threads)
        self._reformatter = VideoReformatter()

    def __call__(self, frame: VideoFrame) -> np.ndarray | None:
        if not has_alpha(frame):
            return None
        name, bits = frame.format.name, frame.format.components[-1].bits
        if not name.startswith(("yuva", "gbrap")) or name.endswith(("be", "f16le", "f32le")):
            frame, bits = self._reformatter.reformat(frame, format="gbrap16le"), 16
        plane = frame.planes[3]
        codes = np.frombuffer(plane, "u2" if bits > 8 else "u1").reshape(plane.height, -1)[:, : plane.width]  # type: ignore[call-overload]
        scaled = np.minimum(codes * np.float32(OPAQUE / ((1 << bits) - 1)) + 0.5, OPAQUE).astype(np.uint16)
        ((framed, _),) = self._scaler.push(VideoFrame.from_ndarray(scaled, "gray16le"), Colour(), None)
        return np.ascontiguousarray(framed.planes[0])


def lay_over_black(frame: Frame, alpha: np.ndarray) -> None:
    """In place, on a mapped frame, so that it looks as a player would show it."""
    middle = 1 << frame.bit_depth - 1
    blacks = (0, 0, 0) if frame.colour.matrix == "rgb" else (middle // 8, middle, middle)
    for plane, black in zip(frame.planes, blacks, strict=True):
        rows, columns = (1 + (own < whole) for own, whole in zip(plane.shape, alpha.shape, strict=True))
        cover = alpha[::rows, ::columns] * np.float32(1 / OPAQUE)
        part = plane[: cover.shape[0], : cover.shape[1]]
        part[:] = black + (part - np.float32(black)) * cover + (0.5 if plane.dtype.kind == "u" else 0)


def flattening_warning(output: str) -> Notice:
    return Kind.DROPPED(
        "The video has alpha, which {output} cannot hold, so it is laid over black. "
        "--codec prores, --codec ffv1 and PNG frames keep it.",
        output=output,
    )
