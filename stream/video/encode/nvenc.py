"""Canvases on the GPU, which NVENC reads where they are."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av import VideoFrame
from av.codec.hwaccel import HWAccel
from av.video.frame import CudaContext

from ....kernels.backend import DeviceBackend
from ....kernels.mapping import NITS, Mapping, Rendering, Table
from ....kernels.planes import DevicePlanes
from ....kernels.signal import REFERENCE_WHITE_NITS
from ...colour.description import SRGB
from ...colour.matrices import encoding_for
from ...frame import Frame
from ..hardware import encoder_family
from ..pixels import frame_of, layout_of
from ..target import Target

_FORMATS = {"yuv420p": ("nv12", 8), "yuv420p10le": ("p010le", 10)}
_TRIAL_SIZE, _TRIAL_FRAMES = (
    (320, 192),
    3,
)  # Above every NVENC's least size. A row is no multiple of 256 bytes.
_TRIAL_TOLERANCE = 0.02  # Of the codes' range, on average. A wrong pitch or plane gives many times that.


class DeviceCanvases:
    def __init__(self, target: Target, size: tuple[int, int], backend: DeviceBackend) -> None:
        self._target, self._size, self._backend = target, size, backend
        self.pixel_format, self._bit_depth = _FORMATS[target.pixel_format]
        self._context = CudaContext()
        self.accelerator = HWAccel("cuda", options={"primary_ctx": "1"})  # The context that CuPy uses.

    def take(self) -> Frame:
        layout = layout_of(self.pixel_format, *self._size)
        return Frame(
            self._backend.device_planes(layout),
            self._target.colour,
            self._bit_depth,
            padding_bits=layout.padding_bits,
        )

    def for_encoder(self, planes: DevicePlanes) -> VideoFrame:
        return VideoFrame.from_dlpack(planes.owner, self.pixel_format, cuda_context=self._context)

    def survive_encoding(self) -> bool:
        """Whether a few made-up frames come back from the encoder as they went in."""
        encoder: Any = av.CodecContext.create(self._target.encoder, "w", self.accelerator)
        encoder.width, encoder.height = self._size
        encoder.pix_fmt, encoder.time_base, encoder.bit_rate = self.pixel_format, Fraction(1, 25), 20_000_000
        sent, packets = [], []
        for number in range(_TRIAL_FRAMES):
            sent.append(canvas := self._test_card(number))
            assert isinstance(canvas.storage, DevicePlanes)
            picture = self.for_encoder(canvas.storage)
            picture.pts = number
            packets += encoder.encode(picture)
        decoder: Any = av.CodecContext.create(encoder.codec.canonical_name, "r")
        decoded = [
            picture
            for packet in (*packets, *encoder.encode(None), None)
            for picture in decoder.decode(packet)
        ]
        return len(decoded) == len(sent) and all(map(self._is_alike, sent, decoded))

    def _test_card(self, number: int) -> Frame:
        down, across = np.meshgrid(*(np.linspace(0, 1, side) for side in self._size[::-1]), indexing="ij")
        source = Frame.from_rgb(np.roll(np.dstack((across, down, 1 - across)), number, axis=2), SRGB)
        light, canvas = Table(np.minimum(NITS / REFERENCE_WHITE_NITS, 1)), self.take()
        encoding = encoding_for(
            SRGB.primaries, canvas.colour, self._bit_depth, 1.0, False, REFERENCE_WHITE_NITS
        )
        self._backend.load(source.planes, source.decoding).apply(
            Rendering(Mapping(light), light), encoding, canvas.storage
        )
        return canvas

    def _is_alike(self, sent: Frame, decoded: VideoFrame) -> bool:
        pairs = zip(sent.on_host(self._backend).planes, frame_of(decoded, sent.colour).planes, strict=True)
        limit = _TRIAL_TOLERANCE * 2**self._bit_depth
        return all(
            np.abs((ours >> sent.padding_bits) - theirs.astype(int)).mean() < limit for ours, theirs in pairs
        )


def device_canvases(target: Target, size: tuple[int, int], backend: object) -> DeviceCanvases | None:
    """None where frames must go through the host, and where a trial of the direct route fails for any reason."""
    is_possible = encoder_family(target.encoder) == "nvenc" and target.pixel_format in _FORMATS
    if isinstance(backend, DeviceBackend) and is_possible and not (size[0] | size[1]) % 2:
        with suppress(Exception):  # PyAV, FFmpeg, CuPy and the driver each fail with types of their own.
            if DeviceCanvases(target, _TRIAL_SIZE, backend).survive_encoding():
                return DeviceCanvases(target, size, backend)
    return None
