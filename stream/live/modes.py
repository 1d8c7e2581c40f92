"""Opening a camera in the mode that comes nearest to what was asked for. Drivers change a request silently."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import av
from av.container import InputContainer

from ...kernels.errors import UsageError
from ..video.pyav import exact

COMPRESSED_FORMATS = ("mjpeg", "h264", "hevc")
_SMOOTH_RATE = Fraction(23)  # With no rate asked for, a slower mode is worth trying to better.
_RATE_SLACK = 0.02  # 30 and 29.97 count as one rate.


@dataclass(frozen=True)
class CameraMode:
    """What is left out is the camera's choice."""

    size: tuple[int, int] | None = None
    rate: Fraction | None = None
    pixel_format: str | None = None

    def check(self) -> None:
        if self.pixel_format not in (None, *COMPRESSED_FORMATS):
            try:
                av.VideoFormat(str(self.pixel_format))
            except ValueError:
                raise UsageError(
                    f"Unknown --pixel-format {self.pixel_format!r}. "
                    "Use FFmpeg's name, such as yuyv422, nv12 or mjpeg."
                ) from None

    @classmethod
    def of(cls, container: InputContainer) -> "CameraMode":
        """What an open camera gives."""
        stream = next(iter(container.streams.video), None)
        if stream is None or (context := stream.codec_context) is None:
            return cls()
        name = context.pix_fmt if context.name == "rawvideo" else context.codec.canonical_name
        return cls((context.width, context.height), exact(stream.average_rate) or None, name)

    def shortfalls(self, given: "CameraMode") -> list[str]:
        """Each way in which `given` is not what this asks for, as "this, not that"."""
        found = []
        if self.size and given.size and given.size != self.size:
            found.append("{}x{}, not {}x{}".format(*given.size, *self.size))
        if self.rate and given.rate and abs(given.rate / self.rate - 1) > _RATE_SLACK:
            found.append(f"{float(given.rate):.4g} frames a second, not {float(self.rate):.4g}")
        if (
            self.pixel_format
            and given.pixel_format
            and _named(given.pixel_format) != _named(self.pixel_format)
        ):
            found.append(f"{_named(given.pixel_format)}, not {_named(self.pixel_format)}")
        return found


def _named(pixel_format: str) -> str:
    try:
        known = av.VideoFormat(pixel_format)
    except ValueError:  # A codec.
        return pixel_format
    return f"{known.name} ({known.components[0].bits} bits)"


def open_nearest(
    wanted: CameraMode,
    requests: tuple[Mapping[str, str], ...],
    open_with: Callable[[Mapping[str, str]], InputContainer],
) -> InputContainer:
    """With the first request that gives the mode, or else with the one that came nearest."""
    misses: list[tuple[tuple[bool, int, Fraction], Mapping[str, str]]] = []
    errors = []
    for request in requests:
        try:
            container = open_with(request)
        except (FileNotFoundError, PermissionError):
            raise
        except av.FFmpegError as error:
            errors.append(error)
            continue
        given = CameraMode.of(container)
        slowness = max((wanted.rate or _SMOOTH_RATE) - (given.rate or _SMOOTH_RATE), Fraction(0))
        shortfalls = wanted.shortfalls(given)
        if len(requests) == 1 or not (shortfalls or (slowness and not wanted.rate)):
            return container
        container.close()  # A camera opens only once at a time.
        misses.append(((wanted.size not in (None, given.size), len(shortfalls), slowness), request))
    if not misses:
        raise errors[0]
    return open_with(min(misses, key=lambda miss: miss[0])[1])
