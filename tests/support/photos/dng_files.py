"""Integer DNG, with its tiles coded in several ways, and its opcodes."""

import struct

import imagecodecs
import numpy as np

from tests.support.still_files import XYZ_TO_BT709, tiff

OPCODES_1, OPCODES_2, OPCODES_3 = 51008, 51009, 51022
CODINGS = {
    "plain": (1, lambda tile, bits: tile.astype("<u2").tobytes()),
    # As cameras do, a mosaic is coded as half as many pixels of two components.
    "jpeg": (7, lambda tile, bits: _lossless_jpeg(tile.reshape(len(tile), -1, max(tile.shape[2], 2)), bits)),
    "lossy jpeg": (
        34892,
        lambda tile, bits: imagecodecs.jpeg8_encode(np.uint8(tile), 100, subsampling="444"),
    ),
    "jxl": (
        52546,
        lambda tile, bits: imagecodecs.jpegxl_encode(tile, lossless=True, bitspersample=bits, effort=1),
    ),
    "lossy jxl": (
        52546,
        lambda tile, bits: imagecodecs.jpegxl_encode(tile, distance=0.1, bitspersample=bits),
    ),
}


def _lossless_jpeg(tile, bits):
    return imagecodecs.jpeg8_encode(tile, lossless=True, bitspersample=bits)


def mosaic(rgb):
    """Red, green, green, blue."""
    return np.take_along_axis(rgb, (np.indices(rgb.shape[:2]) % 2).sum(axis=0)[..., None], 2)


def dng(codes, coding="plain", bits=16, tile=32, pads=True, fields=(), orientation=1):
    """From a camera with BT.709's primaries. `codes` is (row, column, sample), with one sample for a mosaic."""
    (height, width, count), (compression, encode) = codes.shape, CODINGS[coding]
    padded = np.pad(codes, ((0, -height % tile), (0, -width % tile), (0, 0)), "edge") if pads else codes
    tiles = [
        encode(np.ascontiguousarray(padded[top : top + tile, left : left + tile], np.uint16), bits)
        for top in range(0, height, tile)
        for left in range(0, width, tile)
    ]
    sizes = [len(each) for each in tiles]
    raw = {
        **{254: (4, [0]), 256: (4, [width]), 257: (4, [height]), 258: (3, [bits] * count)},
        **{259: (3, [compression]), 262: (3, [32803 if count == 1 else 34892]), 277: (3, [count])},
        **{322: (4, [tile]), 323: (4, [tile]), 324: (4, np.cumsum([8, *sizes[:-1]])), 325: (4, sizes)},
        **({33421: (3, [2, 2]), 33422: b"\0\1\1\2"} if count == 1 else {}),
        **dict(fields),
    }
    main = {254: (4, [1]), 271: (2, b"Maker\0"), 272: (2, b"Model\0"), 274: (3, [orientation])}
    main |= {50706: b"\1\7\0\0", 50721: (10, XYZ_TO_BT709), 50728: (5, (1, 1, 1)), 50778: (3, [21])}
    return tiff(main, b"".join(tiles), "<", raw)


def opcode_list(*opcodes):
    """Each is a number and its parameters."""
    listed = (
        struct.pack(">4I", number, 0x01030000, 0, len(content)) + content for number, content in opcodes
    )
    return len(opcodes).to_bytes(4) + b"".join(listed)


def area(shape, top=0, left=0, planes=3, step=1):
    return struct.pack(">8I", top, left, *shape[:2], 0, planes, step, step)


def gain_map(gains, where):
    """`gains` is (row, column, plane), and reaches from edge to edge."""
    rows, columns, planes = gains.shape
    layout = struct.pack(">2I4dI", rows, columns, 1 / (rows - 1), 1 / (columns - 1), 0, 0, planes)
    return 9, where + layout + gains.astype(">f4").tobytes()


def polynomial(terms, where):
    return 8, where + struct.pack(f">I{len(terms)}d", len(terms) - 1, *terms)


def table(entries, where):
    return 7, where + len(entries).to_bytes(4) + np.asarray(entries, ">u2").tobytes()


def vignette(strength, centre=(0.5, 0.5)):
    return 3, struct.pack(">7d", strength, 0, 0, 0, 0, *centre)
