"""The live pipeline: feed, mapping and JPEG in a thread each, where the latest frame always wins."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...kernels.cpu.vector.jit import on_compile
from ...kernels.notices import Kind, Notice
from ...operators.registry import SDR_DEFAULT
from ..colour.cube import USUAL_POINTS, Cube, refusal
from ..frame import Frame
from ..mapper import FrameMapper
from ..operator_choice import pinned
from ..options import Look, Options
from ..pipeline import map_picture
from ..report import Observer, Report
from .chart import Tones
from .feed import Arrival, Feed
from .jpeg import JpegEncoder, jpeg_canvas
from .mailbox import Mailbox
from .meter import Meter, Readings
from .output.sender import Sender
from .recorder import Recorder
from .takes import MAPPING_ERRORS, TakeMapper
from .warm_up import WarmUps

_BEFORE_LEASE_S = 2.0  # The untouched picture is made for this long after somebody last asked for it.
_RECORDING_END_S, _THREADS_END_S = 0.5, 0.7
_FEED_END_S = 0.2  # A feed that takes longer is waiting for a silent source.
_POLL_S = 0.1
# After a slow key frame the decoder delivers in a burst. A frame that has waited less than this is still shown.
_FRESH_S = 0.03

Result = TypeVar("Result")


@dataclass(frozen=True)
class Shown:
    serial: int
    jpeg: bytes
    before_jpeg: bytes | None  # The same frame with no tone mapping.
    ready_at: float
    position_s: float
    size: tuple[int, int]
    tones: Tones


@dataclass(frozen=True)
class _Mapped:
    arrival: Arrival
    is_new: bool  # False when a frame is drawn again, with other settings.
    canvas: Frame
    tones: Tones


@dataclass(frozen=True)
class Tuning:
    """A look and the warnings about it. They change together, so that a reader never has half of a change."""

    look: Look
    warnings: tuple[str, ...] = ()


class Session(Observer):
    """Every public method is for any thread."""

    def __init__(
        self,
        feed: Feed,
        options: Options,
        report: Report,
        recorder: Recorder | None = None,
        sender: Sender | None = None,
    ) -> None:
        self.feed, self.input, self.recorder, self.report = feed, options.input, recorder, report
        self.sender = sender
        self.tuning, self._tuning_lock = Tuning(pinned(options.look, feed.colour)), threading.Lock()
        self._running, self._said = options.running, set[str]()
        self._mapper = TakeMapper(self.tuning.look, options.running, self, still=feed.kind == "picture")
        self.backend = self._mapper.backend
        self.shown: Shown | None = None
        self.on_shown: Callable[[], None] = lambda: None  # Called on a thread that it must not hold up.
        self._warm_ups = WarmUps(options.running, feed.kind == "picture", self._redraw)
        self._working = self.tuning.look  # The last look that was mapped.
        self._is_held_up_by_compiling = False
        self.arrived_at: float | None = None
        self.mapping_since: float | None = None
        self._meter = Meter()
        self._arrivals: Mailbox[Arrival | str] = Mailbox(2)  # Text asks for the last frame again.
        self._mapped: Mailbox[_Mapped] = Mailbox()
        self._errands: deque[tuple[Callable[[FrameMapper, Frame], Any], Future[Any]]] = deque()
        self._before_until = 0.0
        self._has_begun, self._is_over = threading.Event(), threading.Event()
        self._failure: BaseException | None = None
        self._threads: dict[str, threading.Thread] = {}

    @property
    def is_compiling(self) -> bool:
        return self._is_held_up_by_compiling or self._warm_ups.is_compiling

    def warn(self, message: str) -> None:
        self._tune(lambda now: replace(now, warnings=(*dict.fromkeys((*now.warnings, message)),)))
        self._say(self.report.observer.warn, message)

    def note(self, message: str) -> None:
        self._say(self.report.observer.note, message)

    def _say(self, tell: Callable[[str], None], message: str) -> None:
        """Once, though every take and every change of operator raises it anew."""
        if message not in self._said:
            self._said.add(message)
            tell(message)

    def readings(self) -> Readings:
        readings = self._meter.read()
        return replace(readings, dropped=readings.dropped + self.feed.skipped)

    def start(self) -> None:
        self._spawn("feed", self._run_feed)
        self._spawn("map", self._run_mapping)
        self._spawn("jpeg", self._run_encoding)
        if recorder := self.recorder:
            self._spawn("record", lambda: recorder.run(self.feed, self.tuning.look))
        if sender := self.sender:
            self._spawn("send", lambda: sender.run(self.feed, self._ready_look))
            self._spawn("link", lambda: self._run_link(sender))

    def wait(self) -> None:
        """Until it is closed, or fails. A source that has ended can still be looked at and tuned."""
        while not self._is_over.wait(_POLL_S):  # On Windows an endless wait would not hear Ctrl-C.
            pass
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """Takes under a second. A thread that is compiling, or waiting to read, ends when it is through."""
        started = time.monotonic()
        self._is_over.set()
        self._has_begun.set()
        self.feed.stop()
        self._arrivals.close()
        self._mapped.close()
        if self.sender:
            self.sender.end()
        if self.recorder and "record" in self._threads:
            self.recorder.end()
            self._threads["record"].join(_RECORDING_END_S)
            self._spawn("finish", self.recorder.finish)
        for name, thread in self._threads.items():
            allowed_s = _FEED_END_S if name == "feed" else _THREADS_END_S
            thread.join(max(started + allowed_s - time.monotonic(), 0.0))
        if self.sender:
            self.sender.link.abort()

    def retune(self, change: Callable[[Look], Look]) -> None:
        """`change` gets the look of that very moment. Warnings go with the operator that raised them."""

        def changed(now: Tuning) -> Tuning:
            look = change(now.look)
            return Tuning(look, now.warnings if look.operator == now.look.operator else ())

        self._tune(changed)

    def _tune(self, change: Callable[[Tuning], Tuning]) -> None:
        with self._tuning_lock:
            before = self.tuning
            self.tuning = after = change(before)
        if after.look != before.look:
            self._redraw()

    def want_before(self) -> None:
        now = time.monotonic()
        was_wanted, self._before_until = now < self._before_until, now + _BEFORE_LEASE_S
        if not was_wanted:
            self._redraw()

    def snapshot(self) -> Future[Frame]:
        """The frame on show, as sRGB with no compression or chroma subsampling."""
        return self._ask(lambda mapper, frame: mapper(frame).frame)

    def cube(self) -> Future[Cube | str]:
        """The look of the frame on show as a table, or why there can be none."""

        def tabulate(mapper: FrameMapper, frame: Frame) -> Cube | str:
            reason = refusal(type(mapper.choose_operator(frame.colour)))
            return reason or mapper.tabulate(frame, USUAL_POINTS)

        return self._ask(tabulate)

    def _ask(self, errand: Callable[[FrameMapper, Frame], Result]) -> Future[Result]:
        """Of the mapping thread, which alone may use the mapper."""
        future: Future[Result] = Future()
        self._errands.append((errand, future))
        self._redraw()
        return future

    def _redraw(self) -> None:
        self._arrivals.put_if_empty("again")

    def _spawn(self, name: str, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._failure = self._failure or error
                self._is_over.set()

        thread = threading.Thread(target=guarded, name=f"tonestream-{name}", daemon=True)
        thread.start()
        self._threads[name] = thread  # Only now, since Ctrl-C can come first and `close` joins them all.

    def _run_feed(self) -> None:
        self.feed.run(self._deliver)
        if self.recorder:
            self.recorder.end()

    def _run_link(self, sender: Sender) -> None:
        self._has_begun.wait()  # A receiver would give up on a connection that is silent while kernels load.
        sender.link.run()

    def _ready_look(self) -> Look:
        look = self.tuning.look
        return look if self._warm_ups.is_ready(look) else self._working

    def _deliver(self, arrival: Arrival) -> None:
        self._tune(lambda now: replace(now, look=pinned(now.look, self.feed.colour)))
        self.arrived_at = time.monotonic()
        if self.recorder:
            self.recorder.add(arrival, self._ready_look())
        if self.sender:
            self.sender.add(arrival)
        is_held = self.feed.is_paused and not self.feed.is_file and self.shown is not None
        if not is_held and isinstance(self._arrivals.put(arrival), Arrival):
            self._meter.count_drop()
        self._has_begun.wait()  # A source that can be kept waiting loses nothing while the kernels load.

    def _take_arrival(self) -> Arrival | str | None:
        oldest_at = time.monotonic() - _FRESH_S
        for stale in self._arrivals.discard_while(
            lambda each: isinstance(each, str) or each.ready_at < oldest_at
        ):
            if isinstance(stale, Arrival):
                self._meter.count_drop()
        return self._arrivals.take()

    def _run_mapping(self) -> None:
        arrival: Arrival | None = None
        try:
            while (taken := self._take_arrival()) and not self._is_over.is_set():
                arrival = taken if isinstance(taken, Arrival) else arrival
                if arrival is None:
                    continue
                errands = len(self._errands)  # Later ones may follow a change that this pass lacks.
                look, self.mapping_since = self.tuning.look, time.monotonic()
                working = self._working
                if not self._warm_ups.prepare(look, arrival.picture):
                    look, errands = working, 0
                try:
                    with on_compile(lambda: setattr(self, "_is_held_up_by_compiling", True)):
                        mapper = self._mapper.tuned(arrival.take, look)
                        self._map(mapper, arrival, arrival is taken)
                        self._run_errands(mapper, arrival.picture.frame, errands)
                    self._working = look
                    self._warm_ups.note_shown(look)
                except MAPPING_ERRORS as error:
                    if look == pinned(working, self.feed.colour):
                        raise
                    self._undo(
                        look,
                        working,
                        Kind.IGNORED("That change was undone: {cause}", cause=str(error) or "out of memory."),
                    )
                finally:
                    self._is_held_up_by_compiling, self.mapping_since = False, None
        finally:
            self._mapper.close()

    def _undo(self, failed: Look, working: Look, message: Notice) -> None:
        """One bad choice on the page should not end the preview. A later choice stands."""
        self._tune(lambda now: Tuning(working, (message,)) if now.look == failed else now)
        self._say(self.report.observer.warn, message)

    def _map(self, mapper: FrameMapper, arrival: Arrival, is_new: bool) -> None:
        picture, mapped = map_picture(mapper, arrival.picture, jpeg_canvas)
        canvas, tones = picture.frame, Tones.of(mapped.scene, mapped.rendering, mapped.frame)
        displaced = self._mapped.put(_Mapped(arrival, is_new, canvas, tones))
        if displaced and displaced.is_new:
            self._meter.count_drop()

    def _run_errands(self, mapper: FrameMapper, frame: Frame, count: int) -> None:
        for _ in range(count):
            errand, future = self._errands[0]
            result = errand(mapper, frame)
            self._errands.popleft()  # Only now, so that after a failure it is still waiting.
            if future.set_running_or_notify_cancel():
                future.set_result(result)

    def _run_encoding(self) -> None:
        encode, serial = JpegEncoder(), 0
        with FrameMapper(Look(SDR_DEFAULT, temporal=False), replace(self._running, threads=1)) as untouched:
            while (mapped := self._mapped.take()) and not self._is_over.is_set():
                arrival, before = mapped.arrival, None
                frame = arrival.picture.frame
                if time.monotonic() < self._before_until:
                    before = encode(map_picture(untouched, arrival.picture, jpeg_canvas)[0].frame)
                serial, jpeg, size = serial + 1, encode(mapped.canvas), (frame.width, frame.height)
                self.shown = Shown(
                    serial, jpeg, before, arrival.ready_at, arrival.position_s, size, mapped.tones
                )
                if mapped.is_new:
                    self._meter.count_frame(arrival.ready_at)
                self._has_begun.set()
                self.on_shown()
