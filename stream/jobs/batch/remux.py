"""Moving an SDR video's packets into another container."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import av

from ....kernels.errors import OutputError
from ...colour import SDR_TRANSFERS, TRANSFER_CODES
from ...source import SideTracks
from ...video.opening import open_video
from ...video.side_tracks import carry_over
from ...video.sink import open_container
from ...video.target import plan_target
from .plan import FileTask

# What players take in each container. Other codecs are worth encoding again.
_PLAYABLE = {
    "mp4": ("h264", "hevc", "av1", "vp9"),
    "mov": ("h264", "hevc", "prores"),
    "matroska": ("h264", "hevc", "av1", "vp9", "vp8", "mpeg2video", "mpeg4", "ffv1", "prores"),
    "webm": ("av1", "vp9", "vp8"),
}
# The others have clocks that jump or no times of showing, which only decoding puts right.
_WELL_TIMED = ("mov", "matroska", "flv")


def count_sdr_frames(path: Path, index: int) -> int:
    """Or 0 if it is damaged or turns to HDR midway, which it can only do at a key frame."""
    frames = 0
    try:
        with open_video(str(path)) as container:
            stream: Any = container.streams[index]
            stream.codec_context.skip_frame = "NONKEY"
            for packet in container.demux(stream):
                frames += packet.size > 0
                decoded = stream.decode(packet) if packet.is_keyframe or not packet.size else []
                transfers = {TRANSFER_CODES.get(frame.color_trc, "bt709") for frame in decoded}
                if packet.is_corrupt or not transfers <= set(SDR_TRANSFERS):
                    return 0
            return frames if frames >= stream.frames else 0
    except av.FFmpegError:
        return 0


def remux(job: FileTask, tracks: SideTracks, warn: Callable[[str], None]) -> bool:
    """The other tracks are carried as in a conversion. False, and nothing written, if the packets do not fit."""
    target = plan_target(str(job.target), job.options.output)
    codec = tracks.video.codec_context.codec.canonical_name
    is_well_timed = tracks.container.format.name.startswith(_WELL_TIMED) and not tracks.origin_s
    if codec not in _PLAYABLE.get(target.format, ()) or not is_well_timed:
        return False
    try:
        with (
            open_video(str(job.source)) as source,
            open_container(str(job.target), target, job.options.running.overwrite) as output,
        ):
            video: Any = source.streams[tracks.video.index]
            stream: Any = output.add_stream_from_template(video, opaque=True)
            if codec == "hevc" and target.is_quicktime:
                stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse hev1.
            carrier = carry_over(tracks._replace(container=source, video=video), output, stream, target, warn)
            output.start_encoding()
            for packet in filter(lambda packet: packet.size, source.demux()):
                if packet.stream_index == video.index:
                    packet.stream = stream
                    output.mux(packet)
                else:
                    output.mux(list(carrier.carry(packet)))
            output.mux(list(carrier.flush()))
    except OutputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return False
    return True
