"""Subtitles of every kind, and a font, made for a test. FFmpeg's own program makes the DVD and broadcast ones."""

import io
import struct
from itertools import groupby

import av
import numpy as np
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from tests.support.clips import ffmpeg

CLEAR, WHITE, BLACK, YELLOW = range(4)
_PALETTE = bytes([0, 16, 128, 128, 0, 1, 235, 128, 128, 255, 2, 16, 128, 128, 255, 3, 219, 138, 16, 255])
_MAX_SEGMENT_BYTES = 60_000


def block(width, height, colour=WHITE):
    """With a black edge."""
    return np.pad(np.full((height - 4, width - 4), colour, np.uint8), 2, constant_values=BLACK)


def _coded(bitmap):
    data = b""
    for row in bitmap.tolist():
        runs = (struct.pack(">BHB", 0, 0xC000 | len(list(run)), colour) for colour, run in groupby(row))
        data += b"".join(runs) + bytes(2)
    return data


def pgs_display(canvas, objects=()):
    """Its segments. An object is a bitmap, x, y and whether it is forced; with none, the screen is cleared."""
    head = struct.pack(">HHBHBBBB", *canvas, 0x10, 0, 0x80 * bool(objects), 0, 0, len(objects))
    places = (struct.pack(">HBBHH", n, 0, 0x40 * forced, x, y) for n, (_, x, y, forced) in enumerate(objects))
    parts = [(0x16, head + b"".join(places)), (0x17, struct.pack(">BB4H", 1, 0, 0, 0, *canvas))]
    parts += [(0x14, bytes(2) + _PALETTE)] * bool(objects)
    for number, (bitmap, *_) in enumerate(objects):
        coded = struct.pack(">HH", *bitmap.shape[::-1]) + _coded(bitmap)
        coded = len(coded).to_bytes(3) + coded
        for at in range(0, len(coded), _MAX_SEGMENT_BYTES):
            flags = 0x80 * (at == 0) | 0x40 * (at + _MAX_SEGMENT_BYTES >= len(coded))
            parts.append((0x15, struct.pack(">HBB", number, 0, flags) + coded[at : at + _MAX_SEGMENT_BYTES]))
    return [struct.pack(">BH", kind, len(body)) + body for kind, body in (*parts, (0x80, b""))]


def write_sup(path, canvas, cues):
    """A cue is its start, its end and its objects."""
    displays = (each for start_s, end_s, objects in cues for each in ((start_s, objects), (end_s, ())))
    path.write_bytes(
        b"".join(
            struct.pack(">2sII", b"PG", round(time_s * 90_000), 0) + segment
            for time_s, objects in displays
            for segment in pgs_display(canvas, objects)
        )
    )
    return path


def write_srt(path, cues, encoding="utf-8"):
    def clock(time_s):
        return f"00:{int(time_s // 60):02}:{time_s % 60:06.3f}".replace(".", ",")

    blocks = (
        f"{n}\n{clock(start)} --> {clock(end)}\n{text}\n\n" for n, (start, end, text) in enumerate(cues, 1)
    )
    path.write_bytes("".join(blocks).encode(encoding))
    return path


def with_tracks(clip, target, *subtitles, codec="copy", arguments=()):
    inputs = [
        word
        for path in subtitles
        for word in ("-fix_sub_duration",) * (codec in ("dvdsub", "dvbsub")) + ("-i", path)
    ]
    maps = [word for number in range(len(subtitles) + 1) for word in ("-map", number)]
    ffmpeg("-copyts", "-i", clip, *inputs, *maps, "-c", "copy", "-c:s", codec, *arguments, target)
    return target


def write_idx(path, dvd_track):
    """The pair of files for a video's DVD subtitles."""
    with av.open(str(dvd_track)) as container:
        stream = container.streams.subtitles[0]
        index = f"# VobSub index file, v7\n{stream.codec_context.extradata.decode()}\nid: en, index: 0\n"
        cues = [
            (float(each.pts * each.time_base), bytes(each)) for each in container.demux(stream) if each.size
        ]
    packs = b""
    for time_s, data in cues:
        index += (
            f"timestamp: 00:00:{int(time_s):02}:{round(time_s % 1 * 1000):03}, filepos: {len(packs):09x}\n"
        )
        for at in range(0, len(data), 2000):
            body = (
                bytes.fromhex("8180 05 2100010001" if at == 0 else "8100 00") + b"\x20" + data[at : at + 2000]
            )
            packs += bytes.fromhex("000001ba 4400040004010189c3f8 000001bd") + len(body).to_bytes(2) + body
    path.with_suffix(".sub").write_bytes(packs)
    path.write_text(index)
    return path


def block_font(family, characters, height=700):
    """Each character is a solid block, 0.6 em from the next."""
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((50, 0))
    for point in ((50, height), (550, height), (550, 0)):
        pen.lineTo(point)
    pen.closePath()
    glyphs = {".notdef": TTGlyphPen(None).glyph(), "space": TTGlyphPen(None).glyph(), "block": pen.glyph()}
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({**{ord(each): "block" for each in characters}, ord(" "): "space"})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (600, 50)))
    builder.setupHorizontalHeader(ascent=930, descent=-230)
    builder.setupNameTable(
        {"familyName": family, "styleName": "Regular", "fullName": family, "psName": family}
    )
    builder.setupOS2(usWinAscent=930, usWinDescent=230)
    builder.setupPost()
    builder.save(file := io.BytesIO())
    return file.getvalue()


def ass_script(*events, font="Blocks"):
    """For a canvas of 192×108. Each event is on show for the first second."""
    return (
        "[Script Info]\nScriptType: v4.00+\nPlayResX: 192\nPlayResY: 108\n\n[V4+ Styles]\n"
        "Format: Name, Fontname, Fontsize, PrimaryColour, ScaleX, ScaleY, Alignment, MarginV\n"
        f"Style: Default,{font},12,&H00FFFFFF,100,100,2,2\n\n"
        "[Events]\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
    ) + "".join(f"Dialogue: 0,0:00:00.00,0:00:01.00,Default,,0,0,0,,{text}\n" for text in events)
