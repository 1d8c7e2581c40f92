"""A capture card's audio, which is a device apart from its video, with a clock of its own."""

import os
import platform
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress

import av
from av import AudioFrame
from av.container import InputContainer

from ....kernels.errors import InputError
from .chunks import Chunk
from .decoder import Resampler, decoded

# FFmpeg's driver, how it names a device, and its options. DirectShow would buffer half a second.
_DRIVERS = {
    "darwin": ("avfoundation", "none:{}", {}),
    "win32": ("dshow", "audio={}", {"audio_buffer_size": "20"}),
}
# The ALSA in PyAV's wheel looks for these where it was built, and then knows no device.
_ALSA_FOLDERS = {
    "ALSA_CONFIG_DIR": ("/usr/share/alsa",),
    "ALSA_PLUGIN_DIR": tuple(
        f"/usr/{lib}/alsa-lib" for lib in (f"lib/{platform.machine()}-linux-gnu", "lib64", "lib")
    ),
}
_WINDOW_S, _SILENCE_S, _RETRY_S, _NOT_READY_S = 2.0, 5.0, 0.5, 0.005


def _prepare_driver() -> tuple[str, str, dict[str, str]]:
    if sys.platform in _DRIVERS:
        return _DRIVERS[sys.platform]
    for variable, folders in _ALSA_FOLDERS.items():
        os.environ.setdefault(variable, next(filter(os.path.isdir, folders), folders[-1]))
    return "alsa", "{}", {}


def list_audio_devices() -> list[tuple[str, str]]:
    """What to call each, and its description."""
    driver = _prepare_driver()[0]
    try:
        devices = av.enumerate_input_devices(driver)
    except (av.FFmpegError, ValueError):
        return []
    return [
        (device.name if driver == "alsa" else device.description, device.description)
        for device in devices
        if "audio" in (device.media_types or ["audio"])
    ]


class ArrivalClock:
    """How far the machine's clock is ahead of a device's.

    Data can arrive late but never early, so the least difference of the last moments is free of jitter.
    """

    def __init__(self) -> None:
        self.offset_s: float | None = None
        self._candidates: deque[tuple[float, float]] = deque()  # Arrivals, whose offsets only rise.

    def observe(self, device_s: float, now: float) -> float:
        candidates, offset_s = self._candidates, now - device_s
        while candidates and candidates[-1][1] >= offset_s:
            candidates.pop()
        candidates.append((now, offset_s))
        while candidates[0][0] < now - _WINDOW_S:
            candidates.popleft()
        self.offset_s = candidates[0][1]
        return self.offset_s


class Retimer:
    """Puts a device's audio on the camera's clock, by when the data of each arrives."""

    def __init__(self) -> None:
        self._clock, self._resampler, self._counted_s = ArrivalClock(), Resampler(), 0.0

    def retime(self, frame: AudioFrame, now: float, camera: ArrivalClock) -> list[Chunk]:
        start_s = self._counted_s
        self._counted_s += frame.samples / frame.sample_rate
        offset_s = self._clock.observe(self._counted_s, now)  # It arrives once its last sample is taken.
        if camera.offset_s is None:
            return []
        return self._resampler.resample(frame, start_s + offset_s - camera.offset_s)


class AudioDevice:
    """It is opened at once, so that a missing one is an error. One that is lost later is tried again."""

    def __init__(self, name: str, note: Callable[[str], None]) -> None:
        self._name, self._note = name, note
        self.camera_clock = ArrivalClock()  # For the camera's reader to replace and to keep up.
        try:
            self._unread: InputContainer | None = self._open()
        except (av.FFmpegError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "this build of PyAV cannot capture audio"
            raise InputError(
                f"{name}: the audio device could not start ({cause}). See `tonestream live --list`."
            ) from error

    def run(self, deliver: Callable[[list[Chunk]], None], stopping: threading.Event) -> None:
        while not stopping.is_set():
            with suppress(av.FFmpegError):
                container, self._unread = self._unread or self._open(), None
                with closing(container), suppress(av.FFmpegError):
                    self._read(container, deliver, stopping)
                if not stopping.is_set():
                    self._note(f"{self._name}: the audio device was lost. Reconnecting.")
            stopping.wait(_RETRY_S)

    def _open(self) -> InputContainer:
        driver, url, options = _prepare_driver()
        return av.open(url.format(self._name), "r", driver, container_options=options)

    def _read(
        self, container: InputContainer, deliver: Callable[[list[Chunk]], None], stopping: threading.Event
    ) -> None:
        retimer, heard_at = Retimer(), time.monotonic()
        while time.monotonic() - heard_at < _SILENCE_S:
            with suppress(BlockingIOError):  # AVFoundation has nothing yet, or ALSA has overrun.
                for packet in container.demux():
                    heard_at = time.monotonic()
                    for frame in decoded(packet):
                        deliver(retimer.retime(frame, heard_at, self.camera_clock))
                    if stopping.is_set():
                        break
                return
            if stopping.wait(_NOT_READY_S):
                return
