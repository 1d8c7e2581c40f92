"""The processor that numba compiles for, and the width of vectors that suits it."""

from typing import Any

import numba
from llvmlite import binding

numba_config: Any = numba.config  # numba's own annotations leave out its settings.


def _host_features() -> str:
    try:
        features: str = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""
    return features if numba_config.ENABLE_AVX else features.replace("+avx", "-avx")


NAME = numba_config.CPU_NAME or binding.get_host_cpu_name()
FEATURES = _host_features() if numba_config.CPU_FEATURES is None else numba_config.CPU_FEATURES
# AVX-512 picks from a table of PIECES floats in one instruction.
CAN_PICK, PIECES = "+avx512f" in FEATURES, 32
# A group of floats spans two registers, so that the chains of a long formula overlap.
LANES = 32 if CAN_PICK else 16
HALF = LANES // 2
