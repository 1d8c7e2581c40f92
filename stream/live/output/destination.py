"""Where `--output` sends. Only `url` holds its secrets, and only the relay reads that."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ....kernels.errors import UsageError
from ..address import Trust, without_secrets

_SILENCE_S = 10  # A receiver that takes nothing, or does not answer, for this long counts as lost.
# The system would queue megabytes for a slow receiver, and all of it would be delay.
_UNSENT_BYTES = 512 << 10
_TCP = {"rw_timeout": str(_SILENCE_S * 10**6), "tcp_nodelay": "1", "send_buffer_size": str(_UNSENT_BYTES)}
# Each scheme's container, and its options for FFmpeg. Those in the address's query win.
_SCHEMES = {
    "udp": ("mpegts", {"pkt_size": str(7 * 188)}),  # Whole packets, within Ethernet's limit.
    "tcp": ("mpegts", {**_TCP, "listen_timeout": str(_SILENCE_S * 1000)}),
    "rtmp": ("flv", _TCP),
    "rtmps": ("flv", _TCP),
}
_HOST_AND_PORT = re.compile(r"(?:[^/?#]*@)?(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?(?:[/?].*)?")
_EXAMPLES = "udp://HOST:PORT, tcp://HOST:PORT, rtmp://HOST/APP/KEY, rtmps://HOST/APP/KEY, or - for a pipe"


@dataclass(frozen=True)
class Destination:
    name: str  # For people.
    format: str
    url: str | None = field(default=None, repr=False)  # None for standard output.
    options: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str, trust: Trust | None = None) -> "Destination":
        """No error quotes the text, since any part of a mistyped address may be its key."""
        if text == "-":
            return cls("standard output", "mpegts")
        scheme, _, rest = text.partition("://")
        if (scheme := scheme.lower()) not in _SCHEMES:
            raise UsageError(f"--output takes {_EXAMPLES}.\nTo write a file, use --record.")
        format_name, options = _SCHEMES[scheme]
        address = _HOST_AND_PORT.fullmatch(rest)
        usual_port = 1935 if format_name == "flv" else 0
        if not address or not 0 < int(address[1] or usual_port) <= 65535:
            raise UsageError(f"--output lacks a valid host or port. It takes {_EXAMPLES}.")
        if scheme == "rtmps":
            options = {**options, **(trust or Trust()).options()}
        name = without_secrets(scheme, rest).partition("/")[0]
        return cls(f"{scheme}://{name}", format_name, f"{scheme}://{rest}", options)
