"""Where a camera, a stream or a pipe is, in FFmpeg's terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from .feed import Kind

# A stream cannot lead to a local file, whatever its playlist says.
_NETWORK_PROTOCOLS = (
    "http,https,httpproxy,tcp,tls,udp,udplite,rtp,srtp,srt,rist,unix,crypto,"
    "rtmp,rtmps,rtmpt,rtmpts,rtmpe,ffrtmphttp,ffrtmpcrypt"
)
# FFmpeg would study the first five seconds before it gave a frame.
_SHORT_PROBE = {"analyzeduration": "500000"}
SILENCE_S = 5.0
_DATAGRAM_SILENCE_S = 2.0  # There is no connection to close, so silence is the one sign of a new sender.
_PLAYLIST_SILENCE_S = 30.0  # Nothing comes between one segment and the next.
_LOOPBACK_HOST = re.compile(r"@?(127\.[\d.]+|localhost|\[::1\]):\d")


@dataclass(frozen=True)
class Address:
    name: str  # For people; it holds no password.
    kind: Kind
    url: str
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    silence_s: float | None = SILENCE_S  # After this long with no data, the connection counts as lost.
    can_reopen: bool = True


def is_url(source: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", source) is not None


def stream_address(url: str) -> Address:
    scheme, rest = url.split("://", 1)
    scheme = scheme.lower()
    options = {
        **_SHORT_PROBE,
        "protocol_whitelist": _NETWORK_PROTOCOLS,
        "overrun_nonfatal": "1",
        "merge_pmt_versions": "1",  # A restarted sender may give its video another PID.
    }
    silence_s = _PLAYLIST_SILENCE_S if ".m3u8" in rest.lower() else SILENCE_S
    if scheme in ("udp", "rtp"):
        silence_s = _DATAGRAM_SILENCE_S
        if host := _LOOPBACK_HOST.match(rest):
            options["localaddr"] = host[1].strip("[]")  # FFmpeg would listen on every network.
    name = f"{scheme}://{_without_secrets(scheme, rest)}"
    return Address(name, "stream", f"{scheme}://{rest}", None, options, silence_s)


def _without_secrets(scheme: str, rest: str) -> str:
    """Passwords come before an @ or in the query, and RTMP's key is the path."""
    before, _, after = rest.rpartition("@")
    if re.search(r"[?#]", before):  # Either side of the @ may be the secret.
        return "…"
    return re.split(r"[/?#]" if scheme.startswith("rtmp") else r"[?#]", after)[0]


def session_description_address(path: str) -> Address:
    """An SDP file, which says where an RTP stream will come."""
    options = {**_SHORT_PROBE, "protocol_whitelist": "file,rtp,srtp,udp"}
    return Address(path, "stream", f"file:{path}", "sdp", options)


def pipe_address(path: str) -> Address:
    """`-` is standard input. A named pipe is opened again for its next writer."""
    if path == "-":
        options = {**_SHORT_PROBE, "protocol_whitelist": "pipe"}
        return Address("standard input", "pipe", "pipe:0", None, options, None, can_reopen=False)
    options = {**_SHORT_PROBE, "protocol_whitelist": "file"}
    return Address(
        path, "pipe", f"file:{path}", None, options, None, not path.startswith(("/dev/", "/proc/"))
    )
