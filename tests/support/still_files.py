"""Small picture files built byte by byte, independently of the readers under test."""

import struct
import zlib

import imagecodecs
import numpy as np
import OpenImageIO as oiio

from tests.support.clips import ffmpeg

# Colorants adapted to D50, as published in each space's ICC profile.
DISPLAY_P3_XYZ = ((0.51512, 0.24120, -0.00105), (0.29198, 0.69225, 0.04189), (0.15710, 0.06657, 0.78407))
ADOBE_RGB_XYZ = ((0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457))
PROPHOTO_XYZ = ((0.79767, 0.28804, 0.0), (0.13519, 0.71188, 0.0), (0.03134, 0.00009, 0.82491))


def fixed(*numbers):
    return struct.pack(f">{len(numbers)}i", *(round(65536 * number) for number in numbers))


def gamma_curve(gamma):
    return b"curv\0\0\0\0" + struct.pack(">IH", 1, round(256 * gamma)) + b"\0\0"


def table_curve(light):
    return b"curv\0\0\0\0" + struct.pack(">I", len(light)) + np.rint(light * 65535).astype(">u2").tobytes()


SRGB_CURVE = b"para\0\0\0\0\0\3\0\0" + fixed(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)


def icc_profile(colorants, curve, **more_tags):
    tags = {"wtpt": b"XYZ \0\0\0\0" + fixed(0.9642, 1, 0.8249), **more_tags}
    for name, xyz in zip("rgb", colorants, strict=True):
        tags |= {f"{name}XYZ": b"XYZ \0\0\0\0" + fixed(*xyz), f"{name}TRC": curve}
    offset, table = 132 + 12 * len(tags), b""
    for name, body in tags.items():
        table += struct.pack(">4sII", name.encode(), offset, len(body))
        offset += len(body)
    header = struct.pack(">I4x4s12s12x4s28x", offset, b"\4\0\0\0", b"mntrRGB XYZ ", b"acsp")
    header = (header + fixed(0.9642, 1, 0.8249)).ljust(128, b"\0")
    return header + struct.pack(">I", len(tags)) + table + b"".join(tags.values())


def scene(height=12, width=20, seed=0):
    """Linear RGB over several stops, with no symmetry."""
    generator = np.random.default_rng(seed)
    level = 2 ** generator.uniform(-4, 4, (height, width, 1))
    return (level * generator.uniform(0.5, 1, (height, width, 3))).astype(np.float32)


def rgbe(rgb):
    _, exponent = np.frexp(rgb.max(axis=2, keepdims=True))
    return np.concatenate([np.ldexp(rgb, 8 - exponent), exponent + 128], axis=2).astype(np.uint8)


def radiance(rgb, header="", axes=("-Y", "+X"), coding="flat", magic="#?RADIANCE\n", format="rgbe"):
    lines = rgbe(rgb)
    height, width = lines.shape[:2]
    body = b""
    for line in lines:
        if coding == "planar":
            body += struct.pack(">BBH", 2, 2, width)
            for part in line.T:
                is_run = (part == part[0]).all()
                body += bytes([128 + width, part[0]]) if is_run else bytes([width]) + part.tobytes()
        elif coding == "old" and (line == line[0]).all():
            body += line[0].tobytes() + bytes([1, 1, 1, (width - 1) % 256])
            body += bytes([1, 1, 1, (width - 1) // 256]) * (width > 256)
        else:
            body += line.tobytes()
    text = f"{magic}FORMAT=32-bit_rle_{format}\n{header}\n{axes[0]} {height} {axes[1]} {width}\n"
    return text.encode() + body


def png_chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def png(rgb, before=b"", after=b"", claimed_size=None):
    width, height = claimed_size or rgb.shape[1::-1]
    rows = b"".join(b"\0" + row.astype(row.dtype.newbyteorder(">")).tobytes() for row in rgb)
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8 * rgb.itemsize, 2, 0, 0, 0))
    pixels = png_chunk(b"IDAT", zlib.compress(rows))
    return b"\x89PNG\r\n\x1a\n" + header + before + pixels + after + png_chunk(b"IEND", b"")


def image_spec(pixels, channels=None, attributes=(), **fields):
    height, width, count = pixels.shape
    spec = oiio.ImageSpec(
        width,
        height,
        count,
        {"float32": "float", "float16": "half"}.get(pixels.dtype.name, pixels.dtype.name),
    )
    if channels:
        spec.channelnames = channels
        spec.alpha_channel = channels.index("A") if "A" in channels else -1
    for name, value in fields.items():
        setattr(spec, name, value)
    for attribute in attributes:
        spec.attribute(*attribute)
    return spec


def save(path, pixels, channels=None, attributes=(), **fields):
    """Write with OpenImageIO; `fields` are those of its ImageSpec, such as the windows."""
    output = oiio.ImageOutput.create(str(path))
    assert output.open(str(path), image_spec(pixels, channels, attributes, **fields)), output.geterror()
    assert output.write_image(np.ascontiguousarray(pixels)) and output.close(), output.geterror()
    return path


def load(path):
    """The stored codes, with straight alpha left straight."""
    config = oiio.ImageSpec()
    config["oiio:UnassociatedAlpha"] = 1
    reader = oiio.ImageInput.open(str(path), config)
    return reader.read_image(reader.spec().format)


def write_flat_avif(path, signal, layout, full_range=True, profile=None):
    """64×64 and grey, in one of FFmpeg's pixel formats of 10 or 12 bits."""
    unit = 1 << (int(layout[-4:-2]) - 8)
    code = round(signal * (256 * unit - 1) if full_range else (16 + 219 * signal) * unit)
    codes = {"gra": [code], "gbr": [code] * 3, "yuv": [code, 128 * unit, 128 * unit]}[layout[:3]]
    path.with_suffix(".raw").write_bytes(np.repeat(codes, 64 * 64).astype("<u2").tobytes())
    tags = ["-pix_fmt", layout, "-color_range", "pc" if full_range else "tv"]
    ffmpeg("-f", "rawvideo", "-s", "64x64", *tags, "-i", path.with_suffix(".raw"), *tags, "-crf", 0, path)
    if profile:
        data = bytearray(path.read_bytes())
        start, first_pixel = data.index(b"colr") - 4, data.index(b"mdat") + 4
        box = struct.pack(">I", 12 + len(profile)) + b"colrprof" + profile
        old_size = int.from_bytes(data[start : start + 4])
        sizes = [data.index(name) - 4 for name in (b"meta", b"iprp", b"ipco")]
        for at in (*sizes, data.index(first_pixel.to_bytes(4), data.index(b"iloc"))):
            data[at : at + 4] = (int.from_bytes(data[at : at + 4]) + len(box) - old_size).to_bytes(4)
        data[start : start + old_size] = box
        path.write_bytes(data)
    return path


def tiff(fields, body=b"", order="<", below=None, signature=42):
    """`body` lies at offset 8. A field is bytes, or (type, numbers); `below` is a SubIFD's fields."""
    data = bytearray(body + bytes(len(body) % 2))

    def add(fields):
        entries = b""
        for tag, value in sorted(fields.items()):
            kind, numbers = (1, value) if isinstance(value, bytes) else value
            count = len(numbers)
            if kind in (5, 10):
                numbers = [part for number in numbers for part in (round(number * 10_000), 10_000)]
            letter = {1: "B", 2: "B", 3: "H", 4: "I", 5: "I", 10: "i"}[kind]
            packed = struct.pack(f"{order}{len(numbers)}{letter}", *numbers)
            if len(packed) > 4:
                offset = 8 + len(data)
                data.extend(packed + bytes(len(packed) % 2))
                packed = struct.pack(order + "I", offset)
            entries += struct.pack(order + "HHI4s", tag, kind, count, packed)
        offset = 8 + len(data)
        data.extend(struct.pack(order + "H", len(fields)) + entries + bytes(4))
        return offset

    first = add(fields | ({330: (4, [add(below)])} if below else {}))
    return (b"II" if order == "<" else b"MM") + struct.pack(order + "HI", signature, first) + data


XYZ_TO_BT709 = (3.2410, -1.5374, -0.4986, -0.9692, 1.8760, 0.0416, 0.0556, -0.2040, 1.0570)


def float_dng(
    rgb, mosaic=True, bits=32, predictor=3, order="<", nested=False, neutral=(1, 1, 1), tile=16, fields=()
):
    """From a camera with BT.709's primaries, in deflated tiles."""
    height, width = rgb.shape[:2]
    sensed = rgb * np.float32(neutral)
    if mosaic:
        sensed = np.take_along_axis(sensed, (np.indices((height, width)) % 2).sum(axis=0)[..., None], 2)
    padded, count = np.pad(sensed, ((0, -height % tile), (0, -width % tile), (0, 0))), sensed.shape[2]
    tiles = []
    for top, left in np.ndindex(padded.shape[0] // tile, padded.shape[1] // tile):
        part = padded[top * tile :, left * tile :][:tile, :tile]
        if bits == 24:
            codes = np.frombuffer(
                imagecodecs.float24_encode(part.astype("f4", order="C"), byteorder=">"), "u1"
            )
        else:
            codes = part.astype(f">f{bits // 8}", order="C").view(np.uint8)
        codes = codes.reshape(tile, tile * count, -1)
        if predictor == 1:
            coded = codes[..., :: 1 if order == ">" else -1]
        else:
            step = count * {3: 1, 34894: 2, 34895: 4}[predictor]
            coded = codes.transpose(0, 2, 1).reshape(tile, -1).copy()
            coded[:, step:] -= coded[:, :-step].copy()
        tiles.append(zlib.compress(coded.tobytes()))
    sizes = [len(each) for each in tiles]
    raw = {
        **{254: (4, [0]), 256: (4, [width]), 257: (4, [height]), 258: (3, [bits] * count), 259: (3, [8])},
        **{262: (3, [32803 if mosaic else 34892]), 277: (3, [count]), 317: (3, [predictor])},
        **{322: (4, [tile]), 323: (4, [tile]), 324: (4, np.cumsum([8, *sizes[:-1]])), 325: (4, sizes)},
        **{339: (3, [3] * count), 33421: (3, [2, 2]), 33422: b"\0\1\1\2", 50714: (5, [0]), 50717: (4, [1])},
        **{50719: (4, [0, 0]), 50720: (4, [width, height]), 50829: (4, [0, 0, height, width])},
        **dict(fields),
    }
    main = {271: (2, b"Maker\0"), 50706: b"\1\4\0\0", 50721: (10, XYZ_TO_BT709), 50728: (5, neutral)}
    if nested:
        return tiff(main | {254: (4, [1])}, b"".join(tiles), order, raw)
    return tiff(main | raw, b"".join(tiles), order)


def box(name, content):
    return struct.pack(">I", 8 + len(content)) + name + content


def segment(marker, content):
    return struct.pack(">BBH", 0xFF, marker, 2 + len(content)) + content


def raw_profile(kind, block):
    """As ImageMagick puts a block into a PNG."""
    text = f"\n{kind}\n{len(block):8}\n{block.hex(chr(10), 36)}\n".encode()
    return png_chunk(b"zTXt", f"Raw profile type {kind}\0\0".encode() + zlib.compress(text))


def xmp(attributes="", elements=""):
    spaces = {
        "rdf": "www.w3.org/1999/02/22-rdf-syntax-ns#",
        "dc": "purl.org/dc/elements/1.1/",
        "xmp": "ns.adobe.com/xap/1.0/",
        "tiff": "ns.adobe.com/tiff/1.0/",
        "hdrgm": "ns.adobe.com/hdr-gain-map/1.0/",
        "GPano": "ns.google.com/photos/1.0/panorama/",
        "GCamera": "ns.google.com/photos/1.0/camera/",
    }
    declared = " ".join(
        f'xmlns:{prefix}="http://{address}"'
        for prefix, address in spaces.items()
        if f"{prefix}:" in f"rdf:{attributes}{elements}"
    )
    description = f'<rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description>'
    return f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF {declared}>{description}</rdf:RDF></x:xmpmeta>'.encode()


def iptc(caption):
    return b"\x1c\2\0\0\2\0\4\x1c\2\x78" + struct.pack(">H", len(caption)) + caption


def photoshop_block(content, number=0x404):
    return (
        b"Photoshop 3.0\08BIM"
        + struct.pack(">HHI", number, 0, len(content))
        + content
        + bytes(len(content) % 2)
    )


def apple_notes(identifier):
    """A Live Photo's identifier, and an HDR headroom."""
    start = 16 + 2 * 12 + 4
    entries = struct.pack(">HHII", 0x11, 2, len(identifier) + 1, start + 8) + struct.pack(
        ">HHII", 0x21, 10, 1, start
    )
    return b"Apple iOS\0\0\1MM\0\2" + entries + bytes(4) + struct.pack(">ii", 3, 2) + identifier + b"\0"


def jxl_container(codestream, *boxes):
    return (
        box(b"JXL ", b"\r\n\x87\n")
        + box(b"ftyp", b"jxl \0\0\0\0jxl ")
        + box(b"jxlc", codestream)
        + b"".join(boxes)
    )
