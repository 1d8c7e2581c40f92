"""A disc's rip in small, with five audio and three subtitle tracks."""

import struct

import av

from tests.support.clips import ffmpeg, make_clip, pgs_segments

# Streams 1 to 5, each with its language, codec, channels, title and flags.
AUDIO = (
    ("fre", "ac3", 6, "Français", "0"),
    ("eng", "eac3", 6, "Surround", "default"),
    ("eng", "aac", 2, "The director", "comment"),
    ("jpn", "flac", 2, "", "0"),
    ("spa", "ac3", 1, "", "0"),
)
# Streams 6 to 8, each with its language, flags, and the second in which its one cue shows.
SUBTITLES = (("eng", "0", 0), ("fre", "forced", 0), ("eng", "forced", 1))


def _blu_ray_cue(path, start_s):
    timed = [(start_s, each) for each in pgs_segments(235)] + [(start_s + 1, each) for each in pgs_segments()]
    path.write_bytes(b"".join(struct.pack(">2sII", b"PG", at_s * 90_000, 0) + each for at_s, each in timed))
    return path


def make_rip(folder, seconds=2, **picture):
    inputs = ["-copyts", "-i", make_clip(folder / "picture.mkv", seconds=seconds, **picture)]
    inputs += ["-f", "lavfi", "-i", f"anoisesrc=r=48000:d={seconds}:a=0.2:seed=1"]
    tracks = ["-map", 0, "-c:v", "copy", "-c:s", "copy"]
    for n, (language, codec, channels, title, flags) in enumerate(AUDIO):
        tracks += ["-map", 1, f"-c:a:{n}", codec, f"-ac:a:{n}", channels, f"-disposition:a:{n}", flags]
        tracks += [f"-metadata:s:a:{n}", f"language={language}", f"-metadata:s:a:{n}", f"title={title}"]
    for n, (language, flags, start_s) in enumerate(SUBTITLES):
        inputs += ["-i", _blu_ray_cue(folder / f"{n}.sup", start_s)]
        tracks += ["-map", n + 2, f"-disposition:s:{n}", flags, f"-metadata:s:s:{n}", f"language={language}"]
    ffmpeg(*inputs, *tracks, folder / "rip.mkv")
    return folder / "rip.mkv"


def tracks_of(path, kind):
    """Their languages, with a star for each default one."""
    with av.open(str(path)) as container:
        return [
            stream.language + "*" * bool(stream.disposition & av.stream.Disposition.default)
            for stream in container.streams
            if stream.type == kind
        ]
