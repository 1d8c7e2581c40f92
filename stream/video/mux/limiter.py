"""Keeping a downmix under full scale without making its quiet passages quieter."""

from contextlib import suppress
from fractions import Fraction

from av import AudioFrame
from av.filter.graph import Graph

# A lossy codec can double the peaks of dense noise. Even a full-scale centre channel loses only 3 dB.
_CEILING = 0.5
_LIMITER = f"limit={_CEILING}:attack=5:release=200:level=false:latency=true"


class Limiter:
    """Takes planar floats. It looks 5 ms ahead, and the samples keep their times."""

    def __init__(self, rate: int, layout: str, output_format: str) -> None:
        graph = self._graph = Graph()
        graph.threads = 1
        source = graph.add_abuffer(
            sample_rate=rate, format="fltp", layout=layout, time_base=Fraction(1, rate)
        )
        filters = (
            graph.add("alimiter", _LIMITER),
            graph.add("aformat", output_format),
            graph.add("abuffersink"),
        )
        graph.link_nodes(source, *filters).configure()

    def __call__(self, frame: AudioFrame | None) -> list[AudioFrame]:
        """None ends the stream."""
        self._graph.push(frame)
        limited = []
        with suppress(BlockingIOError, EOFError):
            while isinstance(pulled := self._graph.pull(), AudioFrame):
                limited.append(pulled)
        return limited
