"""Recordings that are spliced, paused, cut off or still growing."""

import struct

import av
import numpy as np
import pytest

import tonestream
from tests.support.clips import BEEPS, PQ_TAGS, WAYS, beeps, converted_by, decode, ffmpeg, make_clip, remux
from tonestream.stream.metadata import iso_boxes

PAUSE = None
THREE_PARTS = [
    (0.2, 1.0),
    (2.32, 0.8),
    (4.4, 1.4),
]  # Each one's start in the media and its length, in seconds.
BACK_AND_FORTH = [(3.28, 0.6), (0.44, 0.36), (3.12, 0.72), (1.4, 0.4), (5.36, 0.32)]


def _flashing(path, *arguments, seconds=6, tags=PQ_TAGS):
    """It flashes and beeps half way through each second."""
    picture = f"color=s=32x32:r=25:d={seconds},geq='if(eq(mod(N,25),12),200,30+N/8)':128:128,{tags}"
    inputs = ("-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", BEEPS.format(seconds=seconds))
    ffmpeg(*inputs, "-c:v", "libx264", "-x264-params", "keyint=25:scenecut=0:b-adapt=0", *arguments, path)
    return path


def _spliced(path, parts):
    """The movie box ends the file, and so may grow."""

    movie_rate = int.from_bytes(iso_boxes.find(path.read_bytes(), b"moov", b"mvhd")[12:16])

    def with_edits(track):
        rate = int.from_bytes(iso_boxes.find(track, b"mdia", b"mdhd")[12:16])
        first = int.from_bytes(iso_boxes.find(track, b"edts", b"elst")[12:16])
        entries = [
            struct.pack(
                ">IiI",
                round(length_s * movie_rate),
                -1 if start_s is PAUSE else first + round(start_s * rate),
                1 << 16,
            )
            for start_s, length_s in parts
        ]
        return iso_boxes.edit(track, (b"edts", b"elst"), lambda _: len(parts).to_bytes(8) + b"".join(entries))

    def with_tracks(movie):
        boxes = iso_boxes.children(movie)
        return iso_boxes.join((kind, with_edits(body) if kind == b"trak" else body) for kind, body in boxes)

    path.write_bytes(iso_boxes.edit(path.read_bytes(), (b"moov",), with_tracks))
    return path


def _shown_times(parts, within_second_s):
    starts_s = np.cumsum([0] + [length_s for _, length_s in parts])
    return [
        shown_s + time_s - start_s
        for shown_s, (start_s, length_s) in zip(starts_s, parts, strict=False)
        for time_s in np.arange(6) + within_second_s
        if start_s is not PAUSE and start_s <= time_s < start_s + length_s
    ]


def _flashes(path):
    result = decode(path, keep_all=True)
    levels = np.array([frame.to_ndarray()[:32].mean() for frame in result.frames])
    return [time_s for time_s, level in zip(result.times, levels, strict=True) if level > 0.8 * levels.max()]


def _stamped_beeps(path):
    """Times at which they are heard from a player that follows the timestamps."""
    found = [-1]
    with av.open(str(path)) as container:
        for frame in container.decode(audio=0):
            loud = np.flatnonzero(np.abs(frame.to_ndarray()).max(axis=0) > 0.2)
            if loud.size and frame.time > found[-1] + 0.2:
                found.append(frame.time + loud[0] / frame.sample_rate)
    return found[1:]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("parts", "codec"), [(THREE_PARTS, "aac"), (BACK_AND_FORTH, "pcm_s16le")])
def test_each_part_of_an_edit_list_is_shown_and_heard_in_its_place(tmp_path, parts, codec, way):
    source, output = _spliced(_flashing(tmp_path / "a.mov", "-c:a", codec), parts), tmp_path / "b.mp4"
    converted_by(way, source, output)
    length_s, result = sum(length_s for _, length_s in parts), decode(output)
    assert result.times == pytest.approx(np.arange(round(length_s * 25)) / 25, abs=0.001)
    assert result.audio_s == pytest.approx(length_s, abs=0.045)
    assert _flashes(output) == pytest.approx(_shown_times(parts, 0.48), abs=0.001)
    assert beeps(output) == pytest.approx(_shown_times(parts, 0.5), abs=0.025)


def test_spliced_audio_is_copied_without_its_hidden_packets_and_can_be_trimmed(tmp_path):
    source = _spliced(_flashing(tmp_path / "a.mov"), THREE_PARTS)
    assert tonestream.convert(source, tmp_path / "b.mkv", start=1.04).warnings == []
    assert decode(tmp_path / "b.mkv").audio_s == pytest.approx(3.2 - 1.04, abs=0.045)
    expected = np.array(_shown_times(THREE_PARTS, 0.5)[1:]) - 1.04
    assert _stamped_beeps(tmp_path / "b.mkv") == pytest.approx(expected, abs=0.005)
    assert _flashes(tmp_path / "b.mkv") == pytest.approx(expected - 0.02, abs=0.001)


def test_a_pause_between_edits_shows_nothing_new_and_is_silent(tmp_path):
    parts = [(0.2, 1.0), (PAUSE, 0.8), (2.32, 0.8)]
    report = tonestream.convert(_spliced(_flashing(tmp_path / "a.mov"), parts), tmp_path / "b.mp4")
    assert (report.frames, len(report.warnings)) == (45, 1)
    assert _flashes(tmp_path / "b.mp4") == pytest.approx(_shown_times(parts, 0.48), abs=0.001)
    assert beeps(tmp_path / "b.mp4") == pytest.approx(_shown_times(parts, 0.5), abs=0.025)


def test_a_batch_does_not_copy_the_hidden_frames_of_spliced_sdr(tmp_path):
    source = _spliced(_flashing(tmp_path / "a.mov", tags="null"), THREE_PARTS)
    converted_by("batch", source, tmp_path / "b.mkv")
    assert _flashes(tmp_path / "b.mkv") == pytest.approx(_shown_times(THREE_PARTS, 0.48), abs=0.001)


@pytest.fixture(scope="module")
def broadcast(tmp_path_factory):
    return _flashing(tmp_path_factory.mktemp("broadcast") / "a.ts", "-c:a", "aac", "-r", 5, seconds=15)


def _with_pause(broadcast, path, stream, from_s, to_s):
    dropped = rf"noise=drop=between((pts-startpts)*tb\,{from_s}\,{to_s})"
    return remux(broadcast, path, f"-bsf:{stream}", dropped, "-pes_payload_size", 0)


@pytest.mark.parametrize(("way", "suffix"), [("once", "mkv"), ("resume", "mkv"), ("batch", "mp4")])
def test_audio_that_pauses_stays_in_place(broadcast, tmp_path, way, suffix):
    source, output = _with_pause(broadcast, tmp_path / "a.ts", "a", 1, 13), tmp_path / f"b.{suffix}"
    assert "jumps" not in " ".join(converted_by(way, source, output).warnings)
    assert _stamped_beeps(output) == pytest.approx([0.52, 13.52, 14.52], abs=0.03)


def test_audio_that_pauses_across_a_jump_follows_the_picture(broadcast, tmp_path):
    first = _with_pause(broadcast, tmp_path / "1.ts", "a", 1, 99)
    second = remux(broadcast, tmp_path / "2.ts", "-output_ts_offset", 500, "-t", 2)
    (tmp_path / "a.ts").write_bytes(first.read_bytes() + second.read_bytes())
    assert "jumps" in " ".join(tonestream.convert(tmp_path / "a.ts", tmp_path / "b.mkv").warnings)
    joined_s = decode(tmp_path / "b.mkv").times[len(decode(first).times)]
    assert 15 <= joined_s < 16
    assert _stamped_beeps(tmp_path / "b.mkv") == pytest.approx(
        [0.52, joined_s + 0.5, joined_s + 1.5], abs=0.03
    )


def test_a_picture_that_pauses_stays_in_place(tmp_path):
    still = ("-vf", "select='not(between(t,1,13))'", "-fps_mode", "vfr", "-bf", 0, "-c:a", "aac")
    report = tonestream.convert(_flashing(tmp_path / "a.ts", *still, seconds=15), tmp_path / "b.mkv")
    assert report.warnings == []
    assert _flashes(tmp_path / "b.mkv") == pytest.approx([0.5, 13.5, 14.5], abs=0.03)


def _is_called_cut_off(way, source, output):
    return "cut off" in " ".join(converted_by(way, source, output).warnings)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("has_sized_clusters", [True, False])
def test_matroska_with_no_duration_is_known_to_be_cut_off(tmp_path, has_sized_clusters, way):
    source = make_clip(tmp_path / "a.mkv", "-live", 1, "-c:a", "aac", audio=True)
    data = source.read_bytes()
    if not has_sized_clusters:  # As browsers record.
        at = data.index(b"\x1f\x43\xb6\x75") + 4
        length = 9 - data[at].bit_length()
        data = data[:at] + ((2 << 7 * length) - 1).to_bytes(length) + data[at + length :]
        source.write_bytes(data)
    assert not _is_called_cut_off(way, source, tmp_path / "whole.mp4")
    source.write_bytes(data[: len(data) * 4 // 5])
    assert _is_called_cut_off(way, source, tmp_path / "cut.mp4")


@pytest.mark.parametrize(
    ("suffix", "size", "way"), [("ts", 188, "once"), ("ts", 188, "batch"), ("m2ts", 192, "resume")]
)
def test_a_transport_stream_that_ends_on_a_whole_packet_is_known_to_be_cut_off(tmp_path, suffix, size, way):
    source = make_clip(tmp_path / f"a.{suffix}", "-c:v", "libx265", "-x265-params", "log-level=none:qp=4")
    assert not _is_called_cut_off(way, source, tmp_path / "whole.mp4")
    with av.open(str(source)) as container:
        last = [packet.pos for packet in container.demux(video=0) if packet.size > 600][-1]
    source.write_bytes(source.read_bytes()[: (last // size + 2) * size])
    assert _is_called_cut_off(way, source, tmp_path / "cut.mp4")


def test_a_file_that_grows_while_it_is_read_gets_a_warning(tmp_path):
    source = make_clip(tmp_path / "a.ts")
    more = make_clip(tmp_path / "more.ts", "-output_ts_offset", 0.5).read_bytes()

    class Recorder(tonestream.Observer):
        def begin(self, total_frames):
            with source.open("ab") as file:
                file.write(more)

    report = tonestream.convert(source, tmp_path / "b.mp4", observer=Recorder())
    assert "still being written" in " ".join(report.warnings)
