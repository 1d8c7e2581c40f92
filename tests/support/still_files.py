"""Small picture files built byte by byte, independently of the readers under test."""

import struct
import zlib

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
