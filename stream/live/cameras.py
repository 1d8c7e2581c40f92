"""Finding cameras and capture cards, and asking one for a size, a rate and a pixel format."""

import sys
from dataclasses import dataclass
from fractions import Fraction

import av

from ...kernels.errors import InputError, UsageError
from .address import Address

_DRIVERS = {"darwin": "avfoundation", "win32": "dshow"}
_COMPRESSED_FORMATS = ("mjpeg", "h264", "hevc")
_MAC_RATE = "30"  # FFmpeg asks for 29.97, which Apple's cameras refuse.


@dataclass(frozen=True)
class Camera:
    index: int
    device: str
    label: str


@dataclass(frozen=True)
class CameraMode:
    """What is left out is the camera's choice."""

    size: tuple[int, int] | None = None
    rate: Fraction | None = None
    pixel_format: str | None = None

    def __post_init__(self) -> None:
        if self.pixel_format not in (None, *_COMPRESSED_FORMATS):
            try:
                av.VideoFormat(str(self.pixel_format))
            except ValueError:
                raise UsageError(
                    f"Unknown --pixel-format {self.pixel_format!r}. "
                    "Use FFmpeg's name, such as yuyv422, nv12, p010le or mjpeg."
                ) from None


def driver() -> str:
    return _DRIVERS.get(sys.platform, "v4l2")


def list_cameras() -> list[Camera]:
    try:
        devices = av.enumerate_input_devices(driver())
    except (av.FFmpegError, ValueError):
        return []
    cameras = []
    for place, device in enumerate(d for d in devices if "video" in (d.media_types or ["video"])):
        number = device.name.removeprefix("/dev/video")
        cameras.append(Camera(int(number) if number.isdecimal() else place, device.name, device.description))
    return sorted(cameras, key=lambda camera: camera.index)


def find_camera(wanted: str) -> Camera | None:
    """By index, device or name; part of a name will do if only one name has it."""
    cameras = list_cameras()
    if wanted.isdecimal():
        found = [camera for camera in cameras if str(camera.index) == wanted]
        # One that we may not open is not listed, and opening it gives the better message.
        unlisted = Camera(0, f"/dev/video{wanted}", f"camera {wanted}") if driver() == "v4l2" else None
        return found[0] if found else unlisted
    text = wanted.casefold()
    found = [camera for camera in cameras if text in (camera.device.casefold(), camera.label.casefold())]
    found = found or [camera for camera in cameras if text and text in camera.label.casefold()]
    if len({camera.label for camera in found}) > 1:
        choices = ", ".join(f"{camera.index} ({camera.label})" for camera in found)
        raise InputError(f"{wanted}: several cameras have that in their name. Choose from {choices}.")
    return found[0] if found else None


def camera_address(camera: Camera, mode: CameraMode) -> Address:
    name = driver()
    options = {"framerate": _MAC_RATE} if name == "avfoundation" else {}
    if mode.size:
        options["video_size"] = f"{mode.size[0]}x{mode.size[1]}"
    if mode.rate:
        options["framerate"] = str(mode.rate)
    if mode.pixel_format:
        is_codec = name == "dshow" and mode.pixel_format in _COMPRESSED_FORMATS
        key = "input_format" if name == "v4l2" else "vcodec" if is_codec else "pixel_format"
        options[key] = mode.pixel_format
    if name == "dshow":
        options["rtbufsize"] = "128M"  # The default holds less than one 1080p frame.
    url = {"avfoundation": f"{camera.device}:none", "dshow": f"video={camera.device}"}.get(
        name, camera.device
    )
    return Address(camera.label or camera.device, "camera", url, name, options)


def cannot_open(address: Address, error: av.FFmpegError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{address.name}: there is no such camera. See `tonestream live --list`.")
    if isinstance(error, PermissionError):
        remedy = "Join the group `video`" if address.format == "v4l2" else "Allow it in the privacy settings"
        return InputError(f"{address.name}: permission to use the camera is denied. {remedy}.")
    return InputError(
        f"{address.name}: the camera could not start ({error.strerror}). Close other programs that use it, "
        "or try another --camera-size, --fps or --pixel-format."
    )
