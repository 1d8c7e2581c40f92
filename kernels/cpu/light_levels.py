"""The brightest of R, G and B in each pixel, from which MaxCLL and MaxFALL come (CTA-861.3)."""

import numpy as np

from .vector.jit import kernel


@kernel
def brightest_channels(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, to_signal: np.ndarray, nits: np.ndarray
) -> tuple[float, float]:
    """The highest signal in the planes, and the mean light by a table of `nits` over signals from 0 to 1.

    `to_signal` is 3×4, affine. A subsampled chroma sample serves all the pixels that it covers.
    """
    height, width = first.shape
    shift_x, shift_y = int(second.shape[1] < width), int(second.shape[0] < height)
    from_chroma, steps = np.empty((3, width), np.float32), np.empty(width, np.uint32)
    last = np.float32(len(nits) - 1)
    scaled = to_signal * last
    red, green, blue = scaled[0, 0], scaled[1, 0], scaled[2, 0]
    highest, total = np.uint32(0), 0.0
    for y in range(height):
        if y >> shift_y << shift_y == y:
            blues, reds = second[y >> shift_y], third[y >> shift_y]
            for channel in range(3):
                _, per_blue, per_red, offset = scaled[channel]
                for x in range(len(blues)):
                    value = per_blue * np.float32(blues[x]) + per_red * np.float32(reds[x]) + offset
                    from_chroma[channel, np.uint64(x << shift_x)] = value
                    from_chroma[channel, np.uint64(min((x << shift_x) + shift_x, width - 1))] = value
        for x in range(width):
            code = np.float32(first[y, x])
            step = max(red * code + from_chroma[0, x], green * code + from_chroma[1, x])
            step = max(step, blue * code + from_chroma[2, x], np.float32(0))
            steps[x] = np.int32(min(step, last) + np.float32(0.5))
            highest = max(highest, steps[x])
        row_total = np.float32(0)
        for x in range(width):
            row_total += nits[steps[x]]
        total += float(row_total)
    return float(highest) / float(last), total / (height * width)
