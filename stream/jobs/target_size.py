"""Making a file of a given size: a first pass learns the video, and the next is repeated until the file fits."""

import gc
import math
import os
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from decimal import ROUND_CEILING, Context
from pathlib import Path
from statistics import fmean
from typing import Any, BinaryIO, NamedTuple

import av

from ...kernels.errors import InputError, UsageError
from ...kernels.notices import Kind
from ..options import Options
from ..output import check_output, put_in_place, scratch_folder
from ..report import Observer, Report
from ..typed_values import BITRATES
from ..video.demux.opening import open_video
from ..video.hardware import encoder_family
from ..video.target import Target, target_for
from .opening import open_source
from .size_estimate import Estimate, estimate_size

# One ordinary conversion. It takes and gives the statistics of encoders that keep them in memory.
Encode = Callable[[str, BinaryIO | None, Options, Report, str], str]

_LEAST_SHARE, _AIMED_SHARE = 0.95, 0.98  # Of the size asked for.
_MAX_TRIES, _MAX_STEP = 8, 3
_SATURATED_POWER = 0.05  # An encoder whose size follows its bit rate by less than this power is at its limit.
_LOG_OPTIONS = {"libx264": "stats", "libx265": "x265-stats"}  # Unlike x265-params, these take any path.
_STATS_IN_MEMORY = ("libsvtav1", "libvpx-vp9", "libvpx")
_COARSEST_CRF = {"libx264": 51, "libx265": 51, **dict.fromkeys(_STATS_IN_MEMORY, 63)}
_AMPLE_BITS_PER_PIXEL = 0.5  # Enough for white noise at the coarsest quality.
_SAMPLE_FRAMES, _FRAMES_PER_SAMPLE, _SAMPLE_COUNTS = 12, 120, (4, 12)
_KEY_FRAME_INTERVAL, _SAMPLING_MARGIN = 100, 1.2
_ONE_PASS = (
    "{encoder} has no first pass{here}, so the video is encoded again until its size fits, "
    "and its bits are shared out less well."
)


class _Try(NamedTuple):
    bitrate: int
    file_bytes: int
    video_bytes: int
    report: Report
    stats: str


def convert_to_size(path: str, is_piped: bool, options: Options, report: Report, encode: Encode) -> None:
    target = target_for(report.output, options)
    if target.traits.is_discarded:
        raise UsageError("--target-size measures a file, and --format null writes none. Leave one out.")
    if options.running.is_segmented:
        raise UsageError(
            "--target-size shares the bits out over the whole video, which --resume, --segment and --cluster split. "
            "Use --bitrate with those."
        )
    if is_piped or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)):
        raise UsageError(f"{path}: --target-size reads the input more than once. Save it to a file first.")
    if report.output == "-":
        raise UsageError(
            "--target-size may have to write the output again, which a pipe forbids. Name a file."
        )
    check_output(report.output, options.running.overwrite, [path])
    with scratch_folder(report.output) as folder, _log_folder(folder) as logs:
        try:
            finished = _SizedJob(path, target, options, report, encode, folder, logs).run()
        except BaseException as error:
            # An encoder that these frames still hold would keep its log open.
            traceback.clear_frames(error.__traceback__)
            gc.collect()
            raise
        put_in_place(finished, Path(os.path.realpath(report.output)), options.running.overwrite)


@contextmanager
def _log_folder(preferred: Path) -> Iterator[Path]:
    """A film's logs take gigabytes, so they lie beside the output. But FFmpeg's options must be valid UTF-8."""
    if str(preferred).isprintable():
        yield preferred
    else:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            yield Path(name)


class _SizedJob:
    def __init__(
        self,
        path: str,
        target: Target,
        options: Options,
        report: Report,
        encode: Encode,
        folder: Path,
        logs: Path,
    ) -> None:
        self._path, self._target, self._report, self._convert = path, target, report, encode
        self._limit_bytes = options.output.target_size or 0
        self._options = options.having(target_size=None, format=target.format, overwrite=True)
        self._latest, self._best, self._log = folder / "latest", folder / "best", logs / "pass.log"
        self._observer = _EveryPass(report)
        self._has_first_pass = target.encoder in _LOG_OPTIONS or (
            target.encoder in _STATS_IN_MEMORY and hasattr(av.VideoCodecContext, "stats_in")
        )

    def run(self) -> Path:
        with self._report.timing("plan"):
            estimate = self._estimate = self._checked_estimate()
        bitrate, stats = self._bitrate_beside(estimate.other_bytes), ""
        if self._has_first_pass:
            self._observer.passes_to_come = 2
            first = self._encode(self._in_pass(1, bitrate))
            bitrate, stats = self._bitrate_beside(first.file_bytes - first.video_bytes), first.stats
        else:
            here = " before PyAV 19.1" * (self._target.encoder in _STATS_IN_MEMORY)
            self._report.warn(Kind.FALLBACK(_ONE_PASS, encoder=self._target.encoder, here=here))
        best = self._search(bitrate, stats) or self._last_resort()
        if best.file_bytes < _LEAST_SHARE * self._limit_bytes:
            message = "The file takes only {percent}% of --target-size: the encoder came no nearer without going over."
            self._report.warn(Kind.ADVICE(message, percent=100 * best.file_bytes // self._limit_bytes))
        for name in ("frames", "width", "height", "operator", "backend", "cuts", "solver_cycles"):
            setattr(self._report, name, getattr(best.report, name))
        return self._best

    def _checked_estimate(self) -> Estimate:
        options = self._options
        with open_source(
            self._path, options.input, lambda _: None, options.running.threads, target=self._target
        ) as source:
            estimate = estimate_size(source, self._target)
            pixels = estimate.frames * source.geometry.width * source.geometry.height
        video_bytes = BITRATES.start * estimate.seconds / 8
        if self._limit_bytes - estimate.other_bytes < max(pixels * _AMPLE_BITS_PER_PIXEL / 8, video_bytes):
            video_bytes = max(video_bytes, self._sampled_least_bytes(estimate))
        if self._limit_bytes < estimate.other_bytes + video_bytes:
            raise self._too_small(estimate.other_bytes + video_bytes, estimate.other_bytes)
        return estimate

    def _sampled_least_bytes(self, estimate: Estimate) -> float:
        """What the picture needs at the coarsest quality, from short stretches spread over it."""
        count = min(max(estimate.frames // _FRAMES_PER_SAMPLE, _SAMPLE_COUNTS[0]), _SAMPLE_COUNTS[1])
        length_s = min(_SAMPLE_FRAMES / estimate.frames, 1) * estimate.seconds
        options = self._coarsest().having(
            audio="none", subtitles="none", burn_subtitles=None, duration=length_s
        )
        key_sizes, other_sizes = [], []
        for number in range(count):
            start_s = (
                options.input.start + estimate.lead_s + (estimate.seconds - length_s) * (number + 0.5) / count
            )
            with suppress(
                UsageError, InputError
            ):  # It fell in a gap or on damage. The job itself says what is wrong.
                self._convert(
                    self._path, None, options.having(start=start_s), Report(output=str(self._latest)), ""
                )
                sizes = _video_packet_sizes(self._latest)
                key_sizes += sizes[:1]
                other_sizes += sizes[1:]
        key_bytes = fmean(key_sizes or [0])
        frame_bytes = fmean(other_sizes or [key_bytes]) + key_bytes / _KEY_FRAME_INTERVAL
        return _SAMPLING_MARGIN * (key_bytes + (estimate.frames - 1) * frame_bytes)

    def _search(self, bitrate: float, stats: str) -> _Try | None:
        """The largest try that fits, which lies in the file `best`."""
        tries: list[_Try] = []
        best = None
        for _ in range(_MAX_TRIES):
            try:
                tried = self._encode(self._in_pass(2, bitrate), stats)
            except UsageError:
                if not self._has_first_pass:
                    raise
                break  # The settings served the first pass, so it is the bit rate that the encoder finds too low.
            if (best.file_bytes if best else 0) < tried.file_bytes <= self._limit_bytes:
                best = tried
                os.replace(self._latest, self._best)
            tries.append(tried)
            is_near = best is not None and best.file_bytes >= _LEAST_SHARE * self._limit_bytes
            if is_near or (corrected := _corrected_bitrate(tries, self._limit_bytes)) is None:
                break
            bitrate, percent = corrected, 100 * tried.file_bytes / self._limit_bytes
            self._observer.reason_to_repeat = (
                f"The file came to {percent:.1f}% of its size, so it is encoded again."
            )
        return best

    def _last_resort(self) -> _Try:
        self._observer.reason_to_repeat = "No bit rate fits the size, so the coarsest quality is tried."
        tried = self._encode(self._coarsest())
        if tried.file_bytes > self._limit_bytes:
            raise self._too_small(tried.file_bytes, tried.file_bytes - tried.video_bytes)
        os.replace(self._latest, self._best)
        return tried

    def _encode(self, options: Options, stats: str = "") -> _Try:
        report = Report(output=str(self._latest), observer=self._observer)
        self._latest.unlink(missing_ok=True)  # It would take room until the new one replaced it.
        stats = self._convert(self._path, None, options, report, stats)
        gc.collect()  # x264 and x265 finish their logs only when they are freed.
        self._report.add_seconds(report.stage_seconds)
        video_bytes = sum(_video_packet_sizes(self._latest)) or 1  # Corrections divide by it.
        return _Try(options.output.bitrate or 0, self._latest.stat().st_size, video_bytes, report, stats)

    def _bitrate_beside(self, other_bytes: int) -> float:
        return 8 * _aimed_video_bytes(self._limit_bytes, other_bytes) / self._estimate.seconds

    def _in_pass(self, number: int, bitrate: float) -> Options:
        settings: dict[str, Any] = dict(self._options.output.encoder_options)
        if self._has_first_pass:
            # The limits that hold one pass to its rate would keep bits from the hard scenes.
            settings = {"minrate": 0, "maxrate": 0, "bufsize": 0} | settings
            settings["flags"] = settings.get("flags", "") + f"+pass{number}"
        if log_option := _LOG_OPTIONS.get(self._target.encoder):
            settings[log_option] = self._log
        return self._options.having(bitrate=_allowed(bitrate), encoder_options=settings)

    def _coarsest(self) -> Options:
        encoder = self._target.encoder
        crf = 51 if encoder_family(encoder) else _COARSEST_CRF.get(encoder)
        return self._options.having(crf=crf) if crf else self._options.having(bitrate=BITRATES.start)

    def _too_small(self, least_bytes: float, other_bytes: float) -> UsageError:
        return UsageError(
            f"{self._path}: --target-size is too small. The least is {_rounded_up(least_bytes)}, "
            f"of which audio, subtitles and the container take {_rounded_up(other_bytes)}.\n"
            "Ask for more, or keep less with --audio, --audio-bitrate, --stereo or --fit."
        )


def _aimed_video_bytes(limit_bytes: int, other_bytes: int) -> float:
    """Where audio takes nearly all, the margin must not take the rest."""
    return max(_AIMED_SHARE * limit_bytes - other_bytes, 0.9 * (limit_bytes - other_bytes), 1)


def _allowed(bitrate: float) -> int:
    return min(max(round(bitrate), BITRATES.start), BITRATES[-1])


def _corrected_bitrate(tries: list[_Try], limit_bytes: int) -> int | None:
    """The video's size is taken to be a power of its bit rate. None if no other rate would do better."""
    last, power = tries[-1], 1.0
    lower = max((each.bitrate for each in tries if each.file_bytes <= limit_bytes), default=0)
    upper = min((each.bitrate for each in tries if each.file_bytes > limit_bytes), default=math.inf)
    is_bracketed = lower > 0 and upper < math.inf
    if len(tries) > 1:
        change = math.log(last.bitrate / tries[-2].bitrate)
        power = math.log(last.video_bytes / tries[-2].video_bytes) / change
        if power < _SATURATED_POWER and abs(change) > math.log(2) and not is_bracketed:
            return None
    wanted = _aimed_video_bytes(limit_bytes, last.file_bytes - last.video_bytes) / last.video_bytes
    step = wanted ** (1 / max(power, _SATURATED_POWER))
    bitrate = _allowed(last.bitrate * min(max(step, 1 / _MAX_STEP), _MAX_STEP))
    if is_bracketed and not lower < bitrate < upper:
        bitrate = _allowed(math.sqrt(lower * upper))
    return None if any(each.bitrate == bitrate for each in tries) else bitrate


def _video_packet_sizes(path: Path) -> list[int]:
    """The first pass of AV1 or VP9 gives none, and its file may then be unreadable."""
    with suppress(InputError, av.FFmpegError), open_video(str(path)) as container:
        videos = container.streams.video[:1]
        return [packet.size for packet in container.demux(*videos) if packet.size] if videos else []
    return []


def _rounded_up(size_bytes: float) -> str:
    """To three digits, as the flag takes it."""
    rounded = Context(3, ROUND_CEILING).create_decimal(math.ceil(size_bytes))
    power = min(max(rounded.adjusted() // 3, 1), 3)
    return f"{rounded.scaleb(-3 * power).normalize():f}{'kMG'[power - 1]}"


class _EveryPass(Observer):
    """Tells the job's observer of all passes as of one job, and says each thing once."""

    def __init__(self, report: Report) -> None:
        self._report, self._said = report, set[str]()
        self.warn, self.advance = report.warn, report.advance  # type: ignore[method-assign, assignment]
        self.passes_to_come, self.reason_to_repeat = 1, ""

    def begin(self, total_frames: int | None) -> None:
        if self.reason_to_repeat:
            self._report.note(self.reason_to_repeat)
        if passes := 1 if self.reason_to_repeat else self.passes_to_come:
            self._report.observer.begin(total_frames and total_frames * passes)
        self.passes_to_come = 0

    def note(self, message: str) -> None:
        self._once(self._report.note, message)

    def detail(self, message: str) -> None:
        self._once(self._report.detail, message)

    def _once(self, say: Callable[[str], None], message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(message)
