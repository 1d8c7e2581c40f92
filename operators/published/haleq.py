"""HALEQ as section 3 of Duan et al. (2010) has it. D runs from 0 to 1 here, where the paper has 0 to 255."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..methods.haleq import key_parameter, tau_parameter
from ..parameters import parameter
from .base import Published, PublishedCurve, log_mean

_ROUNDS_OF_CUTS = 8
_STRAIGHT = 1e6  # With τ this many times the brightest pixel, eq. 1 is a straight line.


@dataclass(frozen=True)
class LogMapping(Published):
    """Eq. 1 to 4, with which ALHA begins too."""

    gives_codes = True

    key: float = key_parameter(0.4)
    tau: float = tau_parameter()
    s: float = parameter(0.5, "Power of the colour ratios, which the paper leaves open", 0.1, 1)

    def colour_exponent(self) -> float:
        return self.s

    def compact(self, luminance: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
        """D at each pixel, and at other luminances."""
        darkest, brightest = float(luminance.min()), float(luminance.max())

        def mapped(at: np.ndarray | float, tau: float) -> np.ndarray:  # Eq. 1
            return np.asarray(
                np.log1p((at - darkest) / (darkest + tau))
                / math.log1p((brightest - darkest) / (darkest + tau))
            )

        average = log_mean(luminance)  # Eq. 2
        key = self.key * 2 ** (2 * float(mapped(average, 0)) - 1)  # Eq. 3
        if self.tau or mapped(average, 0) <= key:  # Without a root, the nearer end is taken.
            tau = self.tau
        elif mapped(average, tau := _STRAIGHT * brightest) < key:
            tau = optimize.brentq(
                lambda tau: mapped(average, tau) - key, 0, tau, xtol=1e-6 * darkest, maxiter=500
            )  # Eq. 4
        return [mapped(at, tau) for at in (luminance, *others)]


@dataclass(frozen=True)
class Haleq(LogMapping, PublishedCurve):
    name = "haleq"
    summary = "Equations 1 to 5 of Duan et al. (2010)"

    beta: float = parameter(0.5, "β: 0 keeps the log mapping, 1 equalises the histogram", 0, 1)

    def curve(self, at: np.ndarray, luminance: np.ndarray) -> np.ndarray:
        pixels, compact = self.compact(luminance, at)
        return quantised(compact, binary_cuts(pixels, self.beta))


def binary_cuts(pixels: np.ndarray, beta: float) -> np.ndarray:
    """Fig. 4: the 255 values of D at which the display level rises."""
    ordered, ends = np.sort(pixels, axis=None), np.array([0.0, 1.0])
    for _ in range(_ROUNDS_OF_CUTS):
        starts = ordered.searchsorted(ends[:-1])
        stops = np.append(starts[1:], len(ordered))
        middle_two = ordered.take(((starts + stops - 1) // 2, (starts + stops) // 2), mode="clip")
        linear = (ends[:-1] + ends[1:]) / 2
        equalised = np.where(stops > starts, middle_two.mean(axis=0), linear)
        ends = np.sort(np.concatenate((ends, linear + beta * (equalised - linear))))  # Eq. 5
    return ends[1:-1]


def quantised(compact: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    return np.asarray(cuts.searchsorted(compact, side="right") / len(cuts))
