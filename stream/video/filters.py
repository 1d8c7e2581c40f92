"""FFmpeg's filters, in a row."""

import gc
import os
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from av import AudioFrame, VideoFrame
from av.filter.graph import Graph

Step = tuple[str, ...]  # A filter's name, and any arguments.


class Filters:
    """For frames like this one. With 0 threads, FFmpeg chooses how many."""

    def __init__(self, like: VideoFrame | AudioFrame, steps: Iterable[Step], threads: int = 1) -> None:
        graph = self._graph = Graph()
        self._process = os.getpid()
        graph.threads = threads
        if isinstance(like, AudioFrame):
            rate, sink = like.sample_rate, "abuffersink"
            source = graph.add_abuffer(
                None, rate, like.format.name, like.layout.name, time_base=Fraction(1, rate)
            )
        else:
            sink = "buffersink"
            source = graph.add_buffer(None, like.width, like.height, like.format, time_base=Fraction(1, 25))
        graph.link_nodes(source, *(graph.add(*step) for step in steps), graph.add(sink)).configure()

    def __call__(self, frame: VideoFrame | AudioFrame | None) -> list[Any]:
        """The frames that are ready once this one has gone in. None ends the stream."""
        self._graph.push(frame)
        ready = []
        with suppress(BlockingIOError, EOFError):
            while True:
                ready.append(self._graph.pull())
        return ready

    def __del__(self) -> None:
        """A graph's lists of its filters make a cycle, which would hold its threads and frames until a collection."""
        if self._process == os.getpid():  # A forked child would wait for threads that it does not have.
            for held in gc.get_referents(self._graph):
                if isinstance(held, dict | list):
                    held.clear()
