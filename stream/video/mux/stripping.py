"""What `--strip` leaves of a video's metadata. Whatever cannot be searched for a location is taken to hold one."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace

from ...metadata.location import names_location, states_location
from ..syntax.boxes import BOXES_READ_AS_TAGS, Movie, is_plain_value

_LOCATION_HOLDER = re.compile("xyz|xmp|exif", re.IGNORECASE)
# Text, and a camera's firmware, lens and serial number. Makers' other boxes can hold a track or a thumbnail.
_PLAIN_BOXES = b"titl auth dscp cprt perf gnre albm yrrc kywd name FIRM LENS CAME".split()
_FONT = re.compile(r"font|opentype|truetype|\.(ttf|otf|ttc|woff2?)$", re.IGNORECASE)
_JPEG_QUALITY = 95


def _is_location(name: str, value: bytes) -> bool:
    return names_location(name) or _LOCATION_HOLDER.search(name) is not None or states_location(value)


def stripped_tags(tags: Mapping[str, str], strip: str | None) -> dict[str, str]:
    """A track's language is needed to play the file, and stays."""
    return {
        key: value
        for key, value in tags.items()
        if not strip
        or key.lower() == "language"
        or (strip == "location" and not _is_location(key, value.encode(errors="replace")))
    }


def stripped_movie(movie: Movie, strip: str | None) -> Movie:
    if strip is None:
        return movie
    bare = Movie(languages=movie.languages, layout=movie.layout)
    if strip == "all":
        return bare
    return replace(
        bare,
        keys={
            name: value
            for name, value in movie.keys.items()
            if is_plain_value(value) and not _is_location(name.decode("latin-1"), value)
        },
        user_data=[
            (kind, body)
            for kind, body in movie.user_data
            if _is_plain_box(kind) and not _is_location(kind.decode("latin-1"), body)
        ],
        names={track: name for track, name in movie.names.items() if not states_location(name.encode())},
    )


def unsearchable(movie: Movie) -> list[str]:
    """What `location` takes out without knowing that it holds one."""
    keys = [
        f"the tag {name.decode('latin-1')}" for name, value in movie.keys.items() if not is_plain_value(value)
    ]
    boxes = [
        kind for kind, _ in movie.user_data if not _is_plain_box(kind) and kind not in BOXES_READ_AS_TAGS
    ]
    return keys + [f"the {kind.decode('latin-1')} box" for kind in boxes] + ["the XMP"] * movie.has_xmp


def _is_plain_box(kind: bytes) -> bool:
    return kind[0] == 0xA9 or kind in _PLAIN_BOXES


def is_font(name: str, media_type: str) -> bool:
    return _FONT.search(f"{media_type} {name[-6:]}") is not None


def bare_picture(data: bytes) -> bytes | None:
    """A JPEG's or PNG's pixels and colour profile alone, or None if it cannot be read."""
    from PIL import Image

    output = io.BytesIO()
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG")) as image:
            image.load()
            kept = {key: image.info[key] for key in ("icc_profile", "transparency") if key in image.info}
            image.info = {}
            image.save(output, "PNG" if image.format == "PNG" else "JPEG", quality=_JPEG_QUALITY, **kept)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    return output.getvalue()
