"""What differs between PyAV 18 and 19, and what both lack."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Flag
from fractions import Fraction
from typing import Any

import av
from av.stream import Stream

# For `av.open`: tags are often not UTF-8. PyAV 19 bears with them unasked, and has no such argument.
LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)

# Its filter graphs lie in reference cycles. A forked child that collected one would join threads that it does not have.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=gc.freeze)


def exact(ratio: Any) -> Fraction:
    """From a Fraction, PyAV's own rational type or None. One that is unset gives zero."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def flag_bits(flag: Flag) -> int:
    """PyAV 18's stubs take a flag's value for a flag."""
    return int(flag.value)


@contextmanager
def keeping_priority() -> Iterator[None]:
    """Under root, SVT-AV1 makes the thread that opens it real-time for good, which starves other programs."""
    if sys.platform != "linux":
        yield
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != policy:
            os.sched_setscheduler(0, policy, priority)


def trial_header(format_name: str, stream: Stream | str, **options: str) -> bytes | None:
    """An empty file with a copy of this stream, or with this audio encoder's. None if the muxer refuses it.

    Only writing a header tells: FFmpeg's own table says yes to more than its muxers take.
    """
    memory = io.BytesIO()
    container = av.open(memory, "w", format_name, container_options=options)
    try:
        if isinstance(stream, str):
            container.add_stream(stream, 48_000)
        else:
            container.add_stream_from_template(stream, opaque=True)
        container.start_encoding()
    except (ValueError, av.FFmpegError):
        return None
    finally:
        with suppress(av.FFmpegError):
            container.close()
    return memory.getvalue()


def packet_of(data: bytes) -> av.Packet:
    """In memory of its own, with the padding that FFmpeg reads into."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


def with_data(packet: av.Packet, data: bytes) -> av.Packet:
    """A packet like this one, with other contents."""
    result = packet_of(data)
    result.pts, result.dts, result.duration = packet.pts, packet.dts, packet.duration
    result.time_base, result.is_keyframe = packet.time_base, packet.is_keyframe
    return result
