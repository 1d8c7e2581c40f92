"""A file's audio, read apart from its video, so that it is there in time however the two are interleaved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...picture import Picture
from ...source import SideStreams
from ...video.demux.packets import reread
from .chunks import LEAD_S, AudioQueue, Chunk, samples_in
from .decoder import Resampler

_SEARCHED_S = 10  # How far past a picture its audio is looked for.


@contextmanager
def file_audio(streams: SideStreams | None, track: int | None) -> Iterator[Callable[[Picture], list[Chunk]]]:
    """Gives a function that is called with each picture in turn, and returns the audio that goes with it."""
    if streams is None or streams.path is None or track is None:
        yield lambda _picture: []
        return
    resampler, queue, origin = Resampler(), AudioQueue(6 * _SEARCHED_S), samples_in(streams.origin_s)
    audio_end = video_end = -(2**63)

    def audio_for(picture: Picture) -> list[Chunk]:
        nonlocal audio_end, video_end
        end = origin + samples_in(picture.time_s + picture.duration_s + LEAD_S)
        while audio_end < end and video_end < end + samples_in(_SEARCHED_S):
            if (packet := next(packets, None)) is None:
                break
            if packet.stream_index == track and (chunks := resampler.decode(packet)):
                queue.extend(chunks)
                audio_end = chunks[-1].end
            elif packet.stream_index == streams.video.index and packet.pts is not None:
                video_end = samples_in(packet.pts * packet.time_base)
        return [chunk.shifted(-origin) for chunk in queue.take_until(end)]

    with reread(streams.path, streams.video.index, streams.origin_s) as packets:
        yield audio_for
