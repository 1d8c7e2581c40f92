"""Small clips made for a test, and ways to look at what came out."""

import os
import struct
import subprocess
import sys
from dataclasses import dataclass

import av
import imageio_ffmpeg
import numpy as np

from tonestream import Observer, convert
from tonestream.stream.jobs.batch.run import run_batch
from tonestream.stream.options import Options
from tonestream.stream.video.pyav import LENIENT_TAGS

TONESTREAM = (sys.executable, "-m", "tonestream")
PQ_TAGS = "setparams=color_trc=smpte2084:color_primaries=bt2020:colorspace=bt2020nc:range=tv"
BEEPS = "aevalsrc='between(mod(t,1),0.5,0.6)*0.8*sin(2*PI*500*t)':s=48000:d={seconds}"


def ffmpeg(*arguments):
    """FFmpeg's own program, as an independent maker and reader of files. Returns its standard output."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-nostdin", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def make_clip(path, *arguments, size="96x64", seconds=0.5, rate=24, filters="", audio=False, hdr=True):
    """A moving test pattern; without arguments, in 10-bit H.264."""
    inputs = ["-f", "lavfi", "-i", f"testsrc2=s=128x96:r={rate}:d={seconds}"]
    inputs += ["-f", "lavfi", "-i", f"sine=r=48000:d={seconds}"] if audio else []
    chain = [
        f"scale=s={size},setsar=1",
        "format=yuv420p10le," + PQ_TAGS if hdr else "format=yuv420p",
        filters,
    ]
    codec = [] if "-c:v" in arguments else ["-c:v", "libx264", "-preset", "superfast", "-crf", 10]
    ffmpeg(*inputs, "-vf", ",".join(filter(None, chain)), *codec, *arguments, path)
    return path


def shown(path, size=(48, 48), frames=1):
    """RGB frames as FFmpeg would show them: cropped, turned and mirrored as the file says."""
    scale = f"scale={size[0]}:{size[1]}:flags=area+accurate_rnd+full_chroma_int"
    options = (
        "-map",
        "0:v:0",
        "-frames:v",
        frames,
        "-fps_mode",
        "passthrough",
        "-vf",
        scale,
        "-pix_fmt",
        "rgb24",
    )
    data = ffmpeg("-i", path, *options, "-f", "rawvideo", "-")
    return np.frombuffer(data, np.uint8).reshape(-1, size[1], size[0], 3).astype(int)


@dataclass
class Decoded:
    times: list
    frames: list  # PyAV's; only the first is kept unless all are asked for.
    streams: list  # (type, codec)
    audio_s: float  # Of the first audio stream.


def decode(path, keep_all=False):
    with av.open(str(path), **LENIENT_TAGS) as container:
        streams = [
            (s.type, s.codec_context and s.codec_context.codec.canonical_name) for s in container.streams
        ]
        result = Decoded([], [], streams, 0.0)
        container.streams.video[0].codec_context.thread_type = "AUTO"
        for frame in container.decode(*container.streams.video[:1], *container.streams.audio[:1]):
            if isinstance(frame, av.AudioFrame):
                result.audio_s += frame.samples / frame.sample_rate
                continue
            result.times.append(frame.time)
            result.frames += [frame] if keep_all or not result.frames else []
        return result


def beeps(path, track=0):
    """Times at which they are heard from a player that plays sample after sample."""
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=track))
        start_s = frames[0].time - decode(path).times[0]
    loud = np.flatnonzero(np.concatenate([np.abs(frame.to_ndarray()).max(axis=0) for frame in frames]) > 0.2)
    return list(start_s + loud[np.diff(loud, prepend=-(10**6)) > 10_000] / 48_000)


def pgs_segments(luma=None):
    """A Blu-ray cue that is one 8×2 block of this luma, or else the segments that clear it."""
    shows, window = luma is not None, struct.pack(">BB4H", 1, 0, 8, 8, 8, 2)
    head = struct.pack(">HHBHBBBB", 96, 64, 0x10, 0, 0x80 * shows, 0, 0, shows)
    parts = [(0x16, head + struct.pack(">HBBHH", 0, 0, 0, 8, 8) * shows), (0x17, window)]
    if shows:
        rows = (bytes([1] * 8) + bytes(2)) * 2
        parts.append((0x14, bytes([0, 0, 0, 16, 128, 128, 0, 1, luma, 128, 128, 255])))
        parts.append((0x15, struct.pack(">HBBBHHH", 0, 0, 0xC0, 0, len(rows) + 4, 8, 2) + rows))
    return [struct.pack(">BH", kind, len(body)) + body for kind, body in (*parts, (0x80, b""))]


def pgs_cue(luma):
    return b"".join(pgs_segments(luma))


def remux(source, target, *arguments):
    ffmpeg("-i", source, "-map", 0, "-c", "copy", *arguments, target)
    return target


def append_box(path, parents, kind, body):
    """To the first box on a path such as moov/trak. The movie box must end the file."""
    data, added = bytearray(path.read_bytes()), struct.pack(">I4s", len(body) + 8, kind) + body
    at = data.rindex(b"moov") - 4
    for parent in parents.split("/"):
        at = data.index(parent.encode(), at) - 4
        size = int.from_bytes(data[at : at + 4])
        data[at : at + 4] = (size + len(added)).to_bytes(4)
    path.write_bytes(data[: at + size] + added + data[at + size :])


def subtitled(folder, text, *arguments, suffix="srt", seconds=6, size="96x64"):
    (folder / f"cues.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
    clip, result = (
        make_clip(folder / "plain.mkv", seconds=seconds, rate=4, size=size),
        folder / "subtitled.mkv",
    )
    inputs = ("-copyts", "-i", clip, "-i", folder / f"cues.{suffix}")
    ffmpeg(*inputs, "-map", 0, "-map", 1, "-c", "copy", *arguments, result)
    return result


class Transcript(Observer):
    """What is said before the work starts, and what after."""

    def __init__(self):
        self.before, self.after, self.details = [], [], []
        self._warnings = self.before

    def begin(self, total_frames):
        self._warnings = self.after

    def warn(self, message):
        self._warnings.append(message)

    def detail(self, message):
        self.details.append(message)


def announced(source, target, **options):
    """Converts, and returns the warnings as one text. None of them may come after the work has begun."""
    transcript = Transcript()
    convert(source, target, observer=transcript, overwrite=True, **options)
    assert transcript.after == []
    return " ".join(transcript.before)


WAYS = ("once", "resume", "batch")


def converted_by(way, source, target, **options):
    """The report of a conversion in one of the `WAYS`."""
    if way != "batch":
        return convert(
            source, target, **options, **({"resume": True, "segment": 1} if way == "resume" else {})
        )
    folder = target.with_name(f"{target.name}.batch")
    (outcome,) = run_batch(
        [source], folder, Options().having(**options), video_format=target.suffix[1:]
    ).outcomes
    assert outcome.status == "converted", outcome
    report = outcome.report
    os.replace(report.output, target)
    return report
