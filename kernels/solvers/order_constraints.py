"""The picture nearest to a target in which neighbours keep their order, by given ratios.

    minimise ½·|x − target|²   subject to   x[brighter] ≥ ratio·x[darker]   and   0 ≤ x ≤ 1

It is solved by over-relaxed coordinate ascent on the dual (Hildreth's method), over the constraints that bind,
with restarted Nesterov momentum from one cycle of sweeps to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernel_table import KernelTable

_SWEEPS_PER_CYCLE = 24
_RELAXATION = 1.7
_PLAIN_CYCLES = 4


class Ordered(NamedTuple):
    values: np.ndarray  # They meet every constraint, converged or not.
    # The dual variables, of shape (3, height, width), from which a like problem can start.
    forces: np.ndarray
    cycles: int
    converged: bool


def nearest_ordered(
    kernels: KernelTable,
    target: np.ndarray,
    source: np.ndarray,
    ratios: np.ndarray,
    tolerance: float,
    max_cycles: int,
    forces: np.ndarray | None = None,
) -> Ordered:
    """`ratios` has the least ratio of each pixel with its neighbour to the right, and with the one below.

    `source` tells which is the brighter; equal neighbours are free. At convergence no constraint is broken, or
    slack under a force, by more than `tolerance`.
    """
    loops, width = kernels.order_constraints, target.shape[1]
    signed = (ratios * np.sign(neighbour_drops(source))).reshape(2, -1)
    wanted = target.astype(np.float64).ravel()
    x, ceilings, rising = wanted.copy(), np.ones(target.size), np.argsort(source, axis=None)
    # No feasible picture is brighter than this one. Knowing that spares forces the climb up long chains to white.
    loops.enforce(ceilings, signed, width, rising)
    flat = np.zeros((3, x.size)) if forces is None else forces.astype(np.float64).reshape(3, -1)
    loops.displace(x, signed, flat, width)
    cycles, run, last_cost, last = 0, 0, math.inf, flat
    while True:
        residual = loops.ascend(
            x, wanted, ceilings, signed, flat, width, _SWEEPS_PER_CYCLE, _RELAXATION, tolerance
        )
        cycles += 1
        if residual <= tolerance or cycles == max_cycles:
            break
        if cycles == _PLAIN_CYCLES:
            last = flat.copy()
        elif cycles > _PLAIN_CYCLES:
            # Where two chains compete, force drains from one at a steady crawl, which momentum speeds up.
            cost = float(x @ x / 2 + flat[2] @ ceilings)  # The dual objective, negated.
            run, last_cost = run + 1 if cost < last_cost else 0, cost
            loops.extrapolate(flat, last, run / (run + 3))
            x[:] = wanted
            loops.displace(x, signed, flat, width)
    loops.enforce(x, signed, width, rising)
    return Ordered(x.reshape(target.shape), flat.reshape(3, *target.shape), cycles, residual <= tolerance)


def neighbour_drops(plane: np.ndarray) -> np.ndarray:
    """Each pixel less its neighbour to the right, and less the one below; 0 where there is none."""
    drops = np.zeros((2, *plane.shape), plane.dtype)
    drops[0, :, :-1], drops[1, :-1] = plane[:, :-1] - plane[:, 1:], plane[:-1] - plane[1:]
    return drops
