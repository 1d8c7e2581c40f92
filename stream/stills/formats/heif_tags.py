"""HEIF and AVIF state their colour twice, in a box and in the bitstream. Either may be absent or wrong."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

from ....kernels.notices import Kind, Notice
from ...colour.description import MATRIX_CODES, PRIMARIES_CODES, TRANSFER_CODES
from ...options import InputOptions

CONTAINER, BITSTREAM = "container", "bitstream"
# Each fact's key in libheif's description of the box, and the names of its H.273 codes.
_FACTS = {
    "primaries": ("color_primaries", PRIMARIES_CODES),
    "transfer": ("transfer_characteristics", TRANSFER_CODES),
    "matrix": ("matrix_coefficients", MATRIX_CODES),
    "range": ("full_range_flag", {0: "limited", 1: "full"}),
}
_FFMPEG_FULL_RANGE = 2
_BOX = struct.Struct(">8sHHHB")


class Tags(NamedTuple):
    codes: dict[str, int]
    origins: dict[str, str]
    conflicts: list[Notice]


def decoder_tags(holder: Any) -> dict[str, int]:
    """From a frame or a decoder. Limited range with no other tag is only the decoder's default."""
    codes = {"primaries": holder.color_primaries, "transfer": holder.color_trc, "matrix": holder.colorspace}
    stated = {fact: int(code) for fact, code in codes.items() if code in _FACTS[fact][1]}
    if stated.get("matrix") == 0:  # So is full range for RGB.
        return stated
    is_full = holder.color_range == _FFMPEG_FULL_RANGE
    return stated | ({"range": int(is_full)} if is_full or stated else {})


def hevc_tags(path: Path) -> dict[str, int]:
    """Those of the primary picture or its first tile. A new decoder reads them on opening, and knows no box."""
    import av

    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", format="mov", options={"codec_whitelist": "none"}) as container,
        ):
            decodable = (each for each in container.streams.video if each.codec_context)
            streams = [each for each in decodable if each.codec_context.name == "hevc"]
            primary = [each for each in streams if each.disposition & av.stream.Disposition.default]
            if not streams:
                return {}
            decoder = av.CodecContext.create("hevc", "r")
            decoder.extradata, decoder.thread_count = (primary or streams)[0].codec_context.extradata, 1
            decoder.open()
            return decoder_tags(decoder)
    except (av.FFmpegError, UnicodeDecodeError):  # libheif reads some files that FFmpeg does not.
        return {}


def settle_tags(box: dict[str, Any] | None, bitstream: dict[str, int], options: InputOptions) -> Tags:
    """The box outranks the bitstream, as the standard says, but for full range, which cameras fail to put in it."""
    tags = Tags({}, {}, [])
    for fact, (key, names) in _FACTS.items():
        stated = {BITSTREAM: bitstream[fact]} if fact in bitstream else {}
        if box and box[key] in names:
            stated[CONTAINER] = int(box[key])
        if not stated:
            continue
        origin = (
            BITSTREAM if CONTAINER not in stated or (fact == "range" and stated.get(BITSTREAM)) else CONTAINER
        )
        tags.codes[fact], tags.origins[fact] = stated[origin], origin
        values = {where: names[code] for where, code in stated.items()}
        if asked := getattr(options, fact):
            if fact in ("matrix", "range"):  # These steer the decoding itself.
                tags.codes[fact] = next(code for code, name in names.items() if name == asked)
        elif len(set(values.values())) > 1 and set(values.values()) != {"bt709", "srgb"}:
            other = next(value for value in values.values() if value != values[origin])
            tags.conflicts.append(_conflict(fact, values[origin], other, **values))
    return tags


def _conflict(fact: str, used: str, other: str, **stated: str) -> Notice:
    template = (
        "Its container gives the {fact} as {container}, and its bitstream as {bitstream}. "
        "It is read as {used}; --" + fact + " {other} reads it the other way."
    )
    return Kind.ASSUMED(template, fact=fact, used=used, other=other, **stated)


def with_tags(data: bytes, box: dict[str, Any], tags: Tags) -> bytes:
    """The file with the matrix and range of that box put right, since libheif turns Y'CbCr to RGB by them."""
    primaries, transfer, matrix, is_full = (int(box[key]) for key, _ in _FACTS.values())
    old = _BOX.pack(b"colrnclx", primaries, transfer, matrix, is_full << 7)
    new = _BOX.pack(
        b"colrnclx", primaries, transfer, tags.codes.get("matrix", matrix), tags.codes["range"] << 7
    )
    return data.replace(old, new)
