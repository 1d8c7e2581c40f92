"""What the jobs of the self-check share."""

from typing import NamedTuple

import numpy as np

# Odd, and more than one block of threads each way, so that edges and seams count.
SHAPE = (37, 75)
BLACK_LOG_NITS = -3.0


class Result(NamedTuple):
    name: str
    values: np.ndarray
    tolerance: float
