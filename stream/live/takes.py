"""The mapper for a source that jumps about, and whose settings change as it plays."""

from __future__ import annotations

from ...kernels.errors import TonestreamError
from ..mapper import FrameMapper
from ..options import Options
from ..report import Report

# How an operator fails on settings that it cannot work with.
MAPPING_ERRORS = (TonestreamError, MemoryError, ArithmeticError)


class TakeMapper:
    """Each take starts with no memory of the one before."""

    def __init__(self, options: Options, report: Report, still: bool = False) -> None:
        self._report, self._still = report, still
        self._mapper = FrameMapper(options, report, still=still)
        self._take: int | None = None

    def tuned(self, take: int, options: Options) -> FrameMapper:
        if self._take not in (None, take):
            self._mapper.close()
            self._mapper = FrameMapper(options, self._report, still=self._still)
        self._take = take
        self._mapper.retune(options)
        # These would grow for as long as the source runs.
        self._report.cuts.clear()
        self._report.solver_cycles.clear()
        return self._mapper

    def close(self) -> None:
        self._mapper.close()
