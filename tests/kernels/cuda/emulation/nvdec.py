"""A stand-in for NVDEC: software decoding, handed over as PyAV hands over a device's frames."""

import math
import threading
from types import SimpleNamespace

import av
import numpy as np

from tonestream.stream.video import hardware
from tonestream.stream.video.decode import decoder, tags

_PITCH_BYTES = 256


class DeviceFrame:
    """Its planes have an address and a pitch, and cannot be read as a buffer."""

    def __init__(self, frame, nvdec):
        planes = []
        for plane in frame.planes:
            memory = np.full(
                (plane.height, -(-plane.line_size // _PITCH_BYTES) * _PITCH_BYTES), 255, np.uint8
            )
            memory[:, : plane.line_size] = np.frombuffer(plane, np.uint8).reshape(plane.height, -1)
            planes.append(
                SimpleNamespace(buffer_ptr=memory.ctypes.data, line_size=memory.shape[1], memory=memory)
            )
        own = {"planes": planes, "format": av.VideoFormat("cuda"), "sw_format": frame.format}
        vars(self).update(own, _frame=frame, _nvdec=nvdec)

    def __getattr__(self, name):
        return getattr(self._frame, name)

    def __setattr__(self, name, value):
        setattr(self._frame, name, value)

    def reformat(self, *arguments, **keywords):
        self._nvdec.downloads += 1
        return self._frame.reformat(*arguments, **keywords)


class _Context:
    def __init__(self, context, nvdec, hwaccel):
        vars(self).update(_context=context, _nvdec=nvdec, _hwaccel=hwaccel, is_hwaccel=nvdec.has_codec)

    def __getattr__(self, name):
        return getattr(self._context, name)

    def __setattr__(self, name, value):
        setattr(self._context, name, value)

    def decode(self, packet):
        self._nvdec.threads.add(threading.current_thread().name)
        if self._nvdec.frames >= self._nvdec.room_frames:
            raise av.error.MemoryError(12, "Cannot allocate memory")
        if not (self._nvdec.has_profile or self._hwaccel.allow_software_fallback):
            raise av.error.InvalidDataError(1, "Invalid data")
        return [self._handed_over(frame) for frame in self._context.decode(packet)]

    def _handed_over(self, frame):
        nvdec = self._nvdec
        if not (
            nvdec.has_codec
            and nvdec.has_profile
            and "420" in frame.format.name
            and frame.width >= nvdec.least_width
        ):
            assert self._hwaccel.allow_software_fallback
            return frame
        nvdec.frames += 1
        frame = _interleaved(frame)
        return DeviceFrame(frame, nvdec) if self._hwaccel.is_hw_owned else frame


def _interleaved(frame):
    """With its tags and side data. swscale would refuse some tags, and convert others."""
    stated = {name: getattr(frame, name) for name in tags.TAG_ATTRIBUTES}
    frame.colorspace = frame.color_trc = frame.color_primaries = 2
    frame.color_range = 0
    frame = frame.reformat(format={8: "nv12", 10: "p010le", 12: "p012le"}[frame.format.components[0].bits])
    for name, value in stated.items():
        setattr(frame, name, value)
    return frame


class Nvdec:
    """Takes the place of whatever device a container is opened with."""

    has_codec = has_profile = True
    least_width, room_frames = 0, math.inf
    frames = downloads = 0

    def __init__(self):
        self.threads = set()

    def install(self, monkeypatch):
        accelerated, open_file, side_data = [], av.open, tags.SideDataContainer

        def open_on_device(*arguments, hwaccel=None, **keywords):
            container = open_file(*arguments, **keywords)
            accelerated.extend([(container, hwaccel)] if hwaccel else [])
            return container

        def context_of(stream):
            hwaccel = next((hwaccel for each, hwaccel in accelerated if each is stream.container), None)
            return _Context(stream.codec_context, self, hwaccel) if hwaccel else stream.codec_context

        monkeypatch.setattr(hardware, "can_open", lambda *_: True)
        monkeypatch.setattr(av, "open", open_on_device)
        monkeypatch.setattr(decoder, "context_of", context_of)
        monkeypatch.setattr(
            tags, "SideDataContainer", lambda frame: side_data(getattr(frame, "_frame", frame))
        )
        return self
