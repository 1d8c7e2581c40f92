"""Converting losslessly with subtitles and without, and finding what differs."""

from typing import NamedTuple

import numpy as np

from tests.support.clips import announced, decode
from tonestream.stream.framing import Box
from tonestream.stream.video.pixels import frame_of


class Burnt(NamedTuple):
    times_s: list  # Of the frames that differ at all.
    luma: np.ndarray  # Of every frame.
    changed: np.ndarray  # Where the luma differs.
    warnings: str
    streams: list


def _converted(source, target, **options):
    warnings = announced(source, target, codec="ffv1", **options)
    decoded = decode(target, keep_all=True)
    planes = zip(*(frame_of(frame, None).planes for frame in decoded.frames), strict=True)
    return decoded, [np.array(each) for each in planes], warnings


def burnt(source, folder, choice, **options):
    _, plain, _ = _converted(source, folder / "without.mkv", **options)
    decoded, planes, warnings = _converted(source, folder / "with.mkv", burn_subtitles=choice, **options)
    changes = [ours != theirs for ours, theirs in zip(planes, plain, strict=True)]
    times_s = np.array(decoded.times)[np.any([each.any(axis=(1, 2)) for each in changes], axis=0)]
    return Burnt(times_s.tolist(), planes[0], changes[0], warnings, decoded.streams)


def box_of(mask):
    rows, columns = np.nonzero(mask)
    return Box(int(np.ptp(columns)) + 1, int(np.ptp(rows)) + 1, int(columns.min()), int(rows.min()))
