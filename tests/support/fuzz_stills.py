"""Mutation fuzzing of the picture parsers. For a long run: python -m tests.support.fuzz_stills TARGET CPU_S [SEED]

Run it with NUMBA_BOUNDSCHECK=1 and an empty TONESTREAM_CACHE_DIR, so that a stray index in a kernel raises.
"""

import contextlib
import faulthandler
import io
import random
import sys
import tempfile
import time
import zlib
from pathlib import Path
from xml.dom import minidom

import imagecodecs
import numpy as np
import pillow_heif
from PIL import Image
from PIL.ExifTags import IFD, Base

from tests.support import still_files as files
from tests.support.photos import dng_files
from tests.support.photos import gain_map_files as gain_files
from tonestream.kernels.errors import InputError
from tonestream.stream.colour.description import SRGB
from tonestream.stream.frame import Frame
from tonestream.stream.metadata.location import states_location
from tonestream.stream.stills.exif import exif_for_output, read_exif, without_location
from tonestream.stream.stills.formats.dng import find_dng, plain_dng
from tonestream.stream.stills.formats.float_dng import develop_float_dng
from tonestream.stream.stills.formats.jxl import read_header
from tonestream.stream.stills.formats.jxr import plain_copy
from tonestream.stream.stills.gain_maps.gains import BadGainMap
from tonestream.stream.stills.gain_maps.heif_items import Items
from tonestream.stream.stills.gain_maps.light import hdr_rendition
from tonestream.stream.stills.gain_maps.read import read_gain_map
from tonestream.stream.stills.metadata.inventory import take_inventory
from tonestream.stream.stills.metadata.stripping import stripped
from tonestream.stream.stills.metadata.xmp import cropped_xmp, with_description, xmp_for_output
from tonestream.stream.stills.profiles import apply_profile
from tonestream.stream.stills.read import read_still
from tonestream.stream.stills.still import Refusal, Stored

HANG_SECONDS = 120  # Generous, since long runs share the machine at the lowest priority.
TOKENS = (
    *(
        b"\0\0\0\0",
        b"\xff\xff\xff\xff",
        b"\x7f\xff\xff\xff",
        b"\x80\0\0\0",
        b"\1\1\1\xff",
        b"\1\1\1\0",
        b"\2\2\0\x14",
    ),
    *(b"\n", b"\n\n", b"0", b"-1", b"nan", b"inf", b"1e308", b"1e-320", b"65535", b"99999999999999999999"),
)


def mutate(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice((1, 1, 2, 4, 16))):
        # Half of the edits fall in the first few hundred bytes, where the headers are.
        at = generator.randrange(min(len(data), generator.choice((300, 10**9))) + 1)
        token, kind = generator.choice(TOKENS), generator.randrange(12)
        if kind < 5:
            data[at : at + 1] = generator.randbytes(1)
        elif kind < 8:
            data[at : at + len(token)] = token
        elif kind == 8:
            data[at:at] = token
        elif kind == 9:
            data[at:at] = data[at : at + generator.randrange(64)]
        else:
            del data[at : at + generator.randrange(16) if kind == 10 else None]
    return bytes(data)


def radiance_seeds(_folder):
    rgb = files.scene()
    rgb[3:6] = 1
    header = "EXPOSURE=2.5\nPIXASPECT=0.5\nPRIMARIES=0.64 0.33 0.29 0.6 0.15 0.06 0.333 0.333\n"
    return [
        files.radiance(rgb, header, coding="planar"),
        files.radiance(rgb, header, ("+X", "-Y"), coding="old"),
        files.radiance(np.ones((3, 300, 3), np.float32), coding="old", magic=""),
        files.radiance(rgb, "rpict -x 20\n", format="xyze"),
    ]


def pfm_seeds(_folder):
    headers = (b"PF\n4 3\n-1.0\n", b"Pf\r\n# note\r\n12\r\n3\r\n2.5e0\r\n")
    return [header + files.scene(3, 4).tobytes() for header in headers]


def icc_seeds(_folder):
    return [
        files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE),
        files.icc_profile(files.PROPHOTO_XYZ, files.gamma_curve(1.8), desc=b"desc" + bytes(8) + b"ProPhoto"),
        files.icc_profile(files.ADOBE_RGB_XYZ, files.table_curve(np.linspace(0, 1, 16) ** 2)),
        files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE, cicp=b"cicp\0\0\0\0\x09\x10\0\1"),
    ]


def exif_seeds(_folder):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Orientation: 6, Base.XResolution: 72.0, Base.XPTitle: b"a\0"})
    exif[IFD.Exif] = {Base.ExposureTime: 0.01, Base.ApertureValue: 4.0, Base.ISOSpeedRatings: 200}
    exif[IFD.GPSInfo] = {0: b"\2\2\0\0", 1: "N", 2: (51.0, 30.0, 0.0)}
    return [exif.tobytes()]


def file_seeds(folder):
    """Formats that libraries parse, for the code between them and us."""
    rgba = np.dstack([files.scene(), np.full((12, 20), 0.5, np.float32)])
    codes = (np.clip(rgba, 0, 1) * 255).astype(np.uint8)
    chromaticities = ("chromaticities", "float[8]", (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329))
    seeds = [
        files.save(folder / "seed.exr", rgba, attributes=[chromaticities], full_width=30).read_bytes(),
        files.save(folder / "seed.tif", rgba).read_bytes(),
    ]
    for name in ("png", "jpeg", "webp", "tiff", "avif"):
        encoded = io.BytesIO()
        image = Image.fromarray(codes[..., :3] if name == "jpeg" else codes)
        image.save(encoded, name, exif=exif_seeds(folder)[0], icc_profile=icc_seeds(folder)[0])
        seeds.append(encoded.getvalue())
    pillow_heif.from_pillow(image).save(folder / "seed.heic")
    return [*seeds, (folder / "seed.heic").read_bytes()]


def metadata_seeds(_folder):
    """Each begins with a letter for its format, so that a mutant reaches the parser that it was made for."""
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.MakerNote: files.apple_notes(b"pair")}
    block, iptc = exif.tobytes(), files.iptc(b"Caption")
    xmp = files.xmp(
        'GPano:CroppedAreaImageWidthPixels="20" tiff:Orientation="6" hdrgm:Version="1"',
        "<GPano:FullPanoWidthPixels>20</GPano:FullPanoWidthPixels><!-- A --><dc:title>é &amp; b</dc:title>",
    )
    resources = files.photoshop_block(iptc)
    segments = {0xE1: b"http://ns.adobe.com/xap/1.0/\0" + xmp, 0xED: resources, 0xFE: b"Note", 0xE5: b"New"}
    jpeg = b"".join(files.segment(*each) for each in ((0xE1, block), *segments.items()))
    chunks = files.raw_profile("exif", block) + files.raw_profile("iptc", resources)
    chunks += files.png_chunk(b"iTXt", b"Title\0\1\0en\0\0" + zlib.compress(b"Text"))
    codes, webp = np.zeros((2, 2, 4), np.uint8), io.BytesIO()
    Image.fromarray(codes).save(webp, "webp", exif=block, xmp=xmp)
    packed = files.box(b"brob", b"xml " + imagecodecs.brotli_encode(xmp))
    return [
        b"j\xff\xd8" + jpeg + b"\xff\xd9" + files.box(b"ftyp", b"isom"),
        b"p" + files.png(codes[..., :3], chunks),
        b"w" + webp.getvalue(),
        b"l"
        + files.jxl_container(
            imagecodecs.jpegxl_encode(codes), packed, files.box(b"Exif", bytes(4) + block[6:])
        ),
        b"t" + files.tiff({700: xmp, 33723: iptc, 34377: resources[14:]}, order=">"),
        b"s8BPS" + bytes(26) + len(resources[14:]).to_bytes(4) + resources[14:],
        b"nP6 # A note\n2 #\r2\n255\n" + bytes(12),
        b"r" + imagecodecs.jpegxr_encode(codes, hasalpha=True),
    ]


def check_metadata(data, _folder):
    """Our own parsers of containers, XMP, IPTC, maker notes, and JPEG XL and XR headers."""
    names = {b"j": "jpeg", b"p": "png", b"w": "webp", b"l": "jxl", b"s": "psd", b"r": "jxr", b"n": "pnm"}
    name, data, stored = names.get(data[:1], "tiff"), data[1:], Stored([], SRGB, {})
    take_inventory(data, name, stored)
    exif_for_output(stored.metadata.exif, 64, 48).tobytes()
    if packet := stripped(stored.metadata, "location").xmp:
        minidom.parseString(xmp_for_output(cropped_xmp(packet, (0, 0, 0.5, 1))[0], 64, 48))
    try:
        if parse := {"jxl": read_header, "jxr": plain_copy}.get(name):
            parse(data)
    except Refusal:
        return False
    return not any("damaged" in each.what for each in stored.metadata.lost)


def dng_seeds(_folder):
    rgb, where = files.scene(6, 10), dng_files.area((6, 10))
    opcodes = dng_files.opcode_list(
        dng_files.gain_map(np.ones((2, 3, 3)), where),
        dng_files.polynomial((0, 1, 1), where),
        dng_files.table((0, 9, 99), where),
        dng_files.vignette(1),
    )
    codes = np.clip(rgb * 100, 0, 1023)
    fields = {dng_files.OPCODES_3: opcodes, 50712: (3, [0, 5, 9]), 50975: (3, [2]), 50829: (4, [0, 2, 6, 10])}
    return [
        files.float_dng(rgb, tile=8, fields={dng_files.OPCODES_2: opcodes}),
        files.float_dng(rgb, mosaic=False, bits=16, predictor=34894, order=">", nested=True, tile=8),
        files.float_dng(rgb, bits=24, predictor=34894, tile=8),
        *(dng_files.dng(codes[..., :1], coding, tile=8, fields=fields) for coding in ("plain", "jpeg")),
        dng_files.dng(codes, "jxl", 10, 8, fields=fields),
    ]


def check_dng(data, _folder):
    notes = []
    with contextlib.suppress(Refusal):
        if dng := find_dng(data):
            (develop_float_dng if dng.is_float else plain_dng)(dng, notes.append)
            return not notes
    return False


def location_seeds(_folder):
    texts = ("52°30’45”N 6°5’40”E", "N52,5125 E6,0944", "q=52.512%2C6.094 &#176;", "+52.5125+006.0944/")
    return [text.encode(encoding) for text in texts for encoding in ("utf-8", "utf-16")]


def gain_map_seeds(_folder):
    """Each begins with a letter for its format."""
    grey, colour = gain_files.steps(16, 16), gain_files.steps(16, 16, 3)
    iso, listed = gain_files.iso_block((1, 2, 3)), gain_files.adobe_xmp((1, 2, 3), Gamma=0.9)
    base = np.zeros((16, 16, 3), np.uint8)
    profile = files.icc_profile(files.DISPLAY_P3_XYZ, files.SRGB_CURVE)
    return [
        b"j" + gain_files.jpeg(base, colour, iso=iso, map_profile=profile),
        b"j" + gain_files.jpeg(base, grey, iso=gain_files.iso_block((2,), common=True)),
        b"j" + gain_files.jpeg(base, colour, xmp=listed, xmp_of_base=files.xmp('hdrgm:Version="1.0"')),
        b"j" + gain_files.jpeg(base, grey, xmp=gain_files.apple_xmp(), exif=gain_files.apple_exif()),
        b"a" + gain_files.heif("av01", base, colour, iso=iso, turns=[gain_files.rotation(1)]),
        b"h" + gain_files.heif("hvc1", base, np.tile(grey, (1, 2)), iso=iso, columns=2),
        b"h"
        + gain_files.heif("hvc1", base, grey[:15], xmp=gain_files.apple_xmp(4), turns=[gain_files.mirror(1)]),
    ]


def check_gain_map(data, _folder):
    name, data = {b"h": "heif", b"a": "avif"}.get(data[:1], "jpeg"), data[1:]
    base = Frame.from_rgb(np.full((4, 6, 3), 128, np.uint8), SRGB)
    stored = Stored(list(base.planes), SRGB, {})
    take_inventory(data, name, stored)
    minidom.parseString(with_description(stored.metadata.xmp or b"", 'xmlns:a="a" a:b="c"'))
    with contextlib.suppress(BadGainMap):
        if name != "jpeg":
            assert len(Items(data).without_gain_map() or data) == len(data)
        if (gain_map := read_gain_map(data, name, stored)) and gain_map.planes:
            assert np.isfinite(hdr_rendition(base, gain_map, (0, 0, 1, 1)).planes).all()
            return True
    return False


def check_file(data, folder):
    path = folder / "case.hdr"  # Content outranks the suffix, so other formats still reach their readers.
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        frame = read_still(path).frame
        assert all(plane.shape == (frame.height, frame.width) for plane in frame.planes)
        assert np.isfinite(frame.colour.primaries.to_xyz()).all()
        return True
    return False


def check_icc(data, _folder):
    stored = Stored([np.arange(0, 256, 16, np.uint8).reshape(4, 4)] * 3, SRGB, {})
    apply_profile(stored, data)
    assert np.isfinite(stored.colour.primaries.to_xyz()).all()
    return not stored.notes


def check_exif(data, _folder):
    metadata, orientation = read_exif(data)
    assert 1 <= orientation <= 8
    assert exif_for_output(metadata.exif, 640, 480).tobytes()
    without_location(metadata.exif)
    return metadata.exif is not None


TARGETS = {
    "radiance": (radiance_seeds, check_file),
    "pfm": (pfm_seeds, check_file),
    "icc": (icc_seeds, check_icc),
    "exif": (exif_seeds, check_exif),
    "metadata": (metadata_seeds, check_metadata),
    "gain_maps": (gain_map_seeds, check_gain_map),
    "dng": (dng_seeds, check_dng),
    "location": (location_seeds, lambda data, _folder: states_location(data)),
    "files": (file_seeds, check_file),
}


def cases(target, folder, seed):
    """Check mutants without end, yielding whether each was accepted."""
    make_seeds, check = TARGETS[target]
    seeds, generator = make_seeds(folder), random.Random(seed)
    assert all(check(data, folder) for data in seeds)
    while True:
        data = mutate(generator.choice(seeds), generator)
        try:
            yield check(data, folder)
        except Exception as error:
            (folder / "failure").write_bytes(data)
            error.add_note(f"The input is saved as {folder / 'failure'}")
            raise


def main(target, seconds, seed="0"):
    faulthandler.enable()
    folder, deadline = Path(tempfile.mkdtemp(prefix="fuzz-")), time.process_time() + float(seconds)
    print(f"{target}: working in {folder}", flush=True)
    results = []
    for accepted in cases(target, folder, int(seed)):
        results.append(accepted)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        if time.process_time() > deadline:
            break
    print(f"{target}: {len(results)} cases, {sum(results)} accepted, {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main(*sys.argv[1:])
