"""Liang's constraints written out pair by pair, and his quadratic programme given to a general solver."""

import clarabel
import numpy as np
from scipy import sparse


def constraints(source, ratios):
    """The brighter and darker pixel of each unequal pair, as flat indices, and their least ratio."""
    index, values = np.arange(source.size).reshape(source.shape), source.ravel()
    first = np.r_[index[:, :-1].ravel(), index[:-1].ravel()]
    second = np.r_[index[:, 1:].ravel(), index[1:].ravel()]
    ratio = np.r_[ratios[0, :, :-1].ravel(), ratios[1, :-1].ravel()]
    falls, unequal = values[first] > values[second], values[first] != values[second]
    return np.where(falls, first, second)[unequal], np.where(falls, second, first)[unequal], ratio[unequal]


def are_met(light, source, ratios, tolerance):
    """For each constraint, whether it holds to within a share of the brighter pixel's light."""
    bright, dark, ratio = constraints(source, ratios)
    return light.ravel()[bright] * (1 + tolerance) >= ratio * light.ravel()[dark]


def solve(target, source, ratios):
    bright, dark, ratio = constraints(source, ratios)
    identity = sparse.identity(target.size, format="csr")
    rows = sparse.vstack([sparse.diags(ratio) @ identity[dark] - identity[bright], identity, -identity])
    limits = np.r_[np.zeros(len(ratio)), np.ones(target.size), np.zeros(target.size)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-11  # The error in x goes with the gap's square root.
    cones = [clarabel.NonnegativeConeT(len(limits))]
    solution = clarabel.DefaultSolver(
        identity.tocsc(), -target.ravel(), rows.tocsc(), limits, cones, settings
    ).solve()
    assert solution.status == clarabel.SolverStatus.Solved
    return np.reshape(solution.x, target.shape)
