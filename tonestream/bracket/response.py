"""A camera's response: g(z), the natural log of the exposure that gives level z, with g(128) = 0."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import spsolve

from ..kernels.errors import InputError
from ..stream.output import PathLike
from .shot import TOP_LEVEL, Shot

FILE_FORMAT, FILE_VERSION = "tonestream-response", 1
CHANNELS = ("red", "green", "blue")
LEVELS = np.arange(TOP_LEVEL + 1.0)
ANCHOR_LEVEL = 128

_CANDIDATES, _SAMPLES = 25_000, 2500
_STIFFNESS = 100.0  # λ, for each observation.
_CLEAN_ERROR, _MAX_STIFFENING = 0.22, 40  # The median weighted error that one code of noise leaves.
_MAX_LOG_EXPOSURE = 40
_TOE_LEVELS, _MAX_TOE_GAMMA = 48, 4.0
_LOG_STEPS = np.diff(np.log(LEVELS + 0.25))


@dataclass(frozen=True)
class Response:
    log_exposure: np.ndarray  # (channel, level), never falling.

    @classmethod
    def linear(cls) -> Response:
        return cls(np.tile(np.log(np.maximum(LEVELS, 1e-3) / ANCHOR_LEVEL), (3, 1)))

    def exposure(self, channel: int, levels: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(levels, LEVELS, np.exp(self.log_exposure[channel])))

    def to_json(self) -> str:
        curves = dict(zip(CHANNELS, self.log_exposure.round(6).tolist(), strict=True))
        return json.dumps({"format": FILE_FORMAT, "version": FILE_VERSION, "log_exposure": curves}) + "\n"

    @classmethod
    def load(cls, path: PathLike) -> Response:
        try:
            with Path(path).open("rb") as file:
                stored = json.loads(file.read(1 << 20))
            if stored["format"] != FILE_FORMAT:
                raise ValueError
            if (version := stored["version"]) != FILE_VERSION:
                raise InputError(
                    f"{path}: this response has version {version!r}, and only {FILE_VERSION} can be read. "
                    "Update Tonestream, or save the response again."
                )
            curves = np.array([stored["log_exposure"][name] for name in CHANNELS], float).reshape(
                3, len(LEVELS)
            )
            if not ((np.abs(curves) <= _MAX_LOG_EXPOSURE).all() and (np.diff(curves) >= 0).all()):
                raise ValueError
        except OSError as error:
            raise InputError(
                f"{path}: cannot read: {error.strerror}. Check the name and permissions."
            ) from error
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
            raise InputError(
                f"{path}: this is not a response file with three rising curves of 256 values. "
                "Make one with --save-response."
            ) from error
        return cls(curves)


def level_weight(levels: np.ndarray) -> np.ndarray:
    """Debevec and Malik's hat, reaching zero a little early because compression smears clipped codes."""
    return np.asarray(np.maximum(np.minimum(levels - 0.5, 251 - levels), 0))


def recover_response(shots: Sequence[Shot], smoothness: float = 1.0) -> Response:
    """From aligned shots."""
    log_exposures = np.log([shot.exposure for shot in shots])
    curves = []
    for channel in range(3):
        levels = _sample(shots, channel)
        if len(levels) < 8 or np.ptp(levels[level_weight(levels) > 0]) < 16:
            raise InputError(
                f"{shots[0].path}: too little of the scene is well exposed in two shots to recover the "
                "response. Add shots in between, or pass --response with one saved from another bracket."
            )
        curves.append(_solve(levels, log_exposures, smoothness))
    return Response(np.array(curves))


def _sample(shots: Sequence[Shot], channel: int) -> np.ndarray:
    """(sample, shot) levels from the flattest spots of each brightness, where misalignment matters least."""
    height, width = shots[0].frame.planes[0].shape
    random = np.random.default_rng(0)
    rows, columns = np.divmod(
        random.choice(height * width, min(_CANDIDATES, height * width), replace=False), width
    )
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    around = np.clip(rows + down, 0, height - 1), np.clip(columns + across, 0, width - 1)
    patches = np.stack([shot.levels(channel, around) for shot in shots], axis=2)
    levels, roughness = patches.mean(axis=0, dtype=float), patches.std(axis=0).max(axis=1)
    levels[patches.max(axis=0) > TOP_LEVEL - 0.5] = TOP_LEVEL  # The mean of a partly clipped spot is too low.
    for index, shot in enumerate(shots):
        if shot.seen is not None:
            levels[:, index] *= shot.seen[rows, columns]
    usable = (level_weight(levels) > 0).sum(axis=1) >= 2
    levels, roughness = levels[usable], roughness[usable]
    if not len(levels):
        return np.asarray(levels)
    brightness = levels.mean(axis=1)
    band = (99.9 * (brightness - brightness.min()) / (np.ptp(brightness) or 1)).astype(int)
    order = np.lexsort((roughness, band))
    place_in_band = np.arange(len(order)) - np.searchsorted(band[order], band[order])
    return np.asarray(levels[order[np.argsort(place_in_band, kind="stable")[:_SAMPLES]]])


def _solve(levels: np.ndarray, log_exposures: np.ndarray, smoothness: float) -> np.ndarray:
    """Liang's eq. 8 by its sparse normal equations. The unknowns are each sample's ln E, then g."""
    sample, shot = np.nonzero(level_weight(levels) > 0)
    seen, count, rows = levels[sample, shot], len(levels), np.arange(len(sample))
    below, fraction = count + seen.astype(int), seen % 1
    fit = sparse.csr_array(
        (
            np.r_[1 - fraction, fraction, -np.ones(len(rows))],
            (np.tile(rows, 3), np.r_[below, below + 1, sample]),
        ),
        shape=(len(rows), count + len(LEVELS)),
    )
    anchor = sparse.csr_array(([1e3], ([0], [ANCHOR_LEVEL])), shape=(1, len(LEVELS)))
    prior = sparse.vstack([np.sqrt(_STIFFNESS * smoothness * len(rows) / len(LEVELS)) * _bending(), anchor])
    prior_normal = sparse.block_diag([sparse.csr_array((count, count)), prior.T @ prior])
    weights = hat = level_weight(seen)
    stiffening = 1.0
    for _ in range(4):
        weighted = fit.T @ sparse.diags_array(weights**2)
        normal = (weighted @ fit + stiffening * prior_normal).tocsc()
        unknowns = spsolve(normal, weighted @ log_exposures[shot], permc_spec="NATURAL")
        # Things that moved between shots would bend the curve, so large errors count for less next time.
        error = hat * np.abs(fit @ unknowns - log_exposures[shot])
        weights = hat / np.hypot(1, error / (4 * np.median(error) + 0.2))
        # Evenly spaced shots cannot see a ripple with their own period, so a poor fit would grow one.
        stiffening = float(np.clip((np.median(error) / _CLEAN_ERROR) ** 2, 1, _MAX_STIFFENING))
    rises = np.diff(isotonic_regression(unknowns[count:]).x)
    # Toward a raised black level g falls without bound, which would turn noise into holes.
    rises[:_TOE_LEVELS] = np.minimum(rises, _MAX_TOE_GAMMA * _LOG_STEPS)[:_TOE_LEVELS]
    curve = np.r_[0, np.cumsum(rises)]
    return np.asarray(np.clip(curve - curve[ANCHOR_LEVEL], -_MAX_LOG_EXPOSURE, _MAX_LOG_EXPOSURE))


def _bending() -> sparse.csr_array:
    """w(z)·g″(z), but taken against ln z, so that a pure power law costs nothing and is not flattened."""
    slopes = np.diff(np.eye(len(LEVELS)), axis=0) / _LOG_STEPS[:, None]
    inner = LEVELS[1:-1, None]
    return sparse.csr_array(
        np.diff(slopes, axis=0) / inner * np.minimum(inner + 8, np.maximum(252 - inner, 3))
    )
