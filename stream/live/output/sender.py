"""`--output`: the mapped picture and its audio, sent on with little delay."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO, cast

import av

from ....kernels.errors import OutputError, UsageError
from ...options import Look, OutputOptions, Running
from ...pipeline import map_picture
from ...report import Observer, Report
from ...video.hardware import encoder_family
from ...video.target import Target, plan_target, takes_encoder
from ..feed import MAX_LATENESS_S, Arrival, Feed
from ..mailbox import Mailbox
from ..meter import Meter
from ..takes import MAPPING_ERRORS, TakeMapper
from .destination import Destination
from .link import Connection, NetworkLink, PipeLink
from .muxer import Muxer, without_lookahead
from .timeline import Timeline

# By encoder, or by family of them. Each frame thread of x264's would hold a frame back.
_LOW_DELAY = {
    "libx264": {"thread_type": "slice"},
    "nvenc": {"tune": "ll", "zerolatency": "1", "delay": "0", "bf": "0"},
    "videotoolbox": {"realtime": "1"},
    "qsv": {"async_depth": "1", "bf": "0"},
    "amf": {"usage": "lowlatency"},
}
_KEY_INTERVAL_S = 1  # A receiver of UDP comes unannounced, and waits this long for a picture.
_MUXING = {
    "mpegts": {"max_delay": "100000", "pes_payload_size": "0", "omit_video_pes_length": "0"},
    "flv": {"flvflags": "no_duration_filesize"},
}
_AT_ONCE = {"flush_packets": "1", "max_interleave_delta": "1"}
# FFmpeg lets a packet go only when it has a later one. This much audio, three AAC frames, makes one.
_AUDIO_LEAD_S = 0.065
_WAITING_FRAMES, _FRESH_S = 6, 0.2  # Enough to let a burst through.
_POLL_S = 0.01


class Sender:
    """Maps the source's frames for itself, as the recorder does, but only while there is a receiver.

    A slow receiver loses frames before they are encoded, so what it gets is whole. A new connection has a new encoder,
    and so begins with a key frame.
    """

    def __init__(
        self, destination: Destination, options: OutputOptions, running: Running, report: Report
    ) -> None:
        target = plan_target("--output", replace(options, format="matroska"))
        if not takes_encoder(destination.format, target.encoder):
            raise UsageError(
                f"--output sends {destination.format}, which cannot hold {options.codec}. Use --codec h264."
            )
        self._target = replace(target, format=destination.format)
        self.name, self._running, self._report = destination.name, running, report
        self.link = (NetworkLink if destination.url else PipeLink)(destination, report)
        self.meter = Meter()
        self._timeline = Timeline()
        self._waiting: Mailbox[Arrival] = Mailbox(_WAITING_FRAMES)
        self._output: tuple[Connection, Muxer] | None = None

    def add(self, arrival: Arrival) -> None:
        """Never waits."""
        if self._waiting.put(self._timeline.place(arrival)) and self.link.connection:
            self.meter.count_drop()

    def end(self) -> None:
        self._waiting.close()

    def run(self, feed: Feed, look: Callable[[], Look]) -> None:
        """Send until `end`."""
        mapper = TakeMapper(look(), self._running, Observer(), still=feed.kind == "picture")
        try:
            for arrival, is_held in self._arrivals(feed):
                connection = self.link.connection
                if self._output and self._output[0] is not connection:
                    self._finish_output()  # Nobody hears it, but that frees its encoder.
                if connection is None:
                    continue
                if connection.is_backed_up:
                    self.meter.count_drop()
                    continue
                muxer = self._muxer_for(connection, feed)
                try:
                    picture, _ = map_picture(
                        mapper.tuned(arrival.take, look()), arrival.picture, muxer.canvas
                    )
                except MAPPING_ERRORS:  # The preview meets the same error, and undoes the change or ends.
                    self.meter.count_drop()
                    continue
                muxer.write(picture, _AUDIO_LEAD_S, expects_audio=not is_held)
                connection.send()
                self.meter.count_frame(time.monotonic() if is_held else arrival.ready_at)
            self._finish_output()
        except av.FFmpegError as error:
            raise OutputError(
                f"{self.name}: {self._target.encoder} cannot be sent ({error.strerror}). Choose another --codec."
            ) from error
        finally:
            mapper.close()
            self.link.stop()

    def _arrivals(self, feed: Feed) -> Iterator[tuple[Arrival, bool]]:
        """And whether each is the last picture again. A receiver would hang up if nothing came in a pause."""
        while not self._waiting.is_closed:
            for _ in self._waiting.discard_while(lambda each: time.monotonic() - each.ready_at > _FRESH_S):
                if self.link.connection:
                    self.meter.count_drop()
            if arrival := self._waiting.take(_POLL_S):
                yield arrival, False
            # A stream that is only late will make up the time, which must therefore not be filled.
            elif feed.colour and (feed.is_file or feed.state != "playing"):
                may_be_late = feed.state == "playing" and not feed.is_paused
                now = time.monotonic() - MAX_LATENESS_S * may_be_late
                if held := self._timeline.hold(now, 1 / feed.rate):
                    yield held, True

    def _muxer_for(self, connection: Connection, feed: Feed) -> Muxer:
        if self._output is None:
            target, threads = self._low_delay_target(feed), self._running.threads
            options = _MUXING[target.format] | _AT_ONCE
            container = av.open(cast(BinaryIO, connection), "w", target.format, container_options=options)
            muxer = Muxer(container, target, feed, self._timeline.audio, threads, self._report.warn)
            self._output = connection, muxer
        return self._output[1]

    def _finish_output(self) -> None:
        if self._output:
            (connection, muxer), self._output = self._output, None
            muxer.finish()
            connection.send()

    def _low_delay_target(self, feed: Feed) -> Target:
        encoder, key_interval = self._target.encoder, max(round(feed.rate * _KEY_INTERVAL_S), 1)
        settings = {"g": str(key_interval), **_LOW_DELAY.get(encoder_family(encoder) or encoder, {})}
        return without_lookahead(self._target, settings)
