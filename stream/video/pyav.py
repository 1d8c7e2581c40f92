"""What differs between PyAV 18 and 19."""

from enum import Flag
from fractions import Fraction
from typing import Any

import av

# For `av.open`: tags are often not UTF-8. PyAV 19 bears with them unasked, and has no such argument.
LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)


def exact(ratio: Any) -> Fraction:
    """From a Fraction, PyAV's own rational type or None. One that is unset gives zero."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def flag_bits(flag: Flag) -> int:
    """PyAV 18's stubs take a flag's value for a flag."""
    return int(flag.value)
