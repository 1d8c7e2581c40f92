"""The loops of the ordering solver (see kernels/solvers/order_constraints.py). Planes are flattened.

`ratios[0, i]` belongs to the pair of pixels i and i + 1, and `ratios[1, i]` to i and i + width. It is positive
where i is the brighter, negative where it is the darker, and 0 where the pair is free or does not exist.
`forces` holds the dual variables: two rows for the pairs, signed like their ratios, and one for x ≤ ceiling.
"""

import numpy as np

from ..vector.jit import inlined, kernel

# Constraints that hold by less than this share, at a pixel that has moved, may soon bind and so are swept too.
_NEAR = 0.02


@kernel
def displace(x: np.ndarray, ratios: np.ndarray, forces: np.ndarray, width: int) -> None:
    """Move x, which holds the target, by the forces. Those that do not fit their pair are dropped."""
    for i in range(len(x)):
        forces[2, i] = max(forces[2, i], 0.0)
        x[i] -= forces[2, i]
        for axis in range(2):
            if forces[axis, i] * ratios[axis, i] > 0:
                bright, dark = _ends(i, width if axis else 1, ratios[axis, i])
                x[bright] += abs(forces[axis, i])
                x[dark] -= forces[axis, i] * ratios[axis, i]
            else:
                forces[axis, i] = 0


@kernel
def extrapolate(forces: np.ndarray, last: np.ndarray, momentum: float) -> None:
    """Extend the forces beyond `last`, which takes their present values."""
    for row in range(3):
        for i in range(forces.shape[1]):
            now = forces[row, i]
            forces[row, i], last[row, i] = now + momentum * (now - last[row, i]), now


@inlined
def _ends(i: int, stride: int, ratio: float) -> tuple[int, int]:
    return (i, i + stride) if ratio > 0 else (i + stride, i)


@kernel
def ascend(
    x: np.ndarray,
    target: np.ndarray,
    ceilings: np.ndarray,
    ratios: np.ndarray,
    forces: np.ndarray,
    width: int,
    sweeps: int,
    relaxation: float,
    tolerance: float,
) -> float:
    """Sweep the constraints that bind or nearly do, unless x is within the tolerance of optimal already.

    Returns how far it was before: the most by which a constraint was broken, or was slack under a force.
    """
    ends, state = np.empty((2 * len(x), 3), np.uint32), np.empty((2 * len(x), 3))
    capped = np.empty(len(x), np.uint32)
    pairs, caps, residual = 0, 0, 0.0
    for axis in range(2):
        # Successive pairs of the list share no pixel, so that the processor can overlap their updates.
        for first in range(2 - axis):
            for i in range(first, len(x), 2 - axis):
                ratio, force = abs(ratios[axis, i]), abs(forces[axis, i])
                if ratio == 0:
                    continue
                bright, dark = _ends(i, width if axis else 1, ratios[axis, i])
                slack = x[bright] - ratio * x[dark]
                moved = (x[bright] != target[bright]) | (x[dark] != target[dark])
                if (force > 0) | (slack < _NEAR * x[bright] * moved):
                    residual = max(residual, abs(min(slack, force)))
                    ends[pairs, 0], ends[pairs, 1], ends[pairs, 2] = bright, dark, axis * len(x) + i
                    state[pairs, 0], state[pairs, 1] = force, ratio
                    state[pairs, 2] = relaxation / (1 + ratio * ratio)
                    pairs += 1
    for i in range(len(x)):
        if forces[2, i] > 0 or x[i] > (1 - _NEAR) * ceilings[i]:
            residual = max(residual, abs(min(ceilings[i] - x[i], forces[2, i])))
            capped[caps] = i
            caps += 1
    if residual > tolerance:
        for _ in range(sweeps):
            _sweep(x, ends[:pairs], state, capped[:caps], ceilings, forces[2])
        for pair in range(pairs):
            axis = int(ends[pair, 2] >= len(x))
            i = ends[pair, 2] - axis * len(x)
            forces[axis, i] = state[pair, 0] if ratios[axis, i] > 0 else -state[pair, 0]
    return residual


@inlined
def _sweep(
    x: np.ndarray,
    ends: np.ndarray,
    state: np.ndarray,
    capped: np.ndarray,
    ceilings: np.ndarray,
    caps: np.ndarray,
) -> None:
    for pair in range(len(ends)):
        bright, dark, force, ratio = ends[pair, 0], ends[pair, 1], state[pair, 0], state[pair, 1]
        change = max((ratio * x[dark] - x[bright]) * state[pair, 2], -force)
        state[pair, 0] = force + change
        x[bright] += change
        x[dark] -= ratio * change
    for i in capped:
        change = max(x[i] - ceilings[i], -caps[i])
        caps[i] += change
        x[i] -= change


@kernel
def enforce(x: np.ndarray, ratios: np.ndarray, width: int, rising: np.ndarray) -> None:
    """Lower each pixel as far as its brighter neighbours demand. `rising` lists the pixels from dark to bright."""
    for rank in range(len(x) - 1, -1, -1):
        i = rising[rank]
        value = min(max(x[i], 0.0), 1.0)
        for axis in range(2):
            stride = width if axis else 1
            if ratios[axis, i] < 0:
                value = min(value, x[i + stride] / -ratios[axis, i])
            if i >= stride and ratios[axis, i - stride] > 0:
                value = min(value, x[i - stride] / ratios[axis, i - stride])
        x[i] = value
