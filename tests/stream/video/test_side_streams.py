"""A video's side streams and tags pass through, or are dropped with a warning before the work starts."""

import random
import struct
import subprocess
import threading
from fractions import Fraction

import av
import numpy as np
import pytest
from av.stream import Disposition
from PIL import Image

import tonestream
from tests.support.clips import (
    PQ_TAGS,
    TONESTREAM,
    Transcript,
    announced,
    append_box,
    decode,
    ffmpeg,
    make_clip,
    remux,
    shown,
)
from tests.support.systems import make_fifo
from tonestream.stream.video.syntax.timecode import advanced

WAYS = pytest.mark.parametrize("way", [{}, {"resume": True, "segment": 0.2}], ids=["one pass", "resumed"])
KEYS = {
    "com.apple.quicktime.location.ISO6709": "+10.0000+020.0000+005.000/",
    "com.apple.quicktime.creationdate": "2024-06-02T08:30:00+0900",
    "com.apple.quicktime.content.identifier": "0000-0001",
    "com.android.model": "moov <free> 電話 %s\n{x}",
    "title": "Holiday",
}
SPHERE = bytes.fromhex("ffcc8263f8554a938814587a02521fdd") + (
    b"<GSpherical:Spherical>true</GSpherical:Spherical><GSpherical:Stitched>true</GSpherical:Stitched>"
    b"<GSpherical:StitchingSoftware>x</GSpherical:StitchingSoftware>"
    b"<GSpherical:ProjectionType>equirectangular</GSpherical:ProjectionType>"
    b"<GSpherical:StereoMode>top-bottom</GSpherical:StereoMode>"
)


def _tags(holder):
    return {key.lower(): value for key, value in holder.metadata.items()}


def _metadata(tags, stream=""):
    return [word for key, value in tags.items() for word in (f"-metadata{stream}", f"{key}={value}")]


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("side_streams") / "clip.mp4", "-g", 4, audio=True)


@pytest.fixture(scope="module")
def phone(clip):
    options = ("-map", "0:a", "-movflags", "use_metadata_tags", "-metadata:s:v", "title=Wide")
    names = ("-metadata:s:a:0", "title=Game", "-metadata:s:a:1", "title=Microphone", "-disposition:a:1", 0)
    return remux(clip, clip.with_name("phone.mov"), *options, *names, *_metadata(KEYS))


def _assert_phone_is_kept(path):
    with av.open(str(path)) as container:
        assert {key.lower(): value for key, value in KEYS.items()}.items() <= _tags(container).items()
        names = [_tags(stream).get("name") or _tags(stream)["title"] for stream in container.streams]
    assert names == ["Wide", "Game", "Microphone"]
    assert len(decode(path).times) == 12


@WAYS
@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv"])
def test_a_phones_keys_and_track_names_are_kept(tmp_path, phone, suffix, way):
    assert announced(phone, tmp_path / f"a.{suffix}", **way) == ""
    _assert_phone_is_kept(tmp_path / f"a.{suffix}")


def test_a_batch_keeps_them_too(tmp_path, phone, cli):
    assert cli("batch", phone, "--out-dir", tmp_path)[0] == 0
    _assert_phone_is_kept(tmp_path / "phone.mp4")


def test_a_pipe_names_what_it_cannot_take(tmp_path, phone):
    done = subprocess.run(
        [*TONESTREAM, "convert", phone, "-", "--format", "mp4"], capture_output=True, check=True
    )
    assert b"com.android.model" in done.stderr
    (tmp_path / "a.mp4").write_bytes(done.stdout)
    assert len(decode(tmp_path / "a.mp4").times) == 12


def test_typed_keys_and_a_cameras_boxes_are_kept_as_they_are(tmp_path, clip):
    def box(kind, body):
        return struct.pack(">I4s", len(body) + 8, kind) + body

    source, number = remux(clip, tmp_path / "a.mp4"), box(b"data", struct.pack(">IIf", 23, 0, 240))
    keys = box(b"keys", struct.pack(">II", 0, 1) + box(b"mdta", b"com.android.capture.fps"))
    append_box(source, "moov/udta", b"FIRM", b"HD9.01")
    table = box(b"hdlr", bytes(8) + b"mdta" + bytes(13)) + keys + box(b"ilst", box(b"\0\0\0\1", number))
    append_box(source, "moov", b"meta", table)
    assert announced(source, tmp_path / "b.mp4") == ""
    assert number in (tmp_path / "b.mp4").read_bytes()
    assert box(b"FIRM", b"HD9.01") in (tmp_path / "b.mp4").read_bytes()
    assert "FIRM" in announced(source, tmp_path / "b.mkv")


@WAYS
def test_full_language_tags_go_from_matroska_to_mp4_and_back(tmp_path, clip, way):
    stand_ins = ("-metadata:s:a:0", "language=spa....es-419", "-metadata:s:a:1", "language=spa....es-ES")
    source = remux(clip, tmp_path / "a.mkv", "-map", "0:a", "-write_crc32", 0, *stand_ins)
    data, elements = source.read_bytes(), [b"\x22\xb5\x9d\x86es-419", b"\x22\xb5\x9d\x85es-ES"]
    for element in elements:
        data = data.replace(bytes([element[3] + 7]) + b"spa...." + element[4:], b"\x83spa" + element)
    source.write_bytes(data)
    for before, after in (("a.mkv", "b.mkv"), ("b.mkv", "c.mp4"), ("c.mp4", "d.mkv")):
        announced(tmp_path / before, tmp_path / after, **way)
        with av.open(str(tmp_path / after)) as container:
            assert [stream.language for stream in container.streams.audio] == ["spa", "spa"]
            assert "title" not in _tags(container.streams.video[0])
    assert b"elng\0\0\0\0es-419\0" in (tmp_path / "c.mp4").read_bytes()
    assert all(element in (tmp_path / "d.mkv").read_bytes() for element in elements)
    assert "es-419" in announced(source, tmp_path / "e.ts")
    for name in () if way else ("a.mkv", "c.mp4"):
        piped = [*TONESTREAM, "convert", "-", tmp_path / "piped.mkv", "--overwrite"]
        subprocess.run(piped, input=(tmp_path / name).read_bytes(), check=True)
        assert elements[0] in (tmp_path / "piped.mkv").read_bytes()


@WAYS
def test_360_and_stereo_layout_go_from_mp4_to_matroska_and_back(tmp_path, clip, way):
    append_box(remux(clip, tmp_path / "a.mp4"), "moov/trak", b"uuid", SPHERE)
    for before, after in (("a.mp4", "b.mp4"), ("b.mp4", "c.mkv"), ("c.mkv", "d.mov")):
        assert "layout" not in announced(tmp_path / before, tmp_path / after, **way)
        assert {"SPHERICAL", "STEREO3D"} <= {
            each.name for each in decode(tmp_path / after).frames[0].side_data
        }
    assert "360°" in announced(tmp_path / "a.mp4", tmp_path / "e.ts")


@WAYS
@pytest.mark.parametrize("operator", ["alha", "gradient"])
def test_a_360_video_has_no_seam(tmp_path, operator, way):
    """A sun beside the seam is mapped as one in the middle is, but only if the edges meet."""

    def mapped(sun_x, box=b""):
        """Luma and chroma in the two columns that are 6 pixels left of the sun."""
        distance = f"hypot(mod(X*128/W-{sun_x}+192,128)-64,Y*64/H-32)"
        sun = f"geq=lum='250+20*sin(Y)+500/(1+pow({distance}/8,4))':cb='480+60/(1+{distance}/8)':cr=512"
        source = make_clip(
            tmp_path / "a.mp4", "-c:v", "libx264", "-qp", 0, "-g", 3, size="128x64", filters=sun
        )
        if box:
            append_box(source, "moov/trak", b"uuid", box)
        announced(source, tmp_path / "b.mkv", operator=operator, codec="ffv1", **way)
        frames = decode(tmp_path / "b.mkv", keep_all=True).frames
        codes = np.array([frame.to_ndarray() for frame in frames], int)
        planes = codes[:, :64], codes[:, 64:].reshape(len(frames), 64, 64)
        columns = [(sun_x - 6) * plane.shape[2] // 128 for plane in planes]
        return np.array([plane[..., [x - 1, x]] for plane, x in zip(planes, columns, strict=True)])

    right = mapped(70)
    assert np.abs(mapped(6, SPHERE) - right).max() <= 1
    assert np.abs(mapped(6, SPHERE.replace(b"top-bottom", b"left-right")) - right).max() > 1


def test_tags_that_a_named_pipe_hides_get_a_warning(tmp_path, clip):
    data, pipe = remux(clip, tmp_path / "a.mkv").read_bytes(), tmp_path / "pipe.mkv"
    make_fifo(pipe)
    writer = threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True)
    writer.start()
    assert "not read from a named pipe" in announced(pipe, tmp_path / "b.mkv")
    writer.join()
    assert decode(tmp_path / "b.mkv").times == decode(tmp_path / "a.mkv").times


def test_captions_that_too_few_frames_cannot_hold_get_a_warning(tmp_path):
    raw = make_clip(tmp_path / "raw.h264", "-g", 1, "-threads", 1, seconds=1)
    message = b"\0\0\1\6\4\x47\xb5\0\x31GA94\3\x54\xff" + b"\xfcAB" * 20 + b"\xff\x80"
    raw.write_bytes(raw.read_bytes().replace(b"\0\0\1\x65", message + b"\0\0\1\x65"))
    source = remux(raw, tmp_path / "a.mkv")
    for max_fps, overflows in ((4, False), (1, True)):
        report = tonestream.convert(source, tmp_path / "b.mp4", max_fps=max_fps, overwrite=True)
        frames = decode(tmp_path / "b.mp4", keep_all=True).frames
        kept = sum(len(bytes(frame.side_data["A53_CC"])) for frame in frames)
        assert ("cannot hold them all" in str(report.warnings), kept < 24 * 60) == (overflows, overflows)


@WAYS
@pytest.mark.parametrize("kind", ["jpg", "png"])
def test_a_cover_goes_from_matroska_to_mp4_and_back(tmp_path, clip, kind, way):
    cover = tmp_path / f"cover.{kind}"
    Image.new("RGB", (20, 30), "red").save(cover)
    media_type = "mimetype=image/" + kind.replace("jpg", "jpeg")
    remux(clip, tmp_path / "a.mkv", "-attach", cover, "-metadata:s:t", media_type)
    for before, after in (("a.mkv", "b.mkv"), ("b.mkv", "c.mp4"), ("c.mp4", "d.mkv")):
        assert "cover" not in announced(tmp_path / before, tmp_path / after, start=0.05, **way)
        with av.open(str(tmp_path / after)) as container:
            assert bytes(next(container.demux(video=1))) == cover.read_bytes()
    assert "cover art" in announced(tmp_path / "a.mkv", tmp_path / "e.mov")


@WAYS
@pytest.mark.parametrize(("codec", "suffix"), [("h264", "mp4"), ("hevc", "mkv"), ("h264", "ts")])
def test_captions_stay_with_their_frames(tmp_path, codec, suffix, way):
    raw = make_clip(tmp_path / "raw.h264", "-g", 1, "-threads", 1)
    head, *slices = raw.read_bytes().split(b"\0\0\1\x65")
    expected = [bytes([0xFC, 0x41 + n, 0x42]) + b"\xfa\0\0" for n in range(len(slices))]
    message = b"\0\0\1\6\4\x11\xb5\0\x31GA94\3\x42\xff%s\xff\x80\0\0\1\x65"
    raw.write_bytes(
        head + b"".join(message % each + rest for each, rest in zip(expected, slices, strict=True))
    )
    source = remux(raw, tmp_path / "a.mkv")
    assert announced(source, tmp_path / f"b.{suffix}", codec=codec, **way) == ""
    frames = decode(tmp_path / f"b.{suffix}", keep_all=True).frames
    assert [bytes(frame.side_data["A53_CC"]) for frame in frames] == expected
    assert "captions" in announced(source, tmp_path / "c.mkv", codec="ffv1", **way)
    announced(source, tmp_path / "d.mp4", max_fps=12, **way)
    frames = decode(tmp_path / "d.mp4", keep_all=True).frames
    assert (len(frames), b"".join(bytes(frame.side_data["A53_CC"]) for frame in frames)) == (
        6,
        b"".join(expected),
    )


@WAYS
@pytest.mark.parametrize(("codec", "pixels"), [("prores_ks", "yuva444p10le"), ("png", "rgba")])
def test_alpha_is_kept_or_flattened_with_a_warning(tmp_path, codec, pixels, way):
    source, alpha = tmp_path / "a.mov", "geq=r=140:g=140:b=140:a='if(lt(X,32),0,if(lt(X,64),128,255))'"
    picture = f"color=s=96x64:r=10:d=0.4,format=rgba,{alpha},format={pixels},{PQ_TAGS}"
    ffmpeg("-f", "lavfi", "-i", picture.replace(":colorspace=bt2020nc:range=tv", ""), "-c:v", codec, source)
    for name, options in (
        ("b.mov", {"codec": "prores", **way}),
        ("b.mkv", {"codec": "ffv1", **way}),
        ("%d.png", {}),
    ):
        assert announced(source, tmp_path / name, size="48x", **options) == ""
        frames = decode(tmp_path / name.replace("%d", "4"), keep_all=True).frames
        assert frames[-1].to_ndarray(format="rgba")[16, [8, 24, 40], 3] == pytest.approx([0, 128, 255], abs=1)
    for name, options in (("c.mp4", way), ("%d.jpg", {})):
        assert "laid over black" in announced(source, tmp_path / name, **options)
        clear, half, solid = shown(tmp_path / name.replace("%d", "1"))[0, 24, [8, 24, 40], 1]
        assert (clear, half) == pytest.approx((0, solid / 2), abs=3)
        assert solid > 100


@pytest.mark.parametrize(
    ("rate", "stated", "expected"),
    [(25, "01:00:00:20", "01:00:01:02"), ("30000/1001", "00:00:59;25", "00:01:00;05")],
)
def test_timecode_follows_a_trim_and_its_track_is_only_a_detail(tmp_path, cli, rate, stated, expected):
    source, transcript = make_clip(tmp_path / "a.mov", "-timecode", stated, rate=rate), Transcript()
    for name in ("b.mp4", "b.mkv"):
        assert tonestream.convert(source, tmp_path / name, start=0.29, observer=transcript).warnings == []
        with av.open(str(tmp_path / name)) as container:
            assert _tags(container.streams.video[0])["timecode"] == expected
    assert "routine timing" in transcript.details[0]
    assert "routine timing" not in cli("convert", source, tmp_path / "c.mp4")[2]
    assert "routine timing" in cli("convert", source, tmp_path / "d.mp4", "--verbose")[2]


def test_drop_frame_timecode_counts_every_label_once():
    labels = [
        f"00:{minute:02}:{second:02};{frame:02}"
        for minute in range(12)
        for second in range(60)
        for frame in range(30)
        if second or frame > 1 or minute % 10 == 0
    ]
    assert [advanced(labels[0], n, Fraction(30_000, 1001)) for n in range(len(labels))] == labels


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_motion_photos_still_is_not_taken_for_its_video(tmp_path, clip, suffix):
    still, source = (
        make_clip(tmp_path / "still.mp4", "-frames:v", 1, size="192x128"),
        tmp_path / f"a.{suffix}",
    )
    ffmpeg("-i", still, "-i", clip, "-map", 0, "-map", "1:v", "-c", "copy", source)
    assert "cut off" not in announced(source, tmp_path / "b.mp4")
    assert len(decode(tmp_path / "b.mp4").times) == 12
    assert "cut off" not in announced(source, tmp_path / "b.mp4", video_track=0)


AUDIO_CODECS = {
    "mkv": ["aac", "ac3", "flac", "libmp3lame", "libopus", "pcm_s16le"],
    "mp4": ["aac", "ac3", "alac", "libmp3lame"],
    "mov": ["aac", "pcm_s16be", "alac"],
    "ts": ["aac", "ac3", "mp2"],
}
FILE_TAGS = [
    "title",
    "artist",
    "comment",
    "date",
    "make",
    "keywords",
    "show",
    "album_artist",
    "never_seen",
    "x.y.z",
]
FLAGS = ["forced", "comment", "original", "dub", "hearing_impaired", "visual_impaired"]
BOOKKEEPING = (
    "encoder",
    "duration",
    "major_brand",
    "minor_version",
    "compatible_brands",
    "vendor_id",
    "handler_name",
)


def _random_input(folder, clip, generator):
    suffix = generator.choice(list(AUDIO_CODECS))
    (folder / "a.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nWords\n")
    (folder / "a.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=1\nEND=4\ntitle=Part\n")
    inputs = [
        "-i",
        clip,
        "-i",
        folder / "a.srt",
        "-i",
        folder / "a.txt",
        "-map_chapters",
        generator.choice([2, -1]),
    ]
    words = ["-map", "0:v", *generator.choice([["-c:v", "copy"], ["-c:v", "mpeg2video"]])]
    tracks = [("0:a", generator.choice(AUDIO_CODECS[suffix])) for _ in range(generator.randrange(4))]
    tracks += [("1", "srt" if suffix == "mkv" else "mov_text")] * generator.randrange(3) * (suffix != "ts")
    for index, (origin, codec) in enumerate(tracks, 1):
        tags = {
            key: f"{key} é {index}" for key in generator.sample(["title", "mood"], generator.randrange(3))
        }
        tags["language"] = generator.choice(["fin", "jpn", "kor"])
        words += ["-map", origin, f"-c:{index}", codec, *_metadata(tags, f":s:{index}")]
        words += [f"-disposition:{index}", generator.choice(FLAGS)]
    words += _metadata({key: f"{key} ü; a=b" for key in generator.sample(FILE_TAGS, 5)})
    words += generator.choice([[], ["-movflags", "use_metadata_tags"]]) * (suffix in ("mp4", "mov"))
    words += ["-attach", folder / "a.txt", "-metadata:s:t", "mimetype=text/plain"] * (suffix == "mkv")
    ffmpeg(*inputs, *words, folder / f"in.{suffix}")
    return folder / f"in.{suffix}"


@pytest.mark.parametrize("seed", range(36))
def test_each_item_of_any_input_is_in_the_output_or_in_a_message(tmp_path, clip, seed):
    source = _random_input(tmp_path, clip, random.Random(seed))
    target, heard = tmp_path / f"out.{['mp4', 'mov', 'mkv', 'webm', 'ts', 'avi'][seed % 6]}", Transcript()
    tonestream.convert(source, target, observer=heard, segment=0.2 if seed % 5 == 0 else None)
    said = " ".join(heard.before + heard.details)
    dropped = [
        int(number)
        for message in heard.before + heard.details
        if message.startswith("Stream") and " dropped: " in message
        for number in message.partition("(")[0].replace(",", "").split()[1:]
    ]
    with av.open(str(source)) as before, av.open(str(target)) as after:
        for key, value in before.metadata.items():
            assert key.lower() in BOOKKEEPING or value in after.metadata.values() or f"tag {key}" in said
        titles = [
            {chapter["metadata"].get("title") for chapter in each.chapters()} for each in (before, after)
        ]
        assert titles[0] <= titles[1] or "chapters" in said
        kept = [stream for stream in before.streams if stream.index not in dropped]
        written = [stream for stream in after.streams if stream.type != "data"]
        assert [stream.type for stream in kept] == [stream.type for stream in written]
        for old, new in zip(kept, written, strict=True):
            for key, value in old.metadata.items():
                is_warned_of = f"stream {old.index}'s {'title' if key == 'name' else key}" in said
                assert key.lower() in BOOKKEEPING or value in ("und", *new.metadata.values()) or is_warned_of
            for name in FLAGS:
                is_warned_of = f"stream {old.index}'s {name} flag" in said
                assert not old.disposition & ~new.disposition & Disposition[name] or is_warned_of
        filled = {packet.stream_index for packet in after.demux() if packet.size}
        assert filled >= {stream.index for stream in written if stream.type != "attachment"}
    assert np.ptp(shown(target)) > 100
