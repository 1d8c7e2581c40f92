"""Gain-map photos built byte by byte, independently of the product's readers and writer."""

import io
import struct
from fractions import Fraction

import av
import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from tests.support import still_files as files
from tests.support.still_files import box

XMP_SIGNATURE, ISO_SIGNATURE = b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496:-1\0"


def steps(height, width, channels=1):
    """Smooth codes with no symmetry, which differ between channels."""
    down, across = np.meshgrid(np.linspace(0, 1, height), np.linspace(0, 1, width), indexing="ij")
    planes = (30 + 150 * across + 60 * down, 200 - 100 * down, 60 + 90 * across)
    return np.dstack(planes[:channels]).round().astype(np.uint8).squeeze()


def iso_block(most, least=0, gamma=1, offset=0, headrooms=(0, 3), in_base=True, common=False):
    values = [*headrooms, *(value for each in most for value in (least, each, gamma, offset, offset))]
    flags = 0x80 * (len(most) == 3) | 0x40 * in_base | 0x08 * common
    denominator = struct.pack(">I", 64_000)
    numerators = [struct.pack(">i", round(value * 64_000)) for value in values]
    body = (
        denominator + b"".join(numerators) if common else b"".join(each + denominator for each in numerators)
    )
    return bytes([0, 0, 0, 0, flags]) + body


def adobe_xmp(most, **more):
    listed = "".join(f"<rdf:li>{each}</rdf:li>" for each in most)
    attributes = " ".join(f'hdrgm:{name}="{value}"' for name, value in {"Version": "1.0", **more}.items())
    return files.xmp(attributes, f"<hdrgm:GainMapMax><rdf:Seq>{listed}</rdf:Seq></hdrgm:GainMapMax>")


def apple_xmp(headroom=None):
    stated = f'a:HDRGainMapHeadroom="{headroom}"' if headroom else ""
    return files.xmp(f'xmlns:a="http://ns.apple.com/HDRGainMap/1.0/" a:HDRGainMapVersion="65536" {stated}')


def apple_exif():
    """Its maker notes stand for a headroom of 3 stops."""
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.MakerNote: files.apple_notes(b"pair")}
    return exif.tobytes()


def jpeg(base, codes, iso=b"", xmp=b"", map_profile=None, xmp_of_base=b"", **settings):
    """`settings` are Pillow's, for the base."""
    file, exact = io.BytesIO(), {"quality": 100, "subsampling": 0}
    Image.fromarray(base).save(file, "jpeg", xmp=xmp_of_base, **exact, **settings)
    extra = files.segment(0xE2, ISO_SIGNATURE + iso) if iso else b""
    Image.fromarray(codes).save(file, "jpeg", extra=extra, xmp=xmp, icc_profile=map_profile, **exact)
    return file.getvalue()


def rotation(quarter_turns):
    return box(b"irot", bytes([quarter_turns]))


def mirror(axis):
    return box(b"imir", bytes([axis]))


def heif(kind, base, codes, iso=b"", xmp=b"", turns=(), map_turns=None, columns=1, transfer=13):
    """With ISO's tmap item, or else Apple's auxiliary picture. The map can be a row of tiles."""
    items, references = [], []

    def add(name, content, properties=()):
        items.append((name, content, properties))
        return len(items)

    def add_picture(pixels, transfer, more=()):
        content, properties = _coded(kind, pixels, transfer)
        return add(kind.encode(), content, [*properties, *more])

    add_picture(base, transfer, turns)
    more = [*(turns if map_turns is None else map_turns)]
    more += [] if iso else [box(b"auxC", bytes(4) + b"urn:com:apple:photo:2020:aux:hdrgainmap\0")]
    if columns == 1:
        number = add_picture(codes, 2, more)
    else:
        tiles = [add_picture(tile, 2) for tile in np.split(codes, columns, axis=1)]
        grid = struct.pack(">4BHH", 0, 0, 0, columns - 1, *codes.shape[1::-1])
        number = add(b"grid", grid, [_size(*codes.shape[1::-1]), *more])
        references.append((b"dimg", number, tiles))
    if iso:
        references.append((b"dimg", add(b"tmap", b"\0" + iso, [_size(*base.shape[1::-1])]), [1, number]))
    else:
        references += [(b"auxl", number, [1]), (b"cdsc", add(b"mime", xmp), [number])]
    brands = {"av01": b"avif\0\0\0\0avifmif1miaf", "hvc1": b"heic\0\0\0\0heicmif1"}[kind]
    head = box(b"ftyp", brands + b"tmap" * bool(iso))
    first_byte = len(head) + len(_meta(items, references, 0)) + 8
    return head + _meta(items, references, first_byte) + box(b"mdat", b"".join(each[1] for each in items))


def _size(width, height):
    return box(b"ispe", struct.pack(">III", 0, width, height))


def _coded(kind, pixels, transfer):
    """One picture in 8-bit full-range 4:2:0, padded to even sides, and its properties."""
    height, width = pixels.shape[:2]
    rgb = np.pad(
        np.atleast_3d(pixels) * np.ones(3, np.uint8), ((0, height % 2), (0, width % 2), (0, 0)), "edge"
    )
    frame = av.VideoFrame.from_ndarray(rgb, "rgb24")
    frame = frame.reformat(format="yuv420p", dst_colorspace="ITU601", dst_color_range="JPEG")
    file, is_hevc = io.BytesIO(), kind == "hvc1"
    if is_hevc:
        with av.open(file, "w", "mp4") as container:
            options = {
                "x265-params": "qp=1:bframes=0:log-level=none:info=0:frame-threads=1:pools=none:ctu=16"
            }
            stream = container.add_stream("libx265", Fraction(1), options)
            stream.width, stream.height, stream.codec_context.color_range = frame.width, frame.height, 2
            container.mux([*stream.encode(frame), *stream.encode(None)])
    else:
        Image.fromarray(rgb).save(file, "avif", quality=100, speed=10, max_threads=1)
    data = file.getvalue()
    setup, content = (_first_box(data, name) for name in (b"hvcC" if is_hevc else b"av1C", b"mdat"))
    properties = [setup, _size(frame.width, frame.height), box(b"pixi", bytes([0, 0, 0, 0, 3, 8, 8, 8]))]
    properties.append(box(b"colr", b"nclx" + struct.pack(">HHHB", 1, transfer, 6, 0x80)))
    if rgb.shape[:2] != (height, width):
        properties.append(
            box(b"clap", struct.pack(">8i", width, 1, height, 1, -(width % 2), 2, -(height % 2), 2))
        )
    return content[8:], properties


def _first_box(data, name):
    start = data.index(name) - 4
    return data[start : start + int.from_bytes(data[start : start + 4])]


def _meta(items, references, position):
    kinds, extents, owned, properties = b"", b"", b"", []
    for number, (kind, content, own) in enumerate(items, 1):
        names = b"\0" + b"application/rdf+xml\0" * (kind == b"mime")
        is_hidden = number > 1 and kind != b"tmap"
        kinds += box(b"infe", struct.pack(">BxxBHH4s", 2, is_hidden, number, 0, kind) + names)
        extents += struct.pack(">HHHII", number, 0, 1, position, len(content))
        position += len(content)
        owned += struct.pack(">HB", number, len(own))
        for each in own:
            properties.append(each)
            owned += bytes([len(properties) | 0x80 * (each[4:8] not in (b"ispe", b"pixi", b"colr"))])
    links = b"".join(
        box(how, struct.pack(f">HH{len(targets)}H", number, len(targets), *targets))
        for how, number, targets in references
    )
    boxes = (
        box(b"hdlr", bytes(8) + b"pict" + bytes(13)),
        box(b"pitm", struct.pack(">IH", 0, 1)),
        box(b"iloc", struct.pack(">IBBH", 0, 0x44, 0, len(items)) + extents),
        box(b"iinf", struct.pack(">IH", 0, len(items)) + kinds),
        box(b"iref", bytes(4) + links),
        box(
            b"iprp",
            box(b"ipco", b"".join(properties)) + box(b"ipma", struct.pack(">II", 0, len(items)) + owned),
        ),
    )
    # A reader that knows gain maps takes the tmap item as an alternative to the base.
    tone_maps = [number for number, item in enumerate(items, 1) if item[0] == b"tmap"]
    groups = [box(b"grpl", box(b"altr", struct.pack(">5I", 0, 99, 2, number, 1))) for number in tone_maps]
    return box(b"meta", bytes(4) + b"".join((*boxes, *groups)))
