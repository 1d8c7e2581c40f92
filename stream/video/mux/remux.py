"""Moving an SDR video's packets into another container."""

from itertools import chain, count, pairwise
from pathlib import Path
from typing import Any

import av

from ....kernels.errors import OutputError
from ...colour.description import SDR_TRANSFERS, TRANSFER_CODES
from ...options import Options
from ...report import Report
from ...source import SideStreams
from ..containers import traits_of
from ..demux.opening import open_video
from ..demux.packets import PacketReader
from ..demux.timeline import shift_packet
from ..sink import open_container
from ..target import plan_target
from .selection import codec_name
from .side_streams import SideStreamWriter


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


class _Unfit(Exception):
    """Only decoding and encoding would put this video right."""


def remux(path: Path, output_path: Path, options: Options, tracks: SideStreams, report: Report) -> bool:
    """The other tracks pass through as in a conversion. False, and nothing written, if the packets do not fit."""
    target = plan_target(str(output_path), options.output)
    codec, timing = codec_name(tracks.video), traits_of(tracks.container.format.name).showing_times
    needs_cutting = (timing == "stated" and tracks.origin_s) or tracks.video.index in tracks.spliced
    if codec not in target.traits.playable_video or not timing or needs_cutting:
        return False
    try:
        times = None if timing == "stated" else _showing_times(path, tracks.video.index, timing == "dts")
        with (
            open_video(str(path)) as source,
            open_container(str(output_path), target, options.running.overwrite) as output,
        ):
            video: Any = source.streams[tracks.video.index]
            stream: Any = output.container.add_stream_from_template(video, opaque=True)
            if codec == "hevc" and target.is_quicktime:
                stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse hev1.
            reopened = tracks._replace(container=source, video=video)
            side_writer = SideStreamWriter(reopened, output, stream, target, report.warn, report.detail)
            side_writer.start()
            numbers = count()
            for packet in PacketReader(source, video, _refuse, True).starting_at(None):
                is_video = packet.stream_index == video.index
                if is_video and times is not None:
                    if (number := next(numbers)) not in times:
                        continue
                    packet.pts, packet.dts = times[number]
                shift_packet(packet, round(-tracks.origin_s / packet.time_base))
                if is_video:
                    side_writer.write_video(packet)
                else:
                    side_writer.write([packet])
            side_writer.finish()
    except _Unfit:
        return False
    except OutputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return False
    report.frames = len(times) if times else report.frames
    return True


def _refuse(_repair: str) -> None:
    raise _Unfit


def _showing_times(path: Path, index: int, by_dts: bool) -> dict[int, tuple[int, int]]:
    """When each packet is shown and decoded, by its number. Those that give no picture at the start are left out.

    AVI does not state the order of showing, and a broadcast may change its picture midway, so all is decoded.
    """
    stamps: list[Any] = []
    order: list[int] = []
    layouts = set()
    with open_video(str(path)) as container:
        video: Any = container.streams[index]
        video.codec_context.thread_type = "AUTO"
        packets = PacketReader(container, video, _refuse, True).starting_at(None)
        for packet in chain((packet for packet in packets if packet.stream_index == index), [None]):
            if packet is not None:
                stamps.append(packet.dts if by_dts else packet.pts)
                packet.pts = len(stamps) - 1
            try:
                frames = video.codec_context.decode(packet)
            except av.FFmpegError:
                continue
            order += [frame.pts for frame in frames if not frame.is_corrupt]
            layouts |= {
                (frame.width, frame.height, frame.format.name, frame.interlaced_frame, frame.color_trc)
                for frame in frames
            }
    # Browsers do not deinterlace.
    is_plain = len(layouts) == 1 and not layouts.pop()[3] and None not in (*stamps, *order)
    first = min(order, default=0) if is_plain else 0
    if not (is_plain and order and sorted(order) == list(range(first, len(stamps)))):
        raise _Unfit
    ticks = stamps[first:] if by_dts else [stamps[number] for number in order]
    if any(late <= early for early, late in pairwise(ticks)):
        raise _Unfit
    # Decoding runs ahead by the most frames that any picture is stored after its turn.
    depth = max(number - first - turn for turn, number in enumerate(order))
    step = ticks[1] - ticks[0] if len(ticks) > 1 else 1
    decoded = [*range(ticks[0] - depth * step, ticks[0], step), *ticks]
    return {number: (tick, decoded[number - first]) for number, tick in zip(order, ticks, strict=True)}
