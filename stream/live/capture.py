"""A camera, a stream or a pipe: decoded as it comes, and opened again when it is lost."""

import errno
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from fractions import Fraction
from functools import partial
from itertools import chain

import av
from av import Packet, VideoFrame
from av.container import Flags, InputContainer
from av.stream import Stream
from av.video.stream import VideoStream

from ...kernels.errors import InputError
from ..decimation import Decimation, limited_rate
from ..decoder_choice import SOFTWARE, DecoderChoice
from ..options import InputOptions
from ..report import Report
from ..video.decode.decoder import Timed, VideoDecoder
from ..video.demux.opening import MAX_VIDEO_PIXELS, RAW_REMEDY, check_piped_video
from ..video.demux.timeline import timed_frames
from ..video.hardware import open_input
from ..video.pyav import LENIENT_TAGS, exact, flag_bits
from . import cameras
from .address import RELAY, Address, in_words, playlist_remedy, trouble_in_words
from .audio.decoder import NO_AUDIO, AudioChoice
from .audio.incoming import IncomingAudio
from .backlog import Backlog
from .feed import Arrival, Feed, Pace
from .modes import CameraMode, open_nearest
from .playlist import PlaylistPart

_RETRY_S = 0.5
_OPENING_S = 10.0
_NOT_READY_S = 0.005
_MAX_FRUITLESS_PACKETS = 600  # Longer than any usual wait for a key frame.
# A stream that was playing and then wastes this many has a new sender, with another codec.
_MAX_WASTED_PACKETS = 40
# Frame threads delay every picture, so they are kept for video that one thread cannot decode in time.
_FRAME_THREAD_PIXELS_PER_S = 1920 * 1200 * 30
_HOLDS_PACKETS_BACK = flag_bits(Flags.gen_pts)  # In order to time them by later ones.
_TIME_BASE = Fraction(1, 90_000)
# Trying again would not help a source that fails like this before it has ever given a frame.
_HOPELESS = (av.ProtocolNotFoundError, av.HTTPClientError, av.ArgumentError, PermissionError)


class Capture(Feed):
    """A camera is opened at once, so that a missing one is an error; a stream or a pipe is waited for.

    With `keeps_size`, a source that comes back at another size is fitted to the first.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        report: Report,
        threads: int | None,
        *,
        keeps_size: bool = False,
        loop: bool = False,
        decoder: DecoderChoice = SOFTWARE,
        audio: AudioChoice = NO_AUDIO,
    ) -> None:
        super().__init__(address.name, address.kind)
        self._address, self._options, self._report = address, options, report
        self._threads, self._keeps_size, self._loops = threads, keeps_size, loop
        self._decoder_name, self._take = decoder, 0
        self._backlog: Backlog | None = None
        self._read_error: av.FFmpegError | None = None
        self._audio = IncomingAudio(audio, report)
        try:
            self._unread = self._open() if address.kind == "camera" else None
        except av.FFmpegError as error:
            raise cameras.cannot_open(address, error) from error

    def stop(self) -> None:
        super().stop()
        if self._backlog:
            self._backlog.close()

    def run(self, deliver: Callable[[Arrival], None]) -> None:
        self._audio.start(self._stopping)
        while not self._stopping.is_set():
            try:
                container, self._unread = self._unread or self._open(), None
                is_finite = bool(container.duration) and self.kind == "stream"
                self._play(container, deliver)
                if not self._address.can_reopen or (is_finite and not self._loops):
                    self.state = "ended"
                    return
                if is_finite:
                    continue
                trouble = "the sender stopped"
            except (av.FFmpegError, InputError) as error:
                if self.colour is None and self._is_hopeless(error):
                    raise self._explain(
                        error
                    ) from None  # FFmpeg's error quotes the address, secrets and all.
                trouble = _cause(error, self._address)
                if not self._address.can_reopen:
                    self.state, self.trouble = "ended", trouble
                    return
            self._announce_loss(trouble)
            self._stopping.wait(_RETRY_S)

    def _open(self) -> InputContainer:
        container = open_nearest(self._address.mode, self._address.attempts, self._open_with)
        if self.kind == "pipe":
            check_piped_video(container, self.name)
        if warning := cameras.mode_warning(self._address, CameraMode.of(container)):
            self._report.warn(warning)
        return container

    def _open_with(self, attempt: Mapping[str, str]) -> InputContainer:
        address = self._address
        # Which options apply is not known until it is open, and PyAV 19 warns of the others.
        warnings.filterwarnings("ignore", "The demuxer did not use", module=r"tonestream\.")
        container = open_input(
            self._decoder_name,
            address.url,
            "r",
            format=address.format,
            # Kept from the decoder, which would take a camera's `video_size` for the size that it gives.
            container_options={**address.options, **attempt},
            options={"max_pixels": str(MAX_VIDEO_PIXELS)},
            timeout=address.silence_s and (_OPENING_S, address.silence_s),
            io_open=partial(PlaylistPart, address) if address.opens_parts else None,
            **LENIENT_TAGS,
        )
        container.flags &= ~_HOLDS_PACKETS_BACK
        return container

    def _is_hopeless(self, error: Exception) -> bool:
        if self.kind != "stream" or getattr(error, "errno", None) == errno.EADDRINUSE:
            return True
        is_unreadable = isinstance(error, av.InvalidDataError | InputError)
        # A broadcast that is joined midway can look like that too.
        return self._address.url.startswith("http") if is_unreadable else isinstance(error, _HOPELESS)

    def _explain(self, error: av.FFmpegError | InputError) -> InputError:
        if isinstance(error, InputError):
            return error
        if self.kind == "camera":
            return cameras.cannot_open(self._address, error)
        if isinstance(error, av.ProtocolNotFoundError):
            scheme = self.name.partition(":")[0]
            return InputError(f"{self.name}: this build of PyAV has no {scheme} ({error.strerror}). {RELAY}")
        remedy = "Check the address and the sender."
        if self.kind == "pipe":
            remedy = f"Send MPEG-TS, Matroska or NUT.\n{RAW_REMEDY}"
        if isinstance(error, av.InvalidDataError) and (more := playlist_remedy(self._address)):
            remedy += f"\n{more}"
        return InputError(f"{self.name}: cannot be played ({in_words(error)}). {remedy}")

    def _announce_loss(self, trouble: str) -> None:
        if not self._stopping.is_set() and (self.state == "playing" or not self.trouble):
            action = "Reconnecting" if self.colour else "Waiting for it"
            self._report.observer.note(f"{self.name}: {trouble}. {action}.")
        self.state, self.trouble = "reconnecting" if self.colour else "connecting", trouble

    def _play(self, container: InputContainer, deliver: Callable[[Arrival], None]) -> None:
        try:
            decoder = VideoDecoder(
                self.name, container, self._options, self._threads, self._report.warn, self._decoder_name
            )
            self._audio.begin_take(container, decoder.stream, is_first=not self._take)
        except BaseException:
            container.close()
            raise
        self.rate = limited_rate(decoder.rate, self._options.max_fps)
        self.time_base, self.has_audio = _TIME_BASE, self._audio.is_present
        is_stored = container.format.name in ("hls", "dash") or bool(container.duration)
        backlog = Backlog(
            float(1 / decoder.rate), True if self.kind == "camera" else False if is_stored else None
        )
        self._backlog, self._read_error = backlog, None
        # The container must outlive both the reading and the decoding, and a read cannot be cut short.
        is_decoded = threading.Event()
        arguments = (container, decoder.stream, backlog, is_decoded)
        reader = threading.Thread(target=self._read, args=arguments, name="tonestream-read", daemon=True)
        reader.start()
        try:
            self._show(decoder, backlog, deliver)
        finally:
            backlog.close()
            is_decoded.set()
            reader.join()
        if self._read_error:
            raise self._read_error
        if self.colour is None and not self._stopping.is_set():
            raise self._undecodable()

    def _read(
        self, container: InputContainer, stream: VideoStream, backlog: Backlog, is_decoded: threading.Event
    ) -> None:
        try:
            with closing(self._packets(container, stream, *self._audio.tracks)) as packets:
                for packet in self._audio.take_from(packets):
                    if not backlog.put(packet):
                        break
        except av.FFmpegError as error:
            self._read_error = error.with_traceback(None)  # That would keep a driver's packet past its end.
        finally:
            backlog.close()
            is_decoded.wait()
            with suppress(av.FFmpegError):
                container.close()

    def _packets(self, container: InputContainer, *streams: Stream) -> Generator[Packet, None, None]:
        heard_at, silence_s = time.monotonic(), self._address.silence_s
        while not self._stopping.is_set():
            with suppress(BlockingIOError):  # AVFoundation has no frame yet, or has been unplugged.
                for packet in container.demux(*streams):
                    if packet.size:
                        yield _copied(packet) if self._address.format == "v4l2" else packet
                        heard_at = time.monotonic()
                return
            if silence_s and time.monotonic() - heard_at > silence_s:
                raise av.TimeoutError(errno.ETIMEDOUT, "timed out")
            time.sleep(_NOT_READY_S)

    def _show(self, decoder: VideoDecoder, backlog: Backlog, deliver: Callable[[Arrival], None]) -> None:
        due_at: deque[float] = deque()
        frames = self._when_due(decoder, backlog, due_at.append)
        if (first := next(frames, None)) is None:
            return
        self._begin_take(decoder, first[0])
        from_zero = (
            (frame, time_s - first[1], duration_s) for frame, time_s, duration_s in chain([first], frames)
        )
        for picture in decoder.pictures(from_zero, self.geometry):
            self.colour, self.colour_facts = picture.frame.colour, decoder.read_colour.facts
            deliver(
                Arrival(
                    picture, self._take, due_at.popleft(), audio=self._audio.going_with(picture, first[1])
                )
            )

    def _when_due(
        self, decoder: VideoDecoder, backlog: Backlog, note_time: Callable[[float], None]
    ) -> Iterator[Timed]:
        pace, unit = Pace(), exact(decoder.stream.time_base) or _TIME_BASE
        # Lost packets upset a live source's timestamps all the time, so their repair goes unannounced.
        frames = timed_frames(
            self._decode(decoder, backlog), unit, 1 / decoder.rate, lambda _: None, lookahead=0
        )
        frames = self._audio.following(frames, unit)
        if self._options.max_fps:
            frames = Decimation(decoder.rate, self._options.max_fps).choose(frames)
        for timed in frames:
            if backlog.is_live:
                pace.restart()
            if self._stopping.wait(pace.wait_s(float(timed[1]))):
                return
            note_time(time.monotonic())
            yield timed

    def _begin_take(self, decoder: VideoDecoder, first: VideoFrame) -> None:
        if not (self._keeps_size and self._take):
            self.geometry = decoder.plan_geometry(first)
        if self.trouble:
            self._report.observer.note(f"{self.name}: connected.")
        self.reconnections += self.state == "reconnecting"
        self._take, self.state, self.trouble = self._take + 1, "playing", ""

    def _decode(self, decoder: VideoDecoder, backlog: Backlog) -> Iterator[VideoFrame]:
        context, skipped_before = decoder.stream.codec_context, self.skipped
        is_heavy = context.width * context.height * decoder.rate > _FRAME_THREAD_PIXELS_PER_S
        context.thread_type = "AUTO" if is_heavy else "SLICE"
        fruitless, has_played = 0, False
        while taken := backlog.take():
            packet, follows_gap = taken
            self.skipped = skipped_before + backlog.skipped
            if follows_gap and not context.codec.intra_only:
                yield from decoder.decode(None)  # Or those that it holds would be lost uncounted.
                context.flush_buffers()
                fruitless = 0
            frames = decoder.decode(packet)
            yield from frames
            # The wrong decoder still makes a frame now and then, so one frame does not clear the count.
            fruitless = (max(fruitless - 2, 0) if has_played else 0) if frames else fruitless + 1
            has_played = has_played or bool(frames)
            may_have_changed = has_played and backlog.is_live and self.kind == "stream"
            if fruitless > (_MAX_WASTED_PACKETS if may_have_changed else _MAX_FRUITLESS_PACKETS):
                raise self._undecodable()
        yield from decoder.decode(None)

    def _undecodable(self) -> InputError:
        return InputError(f"{self.name}: no frame could be decoded. Check what is being sent.")


def _copied(packet: Packet) -> Packet:
    """V4L2's packet, and the raw frame made of it, point into the driver's memory, which goes with the camera."""
    copy = Packet(packet.size)
    memoryview(copy)[:] = memoryview(packet)
    copy.stream, copy.time_base = packet.stream, packet.time_base
    copy.pts, copy.dts, copy.duration = packet.pts, packet.dts, packet.duration
    copy.is_keyframe, copy.is_corrupt = packet.is_keyframe, packet.is_corrupt
    return copy


def _cause(error: av.FFmpegError | InputError, address: Address) -> str:
    if isinstance(error, InputError):
        return str(error).removeprefix(f"{address.name}: ").partition(". ")[0]
    return trouble_in_words(error, address.url, "nothing is arriving")
