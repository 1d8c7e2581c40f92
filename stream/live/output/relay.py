"""A program that makes one connection, and copies its standard input there.

PyAV 18 holds the GIL while an output connects, and nothing can interrupt it, so that has a process to itself. The
first line of input is the address and its options, as JSON. Pieces of the stream follow, each after its length, so
that UDP's datagrams hold whole packets. Each line of output is the cause of a failure as JSON, or null on connecting.
It is run by its path, so that it starts without importing the rest of Tonestream.
"""

import json
import os
import signal
import sys
import time

import av
from av.container import OutputContainer

LENGTH_BYTES = 4
RETRY_S = 0.5


def _tell(error: av.FFmpegError | None) -> None:
    """The error's own text would hold the address. With no parent left to hear, this raises, and so ends the relay."""
    print(json.dumps(error and [error.errno, error.strerror]), flush=True)


def _connect(url: str, options: dict[str, str]) -> OutputContainer:
    while True:
        try:
            container = av.open(url, "w", "data", container_options={**options, "flush_packets": "1"})
            container.add_data_stream()
            container.start_encoding()
            return container
        except av.FFmpegError as error:
            _tell(error)
            time.sleep(RETRY_S)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent still has the stream's end to send.
    source = sys.stdin.buffer
    container = _connect(*json.loads(source.readline()))
    _tell(None)
    try:
        while piece := source.read(int.from_bytes(source.read(LENGTH_BYTES))):
            packet = av.Packet(piece)
            packet.stream = container.streams[0]
            container.mux(packet)
        container.close()
    except av.FFmpegError as error:
        _tell(error)
        os._exit(1)  # Closing would wait for the receiver again.


if __name__ == "__main__":
    main()
