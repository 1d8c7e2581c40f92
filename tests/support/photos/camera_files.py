"""Log clips, encoded by colour-science, and the tags that cameras put on theirs."""

import struct
import warnings

import av
import numpy as np

APPLE_LOG = b"com.apple.rec2020.apple-log"
# Our name: colour-science's for the curve and for the gamut.
ORACLE_NAMES = {
    "apple-log": ("Apple Log Profile", "ITU-R BT.2020"),
    "s-log2": ("S-Log2", "S-Gamut"),
    "s-log3": ("S-Log3", "S-Gamut3.Cine"),
    "v-log": ("V-Log", "V-Gamut"),
    "c-log2": ("Canon Log 2", "Cinema Gamut"),
    "c-log3": ("Canon Log 3", "Cinema Gamut"),
    "d-log": ("D-Log", "DJI D-Gamut"),
    "logc3": ("ARRI LogC3", "ARRI Wide Gamut 3"),
    "logc4": ("ARRI LogC4", "ARRI Wide Gamut 4"),
    "n-log": ("N-Log", "N-Gamut"),
}


def colour_science():
    with warnings.catch_warnings(action="ignore"):  # Of optional packages that it lacks.
        import colour
    return colour


def to_bt709(gamut):
    """From the primaries, since some makers' printed matrices have only four decimals."""
    colour = colour_science()
    ours, theirs = (
        colour.normalised_primary_matrix(space.primaries, space.whitepoint)
        for space in (colour.RGB_COLOURSPACES[name] for name in ("ITU-R BT.709", gamut))
    )
    return np.linalg.solve(ours, theirs)


def scene_light(signal, transfer):
    with np.errstate(invalid="ignore"):
        return colour_science().log_decoding(signal, ORACLE_NAMES[transfer][0])


def log_signal(light, transfer):
    """What the camera would record of linear BT.709 light."""
    curve, gamut = ORACLE_NAMES[transfer]
    with np.errstate(invalid="ignore", divide="ignore"):
        return colour_science().log_encoding(light @ np.linalg.inv(to_bt709(gamut)).T, curve)


def write_log_clip(
    path, lights, transfer, is_full=False, keys=None, codec="ffv1", transfer_code=2, primaries_code=2
):
    """10-bit 4:4:4, with a frame for each picture of light. The matrix and the range are tagged."""
    colour, is_apple = colour_science(), transfer == "apple-log"
    weights = colour.WEIGHTS_YCBCR["ITU-R BT.2020" if is_apple else "ITU-R BT.709"]
    with av.open(str(path), "w", options={"movflags": "use_metadata_tags"} if keys else {}) as container:
        container.metadata.update(keys or {})
        height, width, _ = lights[0].shape
        stream = container.add_stream(codec, 24, width=width, height=height, pix_fmt="yuv444p10le")
        coder = stream.codec_context
        coder.colorspace, coder.color_range = 9 if is_apple else 1, 2 if is_full else 1
        coder.color_trc, coder.color_primaries = transfer_code, primaries_code
        for light in lights:
            signal = np.clip(log_signal(light, transfer), 0, 1)
            codes = colour.RGB_to_YCbCr(signal, weights, out_bits=10, out_legal=not is_full, out_int=True)
            frame = av.VideoFrame(width, height, "yuv444p10le")
            for plane, values in zip(frame.planes, np.moveaxis(codes, 2, 0), strict=True):
                np.frombuffer(plane, np.uint16).reshape(height, -1)[:, :width] = values
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def _box(kind, body):
    return (len(body) + 8).to_bytes(4) + kind + body


def with_apple_tag(movie, name):
    """For a file of one track whose movie box comes last, so that no offset moves."""
    data, added, at = bytearray(movie), _box(b"logs", name), movie.rindex(b"moov")
    starts = [(at := movie.index(kind, at)) - 4 for kind in b"moov trak mdia minf stbl stsd".split()]
    starts.append(starts[-1] + 16)  # The sample description.
    for start in starts:
        data[start : start + 4] = (int.from_bytes(movie[start : start + 4]) + len(added)).to_bytes(4)
    boxes_at = starts[-1] + 86
    return bytes(data[:boxes_at] + added + data[boxes_at:])


def sony_xml(curve, gamut):
    items = f'<Item name="CaptureGammaEquation" value="{curve}"/><Item name="CaptureColorPrimaries" value="{gamut}"/>'
    return f"<NonRealTimeMeta><Group>{items}</Group></NonRealTimeMeta>".encode()


def with_file_xml(movie, xml):
    handler = _box(b"hdlr", bytes(8) + b"nrtm" + bytes(13))
    return movie + _box(b"meta", bytes(4) + handler + _box(b"xml ", bytes(4) + xml))


def with_canon_notes(movie, version, gamut, holder="udta"):
    """In a thumbnail among the user data or in Canon's own box, or else apart. The movie box must come last."""
    order = ">" if holder == "uuid" else "<"
    tags = [(0x4026, 12)] if holder == "CMT3" else [(0x8769, 1), (0x927C, 66), (0x4026, 12)]
    tiff = (b"MM" if order == ">" else b"II") + struct.pack(order + "HI", 42, 8)
    for tag, count in tags:  # Each directory has one entry, which points to what follows it.
        tiff += struct.pack(order + "HHHIII", 1, tag, 7 if tag == 0x927C else 4, count, len(tiff) + 18, 0)
    tiff += struct.pack(order + "12I", 48, *[0] * 8, gamut, 0, version)
    jpeg = b"\xff\xd8\xff\xe1" + (len(tiff) + 8).to_bytes(2) + b"Exif\0\0" + tiff + b"\xff\xd9"
    notes = _box(b"CMT3", tiff) if holder == "CMT3" else _box(b"CNTH", _box(b"CNDA", jpeg))
    at = movie.rindex(b"moov") - 4
    body = (
        movie[at + 8 :].replace(b"\xa9swr", b"free").replace(b"\xa9too", b"free")
    )  # No converter has signed it.
    if holder == "udta":
        start = body.rindex(b"udta") - 4
        return movie[:at] + _box(b"moov", body[:start] + _box(b"udta", body[start + 8 :] + notes))
    return movie[:at] + _box(
        b"moov", body + _box(b"uuid", bytes.fromhex("85c0b687820f11e08111f4ce462b6a48") + notes)
    )
