"""The CPU time of mapping a 1080p frame of camera log, planes in to 4:2:0 planes out, as a multiple of the same
operator's time for the same picture in PQ. Decoding and encoding, which would bring the figure nearer to 1, are left
out. The frames are 24 from the two shots of `pq_cup.mp4`, recorded anew as log by colour-science. Both run on one
thread, and the figure is the median of five turns.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from tests.support.photos.camera_files import log_signal
from tonestream.kernels.signal import REFERENCE_WHITE_NITS
from tonestream.stream.colour.camera_log import CAMERA_LOGS
from tonestream.stream.colour.description import NAMED_PRIMARIES, Colour
from tonestream.stream.colour.matrices import decoding_for
from tonestream.stream.frame import Frame
from tonestream.stream.mapper import linear_light

from .harness import Figure, in_turns, median_turn
from .stage_cost import CLIP, decoded, seconds_per_frame

_OPERATORS, _TRANSFERS = ("natural", "faithful", "att", "vivid"), ("apple-log", "s-log3")
_SHOTS, _FRAMES_A_SHOT, _TURNS, _LIMIT = (0, 88), 12, 5, 1.3


def _as_log(frame: Frame, transfer: str) -> Frame:
    log = CAMERA_LOGS[transfer]
    colour = Colour(transfer, NAMED_PRIMARIES[log.primaries], log.matrix, log.range == "full")
    signal = log_signal(linear_light(frame) / REFERENCE_WHITE_NITS, transfer)
    to_signal = decoding_for(colour, 10).to_signal
    codes = (signal - to_signal[:, 3]) @ np.linalg.inv(to_signal[:, :3]).T
    luma, blue, red = np.moveaxis(np.rint(codes).clip(0, 1023).astype(np.uint16), 2, 0)
    return Frame((luma.copy(), blue[::2, ::2].copy(), red[::2, ::2].copy()), colour, 10, frame.time_s)


def measure(*names: str) -> list[Figure]:
    graded = [frame for first in _SHOTS for frame in decoded(CLIP, first, _FRAMES_A_SHOT)]
    clips = {"PQ": graded} | {
        CAMERA_LOGS[transfer].title: [_as_log(frame, transfer) for frame in graded] for transfer in _TRANSFERS
    }
    figures = []
    for name in names or _OPERATORS:
        seconds_per_frame(name, graded[:3])  # Loads the kernels.
        seconds = in_turns(
            {title: partial(seconds_per_frame, name, clip) for title, clip in clips.items()}, _TURNS
        )
        pq = seconds.pop("PQ")
        for title, times in seconds.items():
            log_s, pq_s = median_turn(times, pq)
            detail = f"{1000 * log_s:.1f} ms against {1000 * pq_s:.1f} ms"
            figures.append(Figure(f"`{name}`, {title}", log_s / pq_s, at_most=_LIMIT, detail=detail))
    return figures
