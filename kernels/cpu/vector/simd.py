"""Former names, for the kernels that have yet to import from `arithmetic` and `hints`."""

from .arithmetic import bits_float, clamp, float_bits  # noqa: F401
from .arithmetic import fine_exp2 as exp2  # noqa: F401
from .arithmetic import fine_log2 as log2  # noqa: F401
from .arithmetic import larger as at_least  # noqa: F401
from .arithmetic import smaller as at_most  # noqa: F401
from .hints import f32, intp, wide_vectors, wide_vectors_distinct_arrays  # noqa: F401
