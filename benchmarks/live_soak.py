"""Two `tonestream live` processes run side by side for ten minutes, each fed 384×216 PQ at 10 fps by FFmpeg as
MPEG-TS through a pipe. One has an operator that sleeps for 0.2 s on every frame. The other has `faithful`, and a
viewer that connects and then reads nothing. Each also has a viewer that reads `/stream.mjpg` as it comes.

Growth is the last minute's median less the first's, after 30 s to settle. Delay runs from the decoded frame to that
viewer. Lag is the clock less the length of the frames shown or dropped, so it would show a queue ahead of the
decoder too. Memory is resident memory. The old pictures are those in the stalled viewer's own socket.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

import psutil

from tests.support.previewing import WITH_SLOW_OPERATOR, Preview, Viewer, launched, sending

from .harness import Figure
from .live import sample_clip

_RATE, _SETTLING_S = 10, 30


@dataclass
class _Run:
    preview: Preview
    viewer: Viewer
    samples: list[dict[str, float]] = field(default_factory=list)

    def sample(self) -> None:
        state, now = self.preview.state(), time.time()
        lag_s = now - (state["frames"] + state["dropped"]) / _RATE
        megabytes = psutil.Process(self.preview.process.pid).memory_info().rss / 1e6
        self.samples.append({"at": now, "lag_s": lag_s, "megabytes": megabytes, "dropped": state["dropped"]})

    def figures(self, name: str) -> Iterator[Figure]:
        tenth = len(self.samples) // 10
        ends = self.samples[:tenth], self.samples[-tenth:]
        lag_s, megabytes = (
            [statistics.median(sample[key] for sample in end) for end in ends]
            for key in ("lag_s", "megabytes")
        )
        delay_ms = [
            1000
            * statistics.median(each.delay_s for each in self.viewer.between(end[0]["at"], end[-1]["at"]))
            for end in ends
        ]
        dropped = self.samples[-1]["dropped"] - self.samples[0]["dropped"]
        yield Figure(
            f"{name}: growth of delay",
            delay_ms[1] - delay_ms[0],
            "ms",
            at_most=33,
            detail=f"{delay_ms[0]:.0f} to {delay_ms[1]:.0f} ms",
        )
        yield Figure(
            f"{name}: growth of lag",
            1000 * (lag_s[1] - lag_s[0]),
            "ms",
            at_most=100,
            detail=f"{dropped} frames dropped",
        )
        yield Figure(
            f"{name}: growth of memory",
            100 * (megabytes[1] / megabytes[0] - 1),
            "%",
            at_most=5,
            detail=f"{megabytes[0]:.0f} to {megabytes[1]:.0f} MB",
        )


def _start(stack: ExitStack, operator: str) -> _Run:
    sender = stack.enter_context(sending(sample_clip(216, _RATE)))
    preview = stack.enter_context(
        launched("-", "--operator", operator, program=WITH_SLOW_OPERATOR, stdin=sender.stdout)
    )
    preview.play(1)
    return _Run(preview, stack.enter_context(Viewer(preview)).keep_reading())


def measure(seconds: str = "600") -> list[Figure]:
    with ExitStack() as stack:
        slow, watched = _start(stack, "slow"), _start(stack, "faithful")
        time.sleep(_SETTLING_S)
        stalled = stack.enter_context(Viewer(watched.preview))
        start = time.time()
        while (end := time.time()) < start + float(seconds):
            slow.sample()
            watched.sample()
            time.sleep(1)
        stale = stalled.catch_up()
    fps = len(watched.viewer.between(start, end)) / (end - start)
    return [
        *slow.figures("Slow operator"),
        *watched.figures("Stalled viewer"),
        Figure("Stalled viewer: the other viewer's rate", fps, "fps", at_least=0.9 * _RATE),
        Figure("Stalled viewer: old pictures when it reads again", stale, at_most=30),
    ]
