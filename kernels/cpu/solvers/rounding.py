"""Sums that keep their written order. LLVM's own choice varies with the code round them, and pictures would too."""

import numba

plus_product = numba.njit(lambda total, a, b: total + a * b, fastmath={"contract"}, forceinline=True)
rounded_product = numba.njit(lambda a, b: a * b, fastmath=False, forceinline=True)
