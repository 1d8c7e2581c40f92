"""Where a camera, a stream or a pipe is, in FFmpeg's terms."""

from __future__ import annotations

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
_PLAYLIST_SILENCE_S = 30.0  # Nothing comes between one segment and the next.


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
    # Passwords come before an @ or in the query, and RTMP's key is the path.
    shown = re.split(r"[?#]", rest.rpartition("@")[2])[0]
    shown = shown.partition("/")[0] if scheme.lower().startswith("rtmp") else shown
    options = {**_SHORT_PROBE, "protocol_whitelist": _NETWORK_PROTOCOLS, "overrun_nonfatal": "1"}
    silence_s = _PLAYLIST_SILENCE_S if ".m3u8" in rest.lower() else SILENCE_S
    return Address(f"{scheme}://{shown}", "stream", f"{scheme.lower()}://{rest}", None, options, silence_s)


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
