"""Mutation fuzzing of the video parsers: python -m tests.support.fuzz_video TARGET CPU_SECONDS [SEED]"""

import io
import json
import math
import random
import re
import struct
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict, replace
from fractions import Fraction
from itertools import cycle, pairwise
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np

from tests.support.clips import pgs_cue
from tests.support.data import data_file
from tests.support.fuzz_stills import mutate
from tests.support.photos.camera_files import (
    APPLE_LOG,
    sony_xml,
    with_apple_tag,
    with_canon_notes,
    with_file_xml,
)
from tonestream.kernels.errors import OutputError
from tonestream.stream.colour.camera_log import CAMERA_LOGS
from tonestream.stream.colour.description import NAMED_PRIMARIES
from tonestream.stream.framing import Box
from tonestream.stream.jobs.batch.journal import JOURNAL_NAME, Entry, Journal
from tonestream.stream.jobs.batch.sidecars import _is_telemetry
from tonestream.stream.metadata import iso_boxes, telemetry
from tonestream.stream.metadata.location import states_location
from tonestream.stream.options import InputOptions
from tonestream.stream.video.decode.dolby import parse_reshaping
from tonestream.stream.video.decode.geometry import plan_geometry
from tonestream.stream.video.demux.endings import is_transport_stream_cut
from tonestream.stream.video.demux.opening import _length_s
from tonestream.stream.video.demux.track_header import parse_track_header, write_track_header
from tonestream.stream.video.mux.audio_survey import _setup
from tonestream.stream.video.syntax import (
    boxes,
    captions,
    ebml,
    log_tags,
    pgs,
    programmes,
    rpu,
    styled_text,
    timecode,
    units,
    vobsub,
)
from tonestream.stream.video.syntax.amendment import Amendment


def dolby_seed():
    with av.open(str(data_file("video/dv5_sparks.mp4"))) as container:
        return bytes(next(container.decode(video=0)).side_data.get("DOVI_METADATA"))


def check_dolby(data):
    if found := parse_reshaping(data):
        assert all(np.isfinite(part).all() for part in (found.pieces, found.to_signal, found.lms_to_rgb))
        assert set(found.pieces[:, 0]) == {0, 1, 2}
    return found is not None


def header_seed():
    with av.open(str(data_file("video/dv5_sparks.mp4"))) as container:
        return write_track_header(container.streams.video[0])


def check_header(data):
    """The header, and a display matrix of any bytes, always give a picture of some size."""
    header, matrix = parse_track_header(data), struct.unpack("9i", data[-36:].ljust(36))
    first = SimpleNamespace(width=64, height=48)
    geometry = plan_geometry(
        first, InputOptions(), header.crop_px, Fraction(matrix[2], matrix[5] or 1), matrix
    )
    assert min(geometry.width, geometry.height) > 0
    return header.needs_dolby_reshaping


def _muxed(format_name, title, **options):
    memory = io.BytesIO()
    with av.open(memory, "w", format=format_name, options=options) as container:
        stream = container.add_stream("mpeg4", 25, width=16, height=16)
        stream.metadata["title"] = title
        container.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((24, 16), np.uint8), "yuv420p")))
    return memory


def _amendment(text, layout=b""):
    keys = {b"name": boxes.text_value(text)}
    return Amendment(text, layout, {1: "es-419"}, {1}, keys, [(b"FIRM", text.encode())])


_MOVIE_LAYOUT, _MATROSKA_LAYOUT = b"\0\0\0\x0dst3d\0\0\0\0\1", b"\x53\xb8\x81\1"


def _amended_seed(format_name, amend, layout):
    """With room for a second amendment."""
    amendment = _amendment("x" * 150, layout)
    file = _muxed(format_name, amendment.padded_title())
    assert amend(file, amendment)
    return file.getvalue()


def _check_amending(data, amend, layout):
    """The file keeps its length, and is left alone where there is no room."""
    file = io.BytesIO(data)
    is_amended = amend(file, _amendment(data[-9:].decode(errors="replace"), layout))
    assert len(file.getvalue()) == len(data)
    assert is_amended or file.getvalue() == data
    return is_amended


def _check_movie(data):
    movie = boxes.read_movie(io.BytesIO(data))
    # Whatever a source holds, and any text, comes back from an output exactly.
    text = data[-40:].decode(errors="replace").replace("\0", "")
    amendment = Amendment(text, movie.layout, {1: text + "x"}, set(), movie.keys, movie.user_data)
    output = _muxed("mp4", amendment.padded_title())
    assert boxes.amend_movie(output, amendment)
    written = boxes.read_movie(output)
    assert (written.keys, written.layout) == (movie.keys, movie.layout)
    assert (written.names.get(1, ""), written.languages) == (text, amendment.languages)
    return _check_amending(data, boxes.amend_movie, _MOVIE_LAYOUT)


def _check_matroska(data):
    ebml.read_languages(io.BytesIO(data))
    return _check_amending(data, ebml.amend_tracks, ebml.read_layout(io.BytesIO(data)))


def _check_pgs(data):
    assert len(pgs.with_sdr_palettes(data)) == len(data)
    return pgs.composition(data) is not None


def _check_captions(data):
    """No caption can start a unit of its own."""
    results = [captions.with_captions(data, codec, data[::-1][:93]) for codec in units.SEI_CODECS]
    for result in filter(None, results):
        assert result.count(b"\0\0\1") == data.count(b"\0\0\1") + 1
    return any(results)


def _check_text(data):
    text = styled_text.plain_text(data, has_comments=len(data) % 2 == 0)
    assert "\0" not in text.decode()
    return bool(text)


def _check_timecode(data):
    rate, frames = Fraction(30_000, 1001) * (1 + len(data) % 2), int.from_bytes(data[-3:])
    text = data[:11].decode(errors="replace")
    later = timecode.advanced(text, frames, rate)
    if later:
        assert re.fullmatch(r"[0-2]\d:\d\d:\d\d[:;]\d\d", later)
        assert timecode.advanced(later, -frames, rate) == timecode.advanced(text, 0, rate)
    return later is not None


def _check_audio_setup(data):
    """Only the header counts, so that a track's packets agree."""
    setup = _setup(data)
    assert len(setup) <= 2
    assert _setup(data[:7]) == setup
    return bool(setup)


def _check_duration_tag(data):
    tags = {"DURATION": data.decode(errors="replace")}
    length_s = _length_s(SimpleNamespace(metadata=tags, duration=None, time_base=None))
    assert 0 <= length_s < math.inf
    return length_s > 0


_MARGINS = (Fraction(1, 3), Fraction(1, 8), Fraction(1, 5), Fraction(1, 2))


def _check_pgs_crop(data):
    (cropped,) = pgs.Cropper(_MARGINS)([data])
    assert len(cropped) == len(data)
    return cropped != data


def _check_vobsub(data):
    """What is written can be read again, to the same end."""
    bitmap, place = np.frombuffer(data[:6].ljust(6), np.uint8).reshape(2, 3) & 3, Box(3, 2, 5, 6)
    assert vobsub.canvas_size(vobsub.with_canvas_size(data, 3, 2)) == (3, 2)
    if cue := vobsub.with_bitmap(data, bitmap, place):
        assert vobsub.with_bitmap(cue, bitmap, place) == cue
    return cue is not None


def _framing_checks():
    """What moves disc subtitles, and what looks for locations."""
    dvd_cue = bytes.fromhex(
        "0024 0006 1122 0000 001e 030123 04fff0 05001002003004 0600040005 01ff 0010 001e 02ff"
    )
    return [
        (pgs_cue(143), _check_pgs_crop),
        (dvd_cue, _check_vobsub),
        (b"GPS (2.2950, 48.8577, 19)", states_location),
    ]


def _field_checks():
    return [
        (b"\xff\xf1\x4c\x80\x20\x1f\xfc\x21\x10", _check_audio_setup),  # ADTS
        (b"\x0b\x77\x12\x34\x14\x40\xe1\xff\x00", _check_audio_setup),  # AC-3
        (b"\x0b\x77\x01\x7f\x3f\x86\xff\xe0\x00", _check_audio_setup),  # E-AC-3
        (b"01:23:45.678000000", _check_duration_tag),
    ]


def _is_known(tag):
    assert tag is None or (
        tag.transfer in (None, "hlg", *CAMERA_LOGS)
        and tag.primaries in (None, *NAMED_PRIMARIES)
        and tag.title.isprintable()
    )
    return tag is not None


def _log_checks():
    def in_file(data):
        return _is_known(log_tags.read_log_tag(io.BytesIO(data), 1, {}))

    def in_keys(data):
        key, _, value = data.decode(errors="replace").partition("=")
        assert len(log_tags.without_log_tag(key, value)) <= len(value)
        return _is_known(log_tags.log_tag_in_keys({key: value}))

    movie = _muxed("mov", "").getvalue()
    return [
        (with_apple_tag(movie, APPLE_LOG), in_file),
        (with_file_xml(movie, sony_xml("s-log3-cine", "s-gamut3-cine")), in_file),
        (b"com.dji.camera.ColorGammaSxS=D-Log", in_keys),
        *((with_canon_notes(movie, 3, 1, holder), in_file) for holder in ("udta", "uuid", "CMT3")),
        (b"com.panasonic.Semi-Pro.metadata.xml=<Gamma><CaptureGamma>V-Log</CaptureGamma></Gamma>", in_keys),
    ]


def _syntax_checks():
    """Every other module of stream/video/syntax."""
    return [
        (_amended_seed("mp4", boxes.amend_movie, _MOVIE_LAYOUT), _check_movie),
        (_amended_seed("matroska", ebml.amend_tracks, _MATROSKA_LAYOUT), _check_matroska),
        (_muxed("mpegts", "").getvalue(), lambda data: bool(programmes.read_programmes(data))),
        (pgs_cue(143), _check_pgs),
        (b"\0\0\0\1\x67abc\0\0\1\x65defg\0\0\0\0\2\0\0\1\x26\1hij", _check_captions),
        (rb"0,0,Default,,0,0,0,,{\i1\pos(1,2)}One\N{note}two{\p1}m 0 0 l 1 1{\p0\b1}\h3", _check_text),
        (b"01:09:59;28abc", _check_timecode),
    ]


def _check_boxes(data):
    """Boxes lie in order inside the data, and survive being written again."""
    edges = [0, *(edge for _, start, stop in iso_boxes.spans(data) for edge in (start, stop)), len(data)]
    assert edges == sorted(edges)
    assert iso_boxes.children(iso_boxes.join(iso_boxes.children(data))) == iso_boxes.children(data)
    return len(edges) > 2


def _check_edits(data):
    tracks = boxes.read_edits(io.BytesIO(data)).values()
    assert all(a.shown_from_s + a.length_s <= b.shown_from_s for edits in tracks for a, b in pairwise(edits))
    return any(tracks)


def _check_matroska_end(data):
    """A whole file is cut off by a lone byte after it, unless its segment states where it ends."""
    is_whole = not ebml.ends_inside_an_element(io.BytesIO(data))
    assert (
        not is_whole or b"\x18\x53\x80\x67" in data or ebml.ends_inside_an_element(io.BytesIO(data + b"\xa3"))
    )
    return is_whole


def _check_transport_end(data):
    is_cut = is_transport_stream_cut(io.BytesIO(data), 256, {256, 257})
    assert is_cut or any(len(data) % size == 0 for size in (188, 192, 204))
    return not is_cut


def _check_telemetry(data):
    cues = data.split(b"\n")
    is_log = telemetry.is_telemetry_log(cues)
    assert not is_log or any(states_location(telemetry.unstyled(cue)) for cue in cues)
    return is_log


def _recording_checks():
    """Boxes, edit lists, how files end, and cameras' subtitles."""
    movie = _muxed("mov", "").getvalue()
    return [
        (movie, _check_boxes),
        (movie, _check_edits),
        (_muxed("matroska", "", live="1").getvalue(), _check_matroska_end),
        (_muxed("mpegts", "").getvalue(), _check_transport_end),
        (b"{\\an7}F/2.8, GPS (2.2950, 48.8577, 19)\n<i>Hello</i>", _check_telemetry),
    ]


def _check_rpu(data):
    """New bars can be found again, and no RPU can start a unit of its own."""
    old, new = (0, 0, 138, 138), (0, 0, 69, 69)
    changed = rpu.with_bars(data, old, new)
    assert changed == data or (b"\0\0\1" not in changed and rpu.with_bars(changed, new, old) != changed)
    rpu.with_rpu(data[::-1], "av1", changed)
    return changed != data


def _rpu_checks():
    bits = "0001000" + f"{5:08b}" + "".join(f"{bar:013b}" for bar in (0, 0, 138, 138)) + "11111"
    return [(units.escaped(b"\x19ab" + int(bits, 2).to_bytes(9) + b"cdCRC!\x80"), _check_rpu)]


def _batch_checks():
    """The subtitle files beside a video, and the journal."""
    folder = tempfile.TemporaryDirectory()

    def check_sidecar(data):
        (path := Path(folder.name, "film.srt")).write_bytes(data)
        return _is_telemetry(path)

    def check_journal(data):
        Path(folder.name, JOURNAL_NAME).write_bytes(data)
        journal = Journal(Path(folder.name))
        with suppress(OutputError), journal.held(print):
            for entry in journal.entries.values():
                journal.source_exists(entry)
                journal.is_stale(replace(entry, source_bytes=7))
        return bool(journal.entries)

    place = "GPS (2.2950, 48.8577, 19)"
    cues = (
        f"1\r\n00:00:01,000 --> 00:00:02,000\r\n{place}\r\n\r\n",
        f"Dialogue: 0,0:00:01.00,0:00:02.00,Default,,0,0,0,,{place}\n",
        f"{{1}}{{25}}{place}\n",
        f'<p begin="1s" end="2s">{place}</p>\n',
    )
    entry = asdict(Entry("a.png", "../a.exr", 10, 20, "digest", 30, 40))
    return [
        *(((3 * cue).encode(encoding), check_sidecar) for cue in cues for encoding in ("utf-8", "utf-16")),
        (json.dumps({"version": 2, **entry}).encode(), check_journal),
    ]


TARGETS = {
    "dolby": lambda: [(dolby_seed(), check_dolby)],
    "header": lambda: [(header_seed(), check_header)],
    "syntax": _syntax_checks,
    "log": _log_checks,
    "recordings": _recording_checks,
    "fields": _field_checks,
    "framing": _framing_checks,
    "rpu": _rpu_checks,
    "batch": _batch_checks,
}


def cases(target, random_seed=0):
    """Check mutants without end, yielding whether each still parsed as the seed did."""
    checks, generator = TARGETS[target](), random.Random(random_seed)
    assert all(check(seed) for seed, check in checks)
    for seed, check in cycle(checks):
        yield check(mutate(seed, generator))


if __name__ == "__main__":
    deadline = time.process_time() + float(sys.argv[2])
    done = next(
        index for index, _ in enumerate(cases(sys.argv[1], *sys.argv[3:4])) if time.process_time() > deadline
    )
    print(f"{sys.argv[1]}: {done} cases, {time.process_time():.0f} s of CPU")
