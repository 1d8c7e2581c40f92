"""Finding cameras and capture cards, and asking one for a size, a rate and a pixel format."""

import re
import sys
from dataclasses import dataclass

import av

from ...kernels.errors import InputError
from ...kernels.notices import Kind, Notice
from .address import Address
from .modes import COMPRESSED_FORMATS, CameraMode

_DRIVERS = {"darwin": "avfoundation", "win32": "dshow"}
# AVFoundation refuses any rate but a mode's own, and Apple's cameras refuse FFmpeg's 29.97.
_MAC_RATES = ("30", "60", "60000/1001", "50", "30000/1001", "25", "24", "24000/1001", "15")
_WINDOWS_RATES = ("30", "60")
_MAC_SCREEN = re.compile(r"Capture screen \d+")


@dataclass(frozen=True)
class Camera:
    index: int
    device: str
    label: str


def driver() -> str:
    return _DRIVERS.get(sys.platform, "v4l2")


def list_cameras() -> list[Camera]:
    try:
        devices = av.enumerate_input_devices(driver())
    except (av.FFmpegError, ValueError):
        return []
    if driver() == "avfoundation":
        devices = [device for device in devices if not _MAC_SCREEN.fullmatch(device.description)]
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
    options = {}
    if mode.size:
        options["video_size"] = f"{mode.size[0]}x{mode.size[1]}"
    if mode.rate:
        options["framerate"] = str(mode.rate)
    if mode.pixel_format and name == "v4l2":
        options["input_format"] = mode.pixel_format
    elif mode.pixel_format and mode.pixel_format not in COMPRESSED_FORMATS:  # Only V4L2 can be told a codec.
        options["pixel_format"] = mode.pixel_format
    if name == "dshow":
        options["rtbufsize"] = "128M"  # The default holds less than one 1080p frame.
    url = {"avfoundation": f"{camera.device}:none", "dshow": f"video={camera.device}"}.get(
        name, camera.device
    )
    label = camera.label or camera.device
    return Address(label, "camera", url, name, options, mode=mode, attempts=_attempts(name, mode))


def _attempts(name: str, mode: CameraMode) -> tuple[dict[str, str], ...]:
    """Drivers take raw pixels first, though over USB 2 only compressed modes have a full rate at 1080p."""
    if name == "v4l2":
        return ({},) if mode.pixel_format else ({}, {"input_format": "mjpeg"})
    if mode.rate:
        return ({},)
    if name == "avfoundation":
        return tuple({"framerate": rate} for rate in _MAC_RATES)
    # DirectShow takes the first mode that has the rate, which is a compressed one where no raw one has.
    return ({}, *({"framerate": rate} for rate in _WINDOWS_RATES))


def mode_warning(address: Address, given: CameraMode) -> Notice | None:
    if not (shortfalls := address.mode.shortfalls(given)):
        return None
    remedy, wanted = "", address.mode.pixel_format or ""
    if wanted.startswith("p010") and address.format != "dshow":
        remedy = " FFmpeg captures P010 only on Windows."
    elif wanted in COMPRESSED_FORMATS and address.format == "dshow":
        remedy = " Ask for a --camera-size and --fps that it has only in {wanted}."
    return Kind.FALLBACK("The camera gives {mode}." + remedy, mode="; ".join(shortfalls), wanted=wanted)


def cannot_open(address: Address, error: av.FFmpegError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{address.name}: there is no such camera. See `tonestream live --list`.")
    if isinstance(error, PermissionError):
        remedy = "Join the group `video`" if address.format == "v4l2" else "Allow it in the privacy settings"
        return InputError(f"{address.name}: permission to use the camera is denied. {remedy}.")
    # AVFoundation gives one error for a camera that is denied and for a mode that it lacks.
    first = "Allow it in the privacy settings, close" if address.format == "avfoundation" else "Close"
    return InputError(
        f"{address.name}: the camera could not start ({error.strerror}). {first} other programs that use it, "
        "or try another --camera-size, --fps or --pixel-format."
    )
