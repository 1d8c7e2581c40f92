"""Finding all that a file holds beside its pixels. A piece that is not known here is dropped with a warning."""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace

from PIL.ExifTags import Base

from ..exif import read_exif
from ..gain_maps.in_jpeg import find_in_jpeg
from ..limits import MAX_HEADER_BYTES
from ..still import Inventory, Stored
from . import layout, photoshop, xmp
from .directory import Directory
from .layout import TRAILER, Data, Piece
from .loss import Loss

MAX_METADATA_BYTES = 16 << 20  # Of one file, once it is unpacked.
_CLIP = Loss("the motion clip", is_content=True, is_routine=True)
# Pieces that hold the pixels, lay them out, give their colour or repeat them as a thumbnail.
_PNG_PICTURE = (
    "IHDR PLTE IDAT tRNS cHRM gAMA iCCP sBIT sRGB cICP mDCV mDCv cLLI cLLi "
    "bKGD hIST pHYs sPLT acTL fcTL fdAT iDOT"
)
_WEBP_PICTURE = "VP8 VP8L VP8X ALPH ANIM ANMF ICCP"
_BOX_PICTURE = "ftyp meta mdat moov free skip JXL jxlc jxlp jxll jxli jbrd jP jp2h jp2c rreq"
_JPEG_PICTURE = (
    b"JFIF\0",
    b"JFXX\0",
    b"ICC_PROFILE\0",
    b"Adobe",
    b"MPF\0",
    b"urn:iso:std:iso:ts:21496",
    b"AMPF",
)
_KNOWN_AS = {
    "mpvd": _CLIP,
    "tIME": Loss("the time of its last change"),
    **dict.fromkeys(("jumb", "caBX", "C2PA"), Loss("content credentials")),
}
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_JP2_EXIF_UUID = b"JpgTiffExif->JP2"
_PNM_HEADER = re.compile(rb"P.(?:(?:\s|#[^\r\n]*+)++[^\s#]++){3}")
_PHOTOSHOP_PATHS = range(2000, 3000)


def take_inventory(data: Data, format_name: str, stored: Stored) -> None:
    """Complete the picture's metadata from its file, and from what its reader has found."""
    inventory = stored.inventory
    if format_name in _READERS:
        _READERS[format_name](data, inventory)
    metadata = stored.metadata
    if inventory.exif and not metadata.exif:
        metadata, orientation = read_exif(inventory.exif)
        if format_name == "png":  # The other formats have an orientation of their own, which outranks it.
            stored.orientation = orientation
    elif inventory.exif and format_name in ("jxl", "jp2", "psd"):  # Their reader gives only a few tags.
        metadata = read_exif(inventory.exif)[0]
    kept = xmp.read_xmp(inventory.xmp) if inventory.xmp else xmp.Xmp(None)
    stored.metadata = replace(
        metadata,
        xmp=kept.packet,
        iptc=inventory.iptc or None,
        texts=tuple(inventory.texts),
        lost=tuple(dict.fromkeys((*metadata.lost, *inventory.lost, *kept.lost))),
        is_equirectangular=inventory.is_equirectangular or kept.is_equirectangular,
    )


def _contents(
    data: Data, pieces: Iterator[Piece], known: str, inventory: Inventory
) -> Iterator[tuple[str, bytes]]:
    """The pieces that are not known to be part of the picture."""
    room, names = MAX_METADATA_BYTES, known.split()
    for name, start, stop in pieces:
        if name == TRAILER:
            inventory.lost += _trailer_losses(data, start, stop)
        elif name in _KNOWN_AS:
            inventory.lost.append(_KNOWN_AS[name])
        elif name.strip() in names:
            continue
        elif stop - start > room:
            inventory.drop(f"its overlong {name.strip()} data")
        else:
            room -= stop - start
            yield name.strip(), data[start:stop]


def _trailer_losses(data: Data, start: int, stop: int) -> list[Loss]:
    if re.compile(rb"\0\0\0.ftyp", re.DOTALL).search(data, start, stop):
        return [_CLIP]
    if data.find(b"\xff\xd8\xff", start, stop) >= 0:
        return [Loss("the further pictures after the first", is_content=True)]
    is_padding = not re.compile(rb"[^\0\xff\r\n ]").search(data, start, stop)
    return [] if is_padding else [Loss("the data after the picture's end")]


def _keep_one(inventory: Inventory, kind: str, content: bytes) -> None:
    if getattr(inventory, kind) not in (b"", content):
        inventory.drop(f"a second block of {kind.upper()}")
    else:
        setattr(inventory, kind, content)


def _around_gain_map(data: Data) -> Iterator[Piece]:
    """A JPEG's segments. A gain map is no stray data, as the reader uses it or says that it does not."""
    for piece in layout.jpeg_segments(data):
        if piece.name == TRAILER and (gain_map := find_in_jpeg(data)):
            yield from (piece._replace(stop=gain_map.start), piece._replace(start=gain_map.stop))
        else:
            yield piece


def _from_jpeg(data: Data, inventory: Inventory) -> None:
    resources = []
    for name, content in _contents(data, _around_gain_map(data), "", inventory):
        if name == "COM":
            inventory.texts.append(("Comment", _text(content.rstrip(b"\0"))))
        elif content.startswith(b"Exif\0"):
            _keep_one(inventory, "exif", content)
        elif content.startswith(xmp.JPEG_SIGNATURE):
            _keep_one(inventory, "xmp", content.removeprefix(xmp.JPEG_SIGNATURE))
        elif content.startswith(photoshop.SIGNATURE):
            resources.append(content.removeprefix(photoshop.SIGNATURE))
        elif content.startswith(b"http://ns.adobe.com/xmp/extension/"):
            inventory.drop("extended XMP", is_routine=True)  # It holds Google's maker notes.
        elif name == "APP11" and b"jumb" in content[:32]:
            inventory.lost.append(_KNOWN_AS["jumb"])
        elif not content.startswith(_JPEG_PICTURE):
            maker = re.match(rb"[!-~]{3,24}", content)
            inventory.drop(f"its {name} segment" + (f" ({maker[0].decode()})" if maker else ""))
    _from_resources(b"".join(resources), inventory)


def _from_resources(resources: bytes, inventory: Inventory) -> None:
    for number, content in photoshop.resources(resources):
        if kind := {photoshop.IPTC: "iptc", photoshop.EXIF: "exif", photoshop.XMP: "xmp"}.get(number):
            setattr(inventory, kind, getattr(inventory, kind) or content)
        elif number in _PHOTOSHOP_PATHS:
            inventory.drop("Photoshop's paths")
        elif number != photoshop.IPTC_DIGEST:
            inventory.drop("Photoshop's settings")


def _from_psd(data: Data, inventory: Inventory) -> None:
    start = 34 + int.from_bytes(data[26:30])  # After the header and the palette.
    size = min(int.from_bytes(data[start - 4 : start]), MAX_METADATA_BYTES)
    _from_resources(data[start : start + size], inventory)
    length_bytes = 8 if data[4:6] == b"\0\2" else 4  # The large variant, PSB.
    section = start + int.from_bytes(data[start - 4 : start]) + length_bytes
    layers = data[section : section + min(int.from_bytes(data[section - length_bytes : section]), 64)]
    list_length, count = layers[:length_bytes], layers[length_bytes : length_bytes + 2]
    # Beyond 8 bits the list is empty, and a block of its own follows.
    if (any(list_length) and any(count)) or re.search(rb"8B(IM|64)Lr(16|32)", layers):
        inventory.drop("the layers, which are flattened", is_content=True)


def _from_pnm(data: Data, inventory: Inventory) -> None:
    """Comments may stand between any of the header's numbers."""
    header = _PNM_HEADER.match(data, 0, MAX_HEADER_BYTES)
    if header and (lines := re.findall(rb"#[ \t]*(\S[^\r\n]*)", header[0])):
        inventory.texts.append(("Comment", _text(b"\n".join(lines))))


def _from_png(data: Data, inventory: Inventory) -> None:
    room = MAX_METADATA_BYTES
    for name, content in _contents(data, layout.png_chunks(data), _PNG_PICTURE, inventory):
        if name == "eXIf":
            inventory.exif = content  # It outranks a copy in a text chunk.
        elif name not in ("tEXt", "zTXt", "iTXt"):
            inventory.drop(f"its {name} chunk")
        else:
            keyword, _, text = content.partition(b"\0")
            label = keyword[:79].decode("latin-1")
            try:
                if name == "iTXt":
                    is_packed, text = text[:1] == b"\1", text[2:].split(b"\0", 2)[2]
                else:
                    is_packed, text = name == "zTXt", text[name == "zTXt" :]
                text = _inflate(text, room) if is_packed else text
                room -= len(text)
                _from_png_text(label, text, inventory)
            except (ValueError, IndexError, zlib.error):
                room //= 2  # Or many chunks could each cost the whole allowance in time.
                inventory.drop(f"its damaged or overlong text {label}")


def _from_png_text(keyword: str, text: bytes, inventory: Inventory) -> None:
    """ImageMagick and others store binary blocks as lines: a name, a length, and hexadecimal digits."""
    kind = keyword.removeprefix("Raw profile type ").lower()
    if keyword == xmp.PNG_KEYWORD:
        _keep_one(inventory, "xmp", text)
    elif not keyword.startswith("Raw profile type "):
        inventory.texts.append((keyword, _text(text)))
    else:
        block = bytes.fromhex(text.removeprefix(b"\n").split(b"\n", 2)[2].decode())
        if block.startswith(xmp.JPEG_SIGNATURE) or kind == "xmp":
            inventory.xmp = inventory.xmp or block.removeprefix(xmp.JPEG_SIGNATURE)
        elif kind in ("exif", "app1"):
            inventory.exif = inventory.exif or block
        elif block.startswith((b"8BIM", photoshop.SIGNATURE)):
            _from_resources(block.removeprefix(photoshop.SIGNATURE), inventory)
        elif kind == "iptc":
            _keep_one(inventory, "iptc", block)
        else:
            inventory.drop(f"its {kind} profile")


def _inflate(packed: bytes, max_bytes: int) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(packed, max(max_bytes, 1))
    if not inflater.eof:
        raise ValueError
    return content


def _from_webp(data: Data, inventory: Inventory) -> None:
    for name, content in _contents(data, layout.riff_chunks(data), _WEBP_PICTURE, inventory):
        if name in ("EXIF", "XMP"):
            _keep_one(inventory, name.lower(), content)
        else:
            inventory.drop(f"its {name} chunk")


def _from_boxes(data: Data, inventory: Inventory) -> None:
    if data[:1] == b"\xff":  # A bare codestream.
        return
    unpacked = 0
    for name, content in _contents(data, layout.boxes(data), _BOX_PICTURE, inventory):
        if name == "brob":
            name, unpacked = content[:4].decode("latin-1").strip(), unpacked + 1
            content = _unpack_brotli(content[4:]) if name in ("Exif", "xml") and unpacked <= 8 else b""
        if name == "Exif" and content:
            _keep_one(inventory, "exif", content[4 + int.from_bytes(content[:4]) :])
        elif name == "xml" and content:
            _keep_one(inventory, "xmp", content)
        elif name == "uuid" and content.startswith((_XMP_UUID, _JP2_EXIF_UUID)):
            _keep_one(inventory, "xmp" if content.startswith(_XMP_UUID) else "exif", content[16:])
        else:
            inventory.lost.append(_KNOWN_AS.get(name, Loss(f"its {name} box")))


def _unpack_brotli(packed: bytes) -> bytes:
    import imagecodecs

    try:
        content = bytes(imagecodecs.brotli_decode(packed, out=xmp.MAX_BYTES))
    except (RuntimeError, ValueError):
        return b""
    return content if len(content) < xmp.MAX_BYTES else b""


def _from_tiff(data: Data, inventory: Inventory) -> None:
    if data[:2] in (b"II", b"MM"):  # Some camera RAW is not built on TIFF.
        directory = Directory(data)
        inventory.xmp, inventory.iptc = directory.raw(Base.XMLPacket), directory.raw(Base.IPTCNAA)
        _from_resources(directory.raw(Base.ImageResources), inventory)
        if len(inventory.iptc) > MAX_METADATA_BYTES:
            inventory.iptc = b""
            inventory.drop("its overlong IPTC data")


def _text(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


_READERS: dict[str, Callable[[Data, Inventory], None]] = {
    **{"jpeg": _from_jpeg, "png": _from_png, "webp": _from_webp, "psd": _from_psd},
    **dict.fromkeys(("pnm", "pfm"), _from_pnm),
    **dict.fromkeys(("heif", "avif", "jxl", "jp2"), _from_boxes),
    **dict.fromkeys(("tiff", "raw", "jxr"), _from_tiff),
}
