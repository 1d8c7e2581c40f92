"""Mutation fuzzing of burnt-in subtitles: python -m tests.support.subtitles.fuzz TARGET CPU_SECONDS [SEED]"""

import math
import random
import sys
import tempfile
import time
from fractions import Fraction
from functools import partial
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import av
import numpy as np

from tests.support.clips import make_clip
from tests.support.fuzz_stills import mutate
from tests.support.subtitles.files import block, block_font, with_tracks, write_idx, write_srt, write_sup
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import SDR_VIDEO
from tonestream.stream.frame import Frame
from tonestream.stream.picture import Picture
from tonestream.stream.source import Geometry
from tonestream.stream.video.overlay import fonts
from tonestream.stream.video.overlay.bitmaps import READERS, decode_bitmaps
from tonestream.stream.video.overlay.burner import Burner
from tonestream.stream.video.overlay.cues import Track
from tonestream.stream.video.overlay.reading import open_file, read_file
from tonestream.stream.video.overlay.text import decode_text

_CROPPED = Geometry(95, 47, margins=(Fraction(0), Fraction(1, 9), Fraction(1, 8), Fraction(1, 8)))
_FONT = block_font("Blocks", map(chr, [*range(33, 0x500), 0xFFFD]))
_SCRIPT = rb"""[Script Info]
ScriptType: v4.00+
[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour
Style: Default,Blocks,40,&HFFFFFF
[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:00.50,0:00:01.50,Default,,0,0,0,,{\an8\i1\c&H00FFFF&\fad(9,9)}One\N{note}two{\r\fnBlocks\u1}\h3
Dialogue: 0,0:00:01.00,0:00:03.00,Default,,0,0,0,,{\pos(30,20)\p1}m 0 0 l 40 0 40 9{\p0\b1}Exit
"""


def _draws(track, font=_FONT):
    """Whether anything is drawn. Nothing but an InputError may be raised, and every code stays legal."""
    if track.codec in READERS:
        cues = decode_bitmaps(track, (96, 64), True, math.inf, lambda _: None)
    else:
        with patch.object(fonts, "font_folders", list):
            cues = decode_text(track, [font], math.inf, lambda _: None)
    burner, drawn = Burner(cues, _CROPPED), False
    for start_s, _ in cues.spans_s[:4]:
        planes = (np.full(shape, 128, np.uint8) for shape in ((47, 95), (24, 48), (24, 48)))
        frame = Frame(tuple(planes), SDR_VIDEO, 8)
        if draw := burner.at(max(start_s, 0) + 0.1, frame):
            drawn = True
            assert all(
                plane.min() >= 16 and plane.max() <= 240 for plane in draw(Picture(frame)).frame.planes
            )
    return drawn


def _track_in(path):
    with av.open(str(path)) as container:
        return read_file(container.streams.subtitles[0], "track", Fraction(0))


def _packet_checks(track):
    def with_packet(data):
        return _draws(Track("track", track.codec, track.header, [track.samples[at]._replace(data=data)]))

    at = max(range(len(track.samples)), key=lambda number: len(track.samples[number].data))
    checks = [(track.samples[at].data, with_packet)]
    if track.codec == "dvdsub":
        checks.append((track.header, lambda data: _draws(Track("track", track.codec, data, track.samples))))
    return checks


def _check_file(path, data):
    path.write_bytes(data)
    container, _ = open_file(path, Fraction(24), lambda _: None)
    with container:
        streams = [each for each in container.streams.subtitles if each.codec_context]
        return bool(streams) and _draws(read_file(streams[0], "file", Fraction(0)))


def _disc(folder):
    return write_sup(folder / "a.sup", (96, 64), [(0.5, 1.5, [(block(40, 8), 20, 54, True)])])


def _bitmap_checks(folder):
    clip, disc = make_clip(folder / "clip.mkv", seconds=2, rate=2), _disc(folder)
    films = [
        with_tracks(clip, folder / f"{codec}.mkv", disc, codec=codec)
        for codec in ("copy", "dvdsub", "dvbsub")
    ]
    files = disc, write_idx(folder / "a.idx", films[1])
    packets = [check for film in films for check in _packet_checks(_track_in(film))]
    return packets + [(path.read_bytes(), partial(_check_file, path)) for path in files]


def _text_checks(folder):
    cues = [(0.5, 1.5, '<i>Un café</i>\n<font color="#ff0000">très {fort}</font>'), (1, 2, r"{\an8}Déjà vu")]
    (script := folder / "a.ass").write_bytes(_SCRIPT)
    files = script, write_srt(folder / "a.srt", cues), write_srt(folder / "b.srt", cues, "cp1252")
    track = _track_in(script)
    font = block_font("Blocks", map(chr, range(33, 127))), partial(_draws, track)
    return [
        *((path.read_bytes(), partial(_check_file, path)) for path in files),
        *_packet_checks(track),
        font,
    ]


TARGETS = {"bitmaps": _bitmap_checks, "text": _text_checks}


def cases(target, folder, random_seed=0):
    """Check mutants without end, yielding whether each still drew something."""
    checks, generator = TARGETS[target](folder), random.Random(random_seed)
    assert all(check(seed) for seed, check in checks)
    for seed, check in cycle(checks):
        try:
            yield check(mutate(seed, generator))
        except InputError:
            yield False


if __name__ == "__main__":
    deadline = time.process_time() + float(sys.argv[2])
    with tempfile.TemporaryDirectory() as scratch:
        mutants = enumerate(cases(sys.argv[1], Path(scratch), *sys.argv[3:4]))
        done = next(index for index, _ in mutants if time.process_time() > deadline)
    print(f"{sys.argv[1]}: {done} cases, {time.process_time():.0f} s of CPU")
