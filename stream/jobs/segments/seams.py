"""Checking that segments meet: both sides of a seam map the same frame, and must agree on it."""

from collections.abc import Sequence

from .store import Seam, SegmentSummary

# In mean 8-bit codes. Ordinary seams are far below it.
MAX_STEP = 0.3


def same_frame(before: Seam | None, after: Seam | None) -> bool:
    return (before and before.time) == (after and after.time)


def step(before: Seam | None, after: Seam | None) -> float:
    return abs(before.level - after.level) if before and after else 0.0


def meets(before: Seam | None, after: Seam | None) -> bool:
    return same_frame(before, after) and step(before, after) <= MAX_STEP


def has_cut(summary: SegmentSummary | None) -> bool:
    """A cut empties the temporal state, so nothing before it bears on anything after."""
    return bool(summary and summary.report.get("cuts"))


def faulty_run(summaries: Sequence[SegmentSummary], start: int) -> range:
    """The segments from a bad seam to the end of its shot, which all inherit the fault."""
    last = next((at for at in range(start, len(summaries)) if has_cut(summaries[at])), len(summaries) - 1)
    return range(start, last + 1)
