"""Whether NVENC can read the results where they are, on the GPU."""

from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av import VideoFrame
from av.codec.hwaccel import HWAccel

from ....kernels.backend import DeviceBackend
from ....kernels.mapping import NITS, Mapping, Rendering, Table
from ....kernels.signal import REFERENCE_WHITE_NITS
from ...colour.description import SRGB
from ...colour.matrices import encoding_for
from ...frame import Frame
from ..device_frames import DeviceCanvases, shared_contexts
from ..hardware import encoder_family
from ..pixels import frame_of
from ..target import Target

_BIT_DEPTHS = {"yuv420p": 8, "yuv420p10le": 10}
_TRIAL_SIZE, _TRIAL_FRAMES = (320, 192), 3  # Above every NVENC's least size, and narrower than its pitch.
_TRIAL_TOLERANCE = 0.02  # Of the codes' range, on average. A wrong pitch or plane gives many times that.


class DirectRoute(NamedTuple):
    canvases: DeviceCanvases
    accelerator: HWAccel  # The encoder must be made with it.


def direct_route(target: Target, size: tuple[int, int], backend: object) -> DirectRoute | None:
    """None where frames must go through the host, and where a trial of the route fails for any reason."""
    bit_depth = _BIT_DEPTHS.get(target.pixel_format, 0)
    is_possible = encoder_family(target.encoder) == "nvenc" and DeviceCanvases.can_hold(size, bit_depth)
    if not (is_possible and isinstance(backend, DeviceBackend)):
        return None
    for device, options in shared_contexts():
        with suppress(Exception):  # PyAV, FFmpeg, CuPy and the driver each fail with types of their own.
            accelerator = HWAccel("cuda", device, options=options)
            trial = DirectRoute(DeviceCanvases(_TRIAL_SIZE, target.colour, bit_depth, backend), accelerator)
            if _frames_survive(target.encoder, trial, backend):
                return DirectRoute(DeviceCanvases(size, target.colour, bit_depth, backend), accelerator)
    return None


def _frames_survive(name: str, route: DirectRoute, backend: DeviceBackend) -> bool:
    """Whether a few made-up frames come back from the encoder as they went in."""
    encoder: Any = av.CodecContext.create(name, "w", route.accelerator)
    encoder.width, encoder.height = _TRIAL_SIZE
    encoder.pix_fmt = route.canvases.pixel_format
    encoder.time_base, encoder.bit_rate = Fraction(1, 25), 20_000_000
    sent, packets = [route.canvases.take() for _ in range(_TRIAL_FRAMES)], []
    for number, canvas in enumerate(sent):
        _draw_ramps(canvas, number, backend)
        picture = route.canvases.wrapped(canvas)
        picture.pts = number
        packets += encoder.encode(picture)
    codec = encoder.codec.canonical_name
    # FFmpeg's own decoder of AV1 works only on hardware.
    decoder: Any = av.CodecContext.create("libdav1d" if codec == "av1" else codec, "r")
    decoded = [
        picture for packet in (*packets, *encoder.encode(None), None) for picture in decoder.decode(packet)
    ]
    return all(_is_alike(ours.on_host(backend), theirs) for ours, theirs in zip(sent, decoded, strict=True))


def _draw_ramps(canvas: Frame, turn: int, backend: DeviceBackend) -> None:
    across, down = np.meshgrid(np.linspace(0, 1, canvas.width), np.linspace(0, 1, canvas.height))
    source = Frame.from_rgb(np.roll(np.dstack((across, down, 1 - across)), turn, axis=2), SRGB)
    light = Table(np.minimum(NITS / REFERENCE_WHITE_NITS, 1))
    encoding = encoding_for(SRGB.primaries, canvas.colour, canvas.bit_depth, 1.0, False, REFERENCE_WHITE_NITS)
    backend.load(source.planes, source.decoding).apply(
        Rendering(Mapping(light), light), encoding, canvas.storage
    )


def _is_alike(sent: Frame, decoded: VideoFrame) -> bool:
    pairs = zip(sent.planes, frame_of(decoded, sent.colour).planes, strict=True)
    errors = (np.abs((ours >> sent.padding_bits) - theirs.astype(int)).mean() for ours, theirs in pairs)
    return bool(max(errors) < _TRIAL_TOLERANCE * 2**sent.bit_depth)
